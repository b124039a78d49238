"""The chunks of bigsar's own stores, written and read without zarr's codec pipeline.

The bytes are those that zarr v3 specifies. Handling them here saves several copies of every sample,
and lets a damaged or absent chunk be named instead of read as fill.
"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bigsar.arrays import Box, Shape
from bigsar.errors import BigsarError
from bigsar.io.readers import Reader

_CHUNK = (512, 1024)


def chunk_shape(shape: Shape, block: Shape) -> Shape:
    """A chunk of a few megabytes that no two blocks share, since each block has its own writer."""

    def length(total: int, step: int, wanted: int) -> int:
        if step >= total:
            return math.ceil(total / max(round(total / wanted), 1))
        divisors = [d for d in range(min(step, wanted // 8), step + 1) if step % d == 0]
        return min(divisors, key=lambda d: abs(math.log(d / wanted)))

    return length(shape[0], block[0], _CHUNK[0]), length(shape[1], block[1], _CHUNK[1])


def compressors(name: str, dtype: np.dtype[Any]) -> list[Any]:
    """Speckle does not compress, so only masks and mostly-zero arrays are worth the time."""
    return [ZstdCodec(level=1), Crc32cCodec()] if dtype.kind == "b" or name == "sparse" else [Crc32cCodec()]


@dataclass(frozen=True)
class Layout:
    """Where and how one two-dimensional array is stored."""

    folder: Path
    chunk: Shape
    dtype: np.dtype[Any]
    fill: Any
    compressed: bool

    @classmethod
    def of(cls, folder: Path, array: zarr.Array[Any]) -> "Layout | None":
        """None for an array that is not laid out as bigsar writes it."""
        metadata: dict[str, Any] = array.metadata.to_dict()
        if array.ndim != 2 or metadata["zarr_format"] != 3:
            return None
        first, *rest = metadata["codecs"]
        plain = first["name"] == "bytes" and first.get("configuration", {}).get("endian") != "big"
        keys = metadata["chunk_key_encoding"] == {"name": "default", "configuration": {"separator": "/"}}
        names = [codec["name"] for codec in rest]
        if not (plain and keys and names in (["crc32c"], ["zstd", "crc32c"])):
            return None
        chunk = array.chunks[0], array.chunks[1]
        return cls(folder, chunk, array.dtype.newbyteorder("<"), array.fill_value, "zstd" in names)

    def chunks(self, box: Box) -> Iterator[tuple[Path, Box]]:
        """The file and full extent of each chunk that `box` touches."""
        height, width = self.chunk
        for i in range(box.lines.start // height, math.ceil(box.lines.stop / height)):
            for j in range(box.pixels.start // width, math.ceil(box.pixels.stop / width)):
                yield self.folder / "c" / str(i) / str(j), Box.at((i * height, j * width), self.chunk)

    def write(self, box: Box, values: np.ndarray) -> None:
        """Store the chunks of a block. Each appears whole or not at all."""
        chunk = np.empty(self.chunk, self.dtype)
        for file, extent in self.chunks(box):
            part = extent & box
            if part != extent:
                chunk[...] = self.fill
            chunk[part.within(extent.origin)] = values[part.within(box.origin)]
            data: Any = _bytes(chunk)
            if self.compressed:
                data = numcodecs.Zstd(level=1).encode(data)
            file.parent.mkdir(parents=True, exist_ok=True)
            temporary = file.with_name(f"{file.name}.{os.urandom(4).hex()}.partial")
            with temporary.open("wb") as stream:
                stream.write(data)
                stream.write(_checksum(data))
            temporary.replace(file)


def _bytes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


def _checksum(data: Any) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


class ChunkReader(Reader):
    """An array of a finished store, in which every chunk must be present."""

    def __init__(self, layout: Layout, shape: Shape, dtype: np.dtype[Any]) -> None:
        self._layout = layout
        self.shape, self.dtype, self.grain, self.path = shape, dtype, layout.chunk, layout.folder.parent

    def read_into(self, box: Box, out: np.ndarray) -> None:
        layout = self._layout
        size = math.prod(layout.chunk) * layout.dtype.itemsize
        # With room for the checksum, and for data that compression made longer.
        buffer = np.empty(size + size // 100 + 1024, np.uint8)
        for file, extent in layout.chunks(box):
            try:
                with file.open("rb", buffering=0) as stream:
                    length = stream.readinto(buffer.data)
            except OSError as error:
                raise BigsarError(
                    f"cannot read {file} ({error.strerror}); restore it or write the store again"
                ) from None
            data: Any = buffer[: max(length - 4, 0)]
            if not data.size or _checksum(data) != buffer[length - 4 : length].tobytes():
                raise BigsarError(f"{file} is truncated or damaged; restore it or write the store again")
            if layout.compressed:
                data = numcodecs.Zstd().decode(data)
            part = extent & box
            chunk = np.frombuffer(data, layout.dtype).reshape(layout.chunk)
            out[part.within(box.origin)] = chunk[part.within(extent.origin)]
