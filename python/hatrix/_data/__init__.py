"""From the user's input to a design that the kernels can read."""
