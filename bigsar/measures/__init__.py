"""The mathematics of image quality, on arrays."""
