"""Tile plans and their dask graphs."""
