"""The chunks of bigsar's own stores, written and read without zarr's codec pipeline.

The bytes are those that zarr v3 specifies. Handling them here saves several copies of every sample,
and lets a damaged or absent chunk be named instead of read as fill.

A set of chunks has a *tally*: the sum of a hash of each one's index and CRC. Tallies add up in any order.
"""

import hashlib
import itertools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bigsar.arrays import Box, Shape
from bigsar.errors import BigsarError
from bigsar.io.readers import Reader, Survey
from bigsar.io.schema import QUANTISATION
from bigsar.storage.base import Absent, Bytes, Location

Index = tuple[int, ...]

_CHUNK = (512, 1024)
_CRC = 4
# Room for a larger chunk is made when its file, and not only the metadata, shows it to be so.
_USUAL_BYTES = 12_000_000


def chunk_shape(shape: Shape, block: Shape) -> Shape:
    """A chunk of a few megabytes that no two blocks share, since each block has its own writer."""
    return _length(shape[0], block[0], _CHUNK[0]), _length(shape[1], block[1], _CHUNK[1])


@lru_cache(maxsize=1024)
def _length(total: int, step: int, wanted: int) -> int:
    if step >= total:
        return math.ceil(total / max(round(total / wanted), 1))
    divisors = [d for d in range(min(step, wanted // 8), step + 1) if step % d == 0]
    return min(divisors, key=lambda d: abs(math.log(d / wanted)))


def compressors(name: str, dtype: np.dtype[Any]) -> list[Any]:
    """Speckle does not compress, so only masks and mostly-zero arrays are worth the time."""
    plain = dtype.kind != "b" and name not in ("sparse", QUANTISATION)
    return [Crc32cCodec()] if plain else [ZstdCodec(level=1), Crc32cCodec()]


def checksum(data: np.ndarray) -> bytes:
    return int(google_crc32c.value(data.reshape(-1).view(np.uint8))).to_bytes(_CRC, "little")


def tally(index: Index, crc: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(repr(index).encode() + crc, digest_size=12).digest())


class Damaged(BigsarError):
    """A chunk is absent, or fails its checksum."""


@dataclass(frozen=True)
class Layout:
    """Where and how one array of lines and pixels is stored. Each channel has chunks of its own."""

    folder: Location
    chunk: Shape
    dtype: np.dtype[Any]
    fill: Any
    compressed: bool
    channels: tuple[int, ...]  # the length of any axis of them

    @classmethod
    def of(cls, folder: Location, array: zarr.Array[Any]) -> "Layout | None":
        """None for an array that is not laid out as bigsar writes it."""
        metadata: dict[str, Any] = array.metadata.to_dict()
        if array.ndim < 2 or array.chunks[:-2] not in ((), (1,)) or metadata["zarr_format"] != 3:
            return None
        first, *rest = metadata["codecs"]
        plain = first["name"] == "bytes" and first.get("configuration", {}).get("endian") != "big"
        keys = metadata["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
        names = [codec["name"] for codec in rest]
        if not (plain and keys and names in (["crc32c"], ["zstd", "crc32c"])):
            return None
        chunk = array.chunks[-2], array.chunks[-1]
        return cls(
            folder, chunk, array.dtype.newbyteorder("<"), array.fill_value, "zstd" in names, array.shape[:-2]
        )

    @property
    def _size(self) -> int:
        return math.prod(self.chunk) * self.dtype.itemsize

    def _each(self, box: Box, room: int, step: Callable[[Location, Index, Box, Bytes], bytes]) -> int:
        """Give `step` the file, channel and extent of each chunk that `box` touches, and a buffer of `room`.

        It returns the chunk's CRC, and this returns their tally.
        """
        held = threading.local()

        def visit(item: tuple[Index, tuple[Shape, Box]]) -> int:
            channel, (cell, extent) = item
            if not hasattr(held, "buffer"):
                held.buffer = np.empty(room, np.uint8)
            file = self.folder / "/".join(map(str, ("c", *channel, *cell)))
            try:
                return tally((*channel, *cell), step(file, channel, extent, held.buffer))
            except Absent:
                raise Damaged(f"{file} is missing; restore it or write the store again") from None

        return sum(
            self.folder.each(visit, itertools.product(np.ndindex(self.channels), box.cells(self.chunk)))
        )

    def write(self, box: Box, values: np.ndarray, put: Callable[[Location, Bytes], None]) -> int:
        """Store the chunks of a block with `put`, and return their tally."""

        def step(file: Location, channel: Index, extent: Box, data: Bytes) -> bytes:
            part, chunk = extent & box, data[:-_CRC].view(self.dtype).reshape(self.chunk)
            if part != extent:
                chunk[...] = self.fill
            chunk[part.within(extent.origin)] = values[channel][part.within(box.origin)]
            if self.compressed:
                data = np.frombuffer(bytearray(numcodecs.Zstd(level=1).encode(chunk) + bytes(_CRC)), np.uint8)
            crc = checksum(data[:-_CRC])
            data[-_CRC:] = np.frombuffer(crc, np.uint8)
            put(file, data)
            return crc

        return self._each(box, self._size + _CRC, step)

    def read(self, box: Box, out: np.ndarray | None = None) -> int:
        """Verify the chunks that `box` touches, copy its samples to any `out`, and return their tally."""

        def step(file: Location, channel: Index, extent: Box, buffer: Bytes) -> bytes:
            stored = file.read(buffer)
            data, crc = stored[:-_CRC], stored[-_CRC:].tobytes()
            intact = data.size and checksum(data) == crc
            if intact and self.compressed and out is not None:
                data = np.frombuffer(numcodecs.Zstd().decode(data), np.uint8)
            if not intact or (out is not None and data.size != self._size):
                raise Damaged(f"{file} is truncated or damaged; restore it or write the store again")
            if out is not None:
                part, chunk = extent & box, data.view(self.dtype).reshape(self.chunk)
                out[channel][part.within(box.origin)] = chunk[part.within(extent.origin)]
            return crc

        return self._each(box, min(self._size, _USUAL_BYTES) + _CRC, step)

    def stated_tally(self, box: Box) -> int:
        """From the last bytes of each chunk alone."""
        return self._each(box, 0, lambda file, channel, extent, buffer: file.read_tail(_CRC))


class ChunkReader(Reader):
    """An array of a finished store, in which every chunk must be present."""

    def __init__(self, layout: Layout, shape: Index, dtype: np.dtype[Any], sealed: object) -> None:
        """`sealed` is the tally, in hexadecimal, that the store recorded when it was finished."""
        self._layout, self._sealed = layout, sealed
        self.shape, self.dtype, self.grain, self.path = shape, dtype, layout.chunk, layout.folder.parent
        chunks = math.prod(layout.channels) * math.prod(
            -(-n // c) for n, c in zip(shape[-2:], self.grain, strict=True)
        )
        at_once = min(self.path.concurrency, chunks)
        # A download arrives in parts, which are then joined.
        self.buffers = (2 if self.path.remote else 1) * at_once * math.prod(self.grain) * dtype.itemsize

    def read_into(self, box: Box, out: np.ndarray) -> None:
        self._layout.read(box, out)

    def identity(self, survey: Survey) -> str:
        """Damage does not change it: a chunk either keeps its stated CRC, or is named here."""
        found = f"{survey(self, ChunkReader._stated):x}"
        return found if found == self._sealed else f"{survey(self, ChunkReader._verified):x}"

    def _stated(self, box: Box) -> int:
        return self._layout.stated_tally(box)

    def _verified(self, box: Box) -> int:
        return self._layout.read(box)
