"""Spotlight phase history, imaged on a square of the ground."""
