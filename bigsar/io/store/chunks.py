"""The chunks of bigsar's own stores, written and read without zarr's codec pipeline.

The bytes are those that zarr v3 specifies. Handling them here saves several copies of every sample,
and lets a damaged or absent chunk be named instead of read as fill.

A set of chunks has a *CRC sum*: the sum of a hash of each one's index and CRC. Such sums add up in any order.
"""

import hashlib
import itertools
import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bigsar.arrays import cells_touched, new_frame, overlap
from bigsar.dataset.variables import DIMS, INTERFERENCE, QUANTISATION, SAMPLE_DIMS
from bigsar.errors import BigsarError
from bigsar.storage.location import Absent, Bytes, Location

Index = tuple[int, ...]
Region = tuple[range, ...]
"""A part of an array with any number of axes."""

_CHUNK = (512, 1024)
_FEWEST_LINES = 8
_CRC = 4
# Room for a larger chunk is made when its file, and not only the metadata, shows it to be so.
_USUAL_BYTES = 12_000_000


def chunk_shape(
    shape: Index, block: Index, dims: tuple[Hashable, ...] = DIMS, usual: Index = _CHUNK
) -> Index:
    """A chunk of a few megabytes that no two blocks share, since each block has its own writer.

    Echoes and images have chunks of one channel and about 512 × 1024 samples. Any other array has chunks of
    about as many values, however its axes share them.
    """
    chunk: Index = ()
    for axis in range(-1, -len(shape) - 1, -1):
        if dims in SAMPLE_DIMS or (axis == -1 and len(shape) > 1):
            wanted = (1, *usual)[axis]
        else:
            wanted = max(math.prod(_CHUNK) // math.prod(chunk), 1)
        chunk = (_length(shape[axis], block[axis], wanted), *chunk)
    return chunk


def is_even(sizes: Index) -> bool:
    """Whether blocks of these lengths are equal, but for a shorter last one."""
    return len(set(sizes[:-1])) <= 1 and sizes[-1] <= sizes[0]


def common_lines(sizes: Index) -> int | None:
    """The lines that divide blocks of unequal heights, such as bursts, if they are enough for a chunk."""
    return step if (step := math.gcd(*sizes[:-1])) >= _FEWEST_LINES else None


def chunk_of_blocks(chunks: tuple[Index, ...], dims: tuple[Hashable, ...]) -> Index:
    """The chunk for an array with these dask blocks. If uneven rows make it short, it is wider."""
    shape, block = tuple(map(sum, chunks)), tuple(map(max, chunks))
    if all(map(is_even, chunks)):
        return chunk_shape(shape, block, dims)
    lines = common_lines(chunks[0]) or 1
    return chunk_shape(shape, (lines, block[1]), dims, (_CHUNK[0], _CHUNK[1] * max(_CHUNK[0] // lines, 1)))


@lru_cache(maxsize=1024)
def _length(total: int, step: int, wanted: int) -> int:
    """The length nearest to `wanted` that divides a block's, or that splits a lone block evenly."""
    if step >= total:
        return math.ceil(total / max(round(total / wanted), 1))
    divisors = {d for k in range(1, math.isqrt(step) + 1) if step % k == 0 for d in (k, step // k)}
    return min(
        sorted(d for d in divisors if d >= min(step, wanted // 8)), key=lambda d: abs(math.log(d / wanted))
    )


def block_regions(chunks: tuple[tuple[int, ...], ...]) -> dict[Index, Region]:
    """The region of each block of a dask array with these chunks."""
    axes = [[range(*ends) for ends in pairwise(accumulate(sizes, initial=0))] for sizes in chunks]
    return dict(zip(np.ndindex(*map(len, axes)), itertools.product(*axes), strict=True))


def compressors(name: str, dtype: np.dtype[Any]) -> list[Any]:
    """Choose an array's codecs. Speckle does not compress, so only masks and sparse arrays get zstd."""
    plain = dtype.kind != "b" and name not in (
        "sparse",
        "coverage",
        "layover_shadow",
        QUANTISATION,
        INTERFERENCE,
    )
    return [Crc32cCodec()] if plain else [ZstdCodec(level=1), Crc32cCodec()]


def checksum(data: np.ndarray) -> bytes:
    """Return the CRC-32C of a contiguous array's bytes, as zarr stores it."""
    return int(google_crc32c.value(data.reshape(-1).view(np.uint8))).to_bytes(_CRC, "little")


def crc_term(index: Index, crc: bytes) -> int:
    """Return what the chunk with this index and CRC adds to a CRC sum."""
    return int.from_bytes(hashlib.blake2b(repr(index).encode() + crc, digest_size=12).digest())


class Damaged(BigsarError):
    """A chunk is absent, or fails its checksum."""


def _within(part: Region, whole: Region) -> tuple[slice, ...]:
    """Where `part` lies in an array that holds `whole`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, whole, strict=True))


@dataclass(frozen=True)
class ChunkLayout:
    """Where and how one array is stored."""

    folder: Location
    chunk: Index
    dtype: np.dtype[Any]
    fill: Any
    compressed: bool

    @classmethod
    def of(cls, folder: Location, array: zarr.Array[Any]) -> "ChunkLayout | None":
        """None for an array that is not laid out as bigsar writes it."""
        metadata: dict[str, Any] = array.metadata.to_dict()
        if not array.ndim or metadata["zarr_format"] != 3:
            return None
        first, *rest = metadata["codecs"]
        plain = first["name"] == "bytes" and first.get("configuration", {}).get("endian") != "big"
        keys = metadata["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
        names = [codec["name"] for codec in rest]
        if not (plain and keys and names in (["crc32c"], ["zstd", "crc32c"])):
            return None
        return cls(folder, array.chunks, array.dtype.newbyteorder("<"), array.fill_value, "zstd" in names)

    @property
    def _size(self) -> int:
        return math.prod(self.chunk) * self.dtype.itemsize

    def _each(self, region: Region, room: int, step: Callable[[Location, Region, Bytes], bytes]) -> int:
        """Give `step` the file and extent of each chunk that `region` touches, and a buffer of `room` bytes.

        It returns the chunk's CRC, and this returns their CRC sum.
        """
        held = threading.local()

        def visit(index: Index) -> int:
            if not hasattr(held, "buffer"):
                # AMD's Zen copies a file's pages several times as slowly to an address just past a page's
                # start, which is where a large new array lies.
                held.buffer = new_frame((1, -(-room // 8))).reshape(-1).view(np.uint8)[:room]
            file = self.folder / "/".join(map(str, ("c", *index)))
            extent = tuple(range(k * n, (k + 1) * n) for k, n in zip(index, self.chunk, strict=True))
            try:
                return crc_term(index, step(file, extent, held.buffer))
            except Absent:
                raise Damaged(f"{file} is missing; restore it or write the store again") from None

        return sum(self.folder.each(visit, itertools.product(*map(cells_touched, region, self.chunk))))

    def write(self, region: Region, values: np.ndarray, put: Callable[[Location, Bytes], None]) -> int:
        """Store the chunks of a block with `put`, and return their CRC sum."""

        def step(file: Location, extent: Region, data: Bytes) -> bytes:
            part, chunk = (
                tuple(map(overlap, extent, region)),
                data[:-_CRC].view(self.dtype).reshape(self.chunk),
            )
            if part != extent:
                chunk[...] = self.fill
            chunk[_within(part, extent)] = values[_within(part, region)]
            if self.compressed:
                data = np.frombuffer(bytearray(numcodecs.Zstd(level=1).encode(chunk) + bytes(_CRC)), np.uint8)
            crc = checksum(data[:-_CRC])
            data[-_CRC:] = np.frombuffer(crc, np.uint8)
            put(file, data)
            return crc

        return self._each(region, self._size + _CRC, step)

    def read(self, region: Region, out: np.ndarray | None = None) -> int:
        """Verify the chunks that `region` touches, copy its values to any `out`, and return their CRC sum."""

        def step(file: Location, extent: Region, buffer: Bytes) -> bytes:
            stored = file.read(buffer)
            data, crc = stored[:-_CRC], stored[-_CRC:].tobytes()
            intact = data.size and checksum(data) == crc
            if intact and self.compressed and out is not None:
                data = np.frombuffer(numcodecs.Zstd().decode(data), np.uint8)
            if not intact or (out is not None and data.size != self._size):
                raise Damaged(f"{file} is truncated or damaged; restore it or write the store again")
            if out is not None:
                part, chunk = tuple(map(overlap, extent, region)), data.view(self.dtype).reshape(self.chunk)
                out[_within(part, region)] = chunk[_within(part, extent)]
            return crc

        return self._each(region, min(self._size, _USUAL_BYTES) + _CRC, step)

    def stated_crc_sum(self, region: Region) -> int:
        """The CRC sum that the chunks' last bytes state, without reading their values."""
        return self._each(region, 0, lambda file, extent, buffer: file.read_tail(_CRC))
