"""Echoes of made-up scenes."""
