"""The largest arrays that bigsar accepts. A header that claims more is refused, and allocates nothing."""

import math

from bigsar.errors import BigsarError

# Over two hours of pulses at 2 kHz, and five times the widest swath.
MOST_LINES, MOST_PIXELS = 2**24, 2**18
MOST_SAMPLES = 5 * 10**11
# What must be read in one piece: a stored chunk, or a coordinate.
LARGEST_PIECE = 2**32


def check_extent(name: object, shape: tuple[int, ...]) -> None:
    if shape[0] > MOST_LINES or shape[1] > MOST_PIXELS or math.prod(shape[:2]) > MOST_SAMPLES:
        raise BigsarError(
            f"{name} has {shape[0]:,} lines and {shape[1]:,} pixels, beyond the limits of {MOST_LINES:,} "
            f"lines, {MOST_PIXELS:,} pixels and {MOST_SAMPLES:,} samples; check its header and its axes"
        )
