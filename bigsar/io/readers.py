"""Readers give any window of a two-dimensional array, and stand behind the dask arrays of sources."""

import uuid
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from bigsar.arrays import Box, Real, Shape, chunk_sizes, grid, pieces
from bigsar.errors import BigsarError

_PREFIX = "bigsar-reader-"
# Whole multiples of the stored chunks make up a dask block of about this shape.
_BLOCK = (2048, 4096)


class Reader(ABC):
    """Small when pickled, unless it wraps an array in memory: workers open files themselves."""

    shape: Shape
    dtype: np.dtype[Any] = np.dtype(np.complex64)
    grain: Shape = (1, 1)  # the shape of the stored chunks
    path: Path | None = None

    @abstractmethod
    def read_into(self, box: Box, out: np.ndarray) -> None:
        """Fill `out` with the samples in `box`."""

    def read(self, box: Box) -> np.ndarray:
        out = np.empty(box.shape, self.dtype)
        self.read_into(box, out)
        return out

    def check_measured(self) -> None:
        """Refuse echoes that are all missing. Ordinary data pass after one small read."""
        lines, pixels = self.shape
        step = max(self.grain[0], 64)
        for strip in pieces(range(lines), step):
            for part in pieces(range(pixels), _BLOCK[1]):
                if np.isfinite(self.read(Box(strip, part))).any():
                    return
        raise all_missing(self.path)


def all_missing(path: object = None) -> BigsarError:
    return BigsarError(
        f"every sample of {path or 'echo'} is missing (NaN or infinite); check how it was made"
    )


class GainReader(Reader):
    """Another reader's lines, each multiplied by its gain."""

    def __init__(self, source: Reader, gain: Real) -> None:
        self.shape, self.grain, self.path = source.shape, source.grain, source.path
        self._source, self._gain = source, gain.astype(np.float32)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        self._source.read_into(box, out)
        with np.errstate(invalid="ignore"):  # Infinite samples are missing ones.
            out *= self._gain[box.within()[0], None]


def lazy(reader: Reader) -> da.Array:
    """The reader's samples as a dask array."""
    name = f"read-{uuid.uuid4().hex}"
    shape = tuple(
        grain * max(1, round(block / grain)) for grain, block in zip(reader.grain, _BLOCK, strict=True)
    )
    boxes = grid(Box.at((0, 0), reader.shape), shape)
    graph: dict[Any, Any] = {_PREFIX + name: DataNode(_PREFIX + name, reader)}
    for (i, j), box in boxes.items():
        graph[name, i, j] = Task((name, i, j), Reader.read, TaskRef(_PREFIX + name), box)
    return da.Array(graph, name, chunk_sizes(boxes), meta=np.empty((0, 0), reader.dtype))


def reader_node(array: da.Array) -> DataNode | None:
    """The graph node of the reader behind `array`, if that is a source with nothing done to it."""
    return array.dask.get(_PREFIX + array.name)


def paths_read(graph: dict[Any, Any]) -> set[Path]:
    """The files and stores that the readers in a graph use."""
    readers = (node.value for node in graph.values() if isinstance(node, DataNode))
    return {reader.path for reader in readers if isinstance(reader, Reader) and reader.path}
