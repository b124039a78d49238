"""The largest arrays and zips that bigsar accepts. A header that claims more is refused at once."""

import math

from bigsar.errors import BigsarError

# Over two hours of pulses at 2 kHz, and five times the widest swath.
MOST_LINES, MOST_PIXELS = 2**24, 2**18
MOST_SAMPLES = 5 * 10**11
MOST_CHANNELS = 16
# What must be read in one piece: a stored chunk, or a coordinate.
LARGEST_PIECE = 2**32
# A zip's files, the bytes of their list, and their bytes once inflated.
MOST_ZIPPED_FILES, LONGEST_ZIP_DIRECTORY, MOST_ZIPPED_BYTES = 100_000, 32_000_000, 500 * 10**9
# Echoes hardly shrink, so a zip that grows more than this holds none. A small one may grow as it likes.
_MOST_GROWTH, _SMALL_ZIP_CONTENT = 100, 10**9


def check_zip(name: object, size: int, files: int, inflated: int) -> None:
    """Refuse a zip of `size` bytes whose directory claims more than the limits."""
    if files > MOST_ZIPPED_FILES or inflated > min(
        MOST_ZIPPED_BYTES, max(_MOST_GROWTH * size, _SMALL_ZIP_CONTENT)
    ):
        raise BigsarError(
            f"{name} claims {inflated:,} bytes in {files:,} files, beyond the limits of "
            f"{MOST_ZIPPED_FILES:,} files, {MOST_ZIPPED_BYTES // 10**9} GB and {_MOST_GROWTH} times its own "
            "size; if it is sound, unpack it and name the folder"
        )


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
