"""Compiled loops that know nothing of radar: FFTs, phase ramps, interpolation and gridding."""
