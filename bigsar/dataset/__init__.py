"""The variables, coordinates and attributes of bigsar's Datasets."""
