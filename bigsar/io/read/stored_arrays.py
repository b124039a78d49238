"""Reading the arrays of a finished store of bigsar's own, in which every chunk must be present and intact."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bigsar.arrays import Box, split_range
from bigsar.io.reader import Reader, SumOverBlocks
from bigsar.io.store.chunks import ChunkLayout, Index, Region, block_regions

# A dask block of an array that is neither echoes nor an image has at most about this many bytes.
_BLOCK_BYTES = 64_000_000


class ChunkReader(Reader):
    """Reads echoes, an image, or any other matrix, and verifies each chunk's checksum."""

    def __init__(self, layout: ChunkLayout, shape: Index, dtype: np.dtype[Any], sealed: object) -> None:
        """`sealed` is the CRC sum, in hexadecimal, that the store recorded when it was finished."""
        self._layout, self._sealed = layout, sealed
        self.shape, self.dtype, self.path = shape, dtype, layout.folder.parent
        self.stored_chunk = (1, *layout.chunk)[-2], layout.chunk[-1]
        chunks = math.prod(-(-length // step) for length, step in zip(shape, layout.chunk, strict=True))
        at_once = min(self.path.concurrency, chunks)
        # A download arrives in parts, which are then joined.
        self.buffers = (2 if self.path.remote else 1) * at_once * math.prod(layout.chunk) * dtype.itemsize

    def _region(self, block: Any) -> Region:
        return (*map(range, self.shape[:-2]), block.lines, block.pixels)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        self._layout.read(self._region(box), out)

    def identity(self, survey: SumOverBlocks) -> str:
        """Return the CRC sum. Damage does not change it: a chunk keeps its stated CRC, or is named here."""
        found = f"{survey(self, ChunkReader._stated):x}"
        return found if found == self._sealed else f"{survey(self, ChunkReader._verified):x}"

    def _stated(self, block: Any) -> int:
        return self._layout.stated_crc_sum(self._region(block))

    def _verified(self, block: Any) -> int:
        return self._layout.read(self._region(block))


class StackReader(ChunkReader):
    """An array with any other axes. It is read in regions, since all of its first axes may be too much."""

    def dask_chunks(self) -> tuple[tuple[int, ...], ...]:
        """Whole stored chunks, joined along the last axes first."""
        block = list(self._layout.chunk)
        for axis in reversed(range(len(block))):
            block[axis] *= max(_BLOCK_BYTES // (math.prod(block) * self.dtype.itemsize), 1)
            block[axis] = min(block[axis], self.shape[axis])
        return tuple(
            tuple(map(len, split_range(range(n), step))) for n, step in zip(self.shape, block, strict=True)
        )

    def blocks(self) -> Mapping[Any, Any]:
        return block_regions(self.dask_chunks())

    def _region(self, block: Any) -> Region:
        return super()._region(block) if isinstance(block, Box) else block

    def read(self, box: Any) -> np.ndarray:
        out = np.empty(tuple(map(len, self._region(box))), self.dtype)
        self.read_into(box, out)
        return out
