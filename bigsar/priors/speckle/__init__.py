"""Speckle as products have it: oversampled, windowed, off centre, and perhaps multilooked."""
