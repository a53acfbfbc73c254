"""Formulas: their text, the code inside them, and the values that it gives."""
