"""Acquisition modes, and the one path that focuses or reconstructs any of them.

`protocol` says what a mode must do, and `table` lists those that there are. `focusing`, `threshold` and
`solving` are the path, and know a mode only through the protocol.
"""
