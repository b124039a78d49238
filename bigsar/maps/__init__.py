"""Putting images on a map: their geometry, the ground under them, and one task for each tile."""
