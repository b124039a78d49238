"""The header of a .npy file, which is checked before any of its data are read."""

import io
import math
from typing import IO, Any, NamedTuple

import numpy as np

from bigsar.errors import BigsarError

LONGEST_HEADER = 10_240


class NpyHeader(NamedTuple):
    """The shape, order and type of the array in a .npy file, and the byte at which it starts."""

    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype[Any]
    start: int

    @classmethod
    def read(cls, stream: IO[bytes]) -> "NpyHeader":
        first = io.BytesIO(stream.read(LONGEST_HEADER))
        old = np.lib.format.read_magic(first) == (1, 0)
        parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        return cls(*parse(first), first.tell())

    def check_fits(self, name: object, size: int) -> None:
        if (needed := self.start + math.prod(self.shape) * self.dtype.itemsize) > size:
            raise BigsarError(
                f"{name} is truncated: its header claims {needed:,} bytes, and it can hold only {size:,}; "
                "copy it again"
            )
