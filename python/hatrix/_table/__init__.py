"""Tables and columns as users hold them, read into arrays and labels."""
