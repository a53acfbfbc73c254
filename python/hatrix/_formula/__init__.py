"""Parses formulas, and evaluates the code inside them."""
