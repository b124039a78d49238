"""The largest arrays that bigsar accepts. A header that claims more is refused, and allocates nothing."""

import math

from bigsar.errors import BigsarError

# Over two hours of pulses at 2 kHz, and five times the widest swath.
MOST_LINES, MOST_PIXELS = 2**24, 2**18
MOST_SAMPLES = 5 * 10**11
MOST_CHANNELS = 16
# What must be read in one piece: a stored chunk, or a coordinate.
LARGEST_PIECE = 2**32


def check_extent(name: object, shape: tuple[int, ...]) -> None:
    """Refuse a shape, (line, pixel) or (channel, line, pixel), that is beyond the limits."""
    if len(shape) > 2 and shape[0] > MOST_CHANNELS:
        raise BigsarError(
            f"{name} has {shape[0]:,} channels, over {MOST_CHANNELS}; its axes must be (channel, line, pixel)"
        )
    lines, pixels = math.prod(shape[:-1]), shape[-1]
    if lines > MOST_LINES or pixels > MOST_PIXELS or lines * pixels > MOST_SAMPLES:
        raise BigsarError(
            f"{name} has {lines:,} lines and {pixels:,} pixels, beyond the limits of {MOST_LINES:,} "
            f"lines, {MOST_PIXELS:,} pixels and {MOST_SAMPLES:,} samples; check its header and its axes"
        )
