"""The public verbs, on Datasets."""
