"""Reads the user's tables and columns into arrays and factors."""
