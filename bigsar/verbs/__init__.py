"""The public functions, one to a file. They check their arguments, and ask the source for its mode."""
