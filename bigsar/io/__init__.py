"""Reading sources, and writing stores and pictures."""
