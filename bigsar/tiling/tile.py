"""The unit of work: what one task yields, and what it reads."""

from dataclasses import dataclass

from bigsar.arrays import Box


@dataclass(frozen=True)
class Tile:
    """A mode that needs to know more of a tile, such as its FFT frame or its burst, extends this."""

    keep: Box  # the pixels of the image that it yields
    read: Box  # the samples of the source that it reads: inside the data, and perhaps none
