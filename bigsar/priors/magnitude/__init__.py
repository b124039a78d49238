"""Priors on an image's magnitude, for scenes that are not sparse. The phase is left free, or is known."""
