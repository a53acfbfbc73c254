"""Turns the user's input into a design matrix that the C++ kernels can read."""
