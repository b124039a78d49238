"""Readers give any window of lines and pixels of an array, and stand behind the dask arrays of sources."""

import hashlib
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from bigsar.arrays import Box, Real, Shape, chunk_sizes, grid, split_range
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.storage.location import Location

_PREFIX = "bigsar-reader-"
# Whole multiples of the stored chunks make up a dask block of about this shape.
_BLOCK = (2048, 4096)

SumOverBlocks = Callable[[Any, Callable[[Any, Box], int]], int]
"""Applies a method of a reader to each of its blocks, on the workers, and adds up the results."""


class Reader(ABC):
    """Gives any window of an array.

    Small when pickled, unless it wraps an array in memory: workers open files themselves.
    """

    shape: tuple[int, ...]  # (line, pixel), or (channel, line, pixel)
    dtype: np.dtype[Any] = np.dtype(np.complex64)
    stored_chunk: Shape = (1, 1)  # the shape of the stored chunks
    path: Location | None = None
    in_memory = False  # whether it holds its samples, so that no other program can change them
    memory = 0  # bytes that each process keeps for it
    buffers = 0  # bytes that a read needs, besides its result
    whole_lines = False  # whether its dask blocks are to hold those, since a part costs as much to read

    @property
    def paths(self) -> set[Location]:
        """All the files and stores that it reads."""
        return {self.path} if self.path else set()

    @abstractmethod
    def read_into(self, box: Box, out: np.ndarray) -> None:
        """Fill `out` with the samples in `box`, of every channel."""

    def read(self, box: Box) -> np.ndarray:
        out = np.empty((*self.shape[:-2], *box.shape), self.dtype)
        self.read_into(box, out)
        return out

    def blocks(self) -> Mapping[Any, Any]:
        """Map each dask block's index to what `read` takes for it. One block holds all channels."""
        wanted = (
            (max(math.prod(_BLOCK) // self.shape[-1] // 128, 1) * 128, self.shape[-1])
            if self.whole_lines
            else _BLOCK
        )
        shape = (g * max(1, round(block / g)) for g, block in zip(self.stored_chunk, wanted, strict=True))
        return grid(Box.at((0, 0), self.shape[-2:]), tuple(shape))

    def dask_chunks(self) -> tuple[tuple[int, ...], ...]:
        return chunk_sizes(dict(self.blocks()), self.shape[:-2])

    def identity(self, survey: SumOverBlocks) -> str | None:
        """Text that changes when the samples do, if that can be had without reading them all."""
        return None

    def check_measured(self, most: float = np.inf) -> None:
        """Refuse echoes that are all missing, if `most` samples show it. Others pass after one small read."""
        lines, pixels = self.shape[-2:]
        for strip in split_range(range(int(min(lines, most / pixels))), max(self.stored_chunk[0], 64)):
            for part in split_range(
                range(pixels), pixels if self.whole_lines else max(self.stored_chunk[1], 1024)
            ):
                if np.isfinite(self.read(Box(strip, part))).any():
                    return
        if lines * pixels <= most:
            raise all_missing(self.path)


def all_missing(path: object = None) -> BigsarError:
    return BigsarError(
        f"every sample of {path or 'echo'} is missing (NaN or infinite); check how it was made"
    )


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Name the file when a format's library fails on it. They raise errors of many kinds."""
    try:
        yield
    except (BigsarError, BigsarWarning, MemoryError):
        raise
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise BigsarError(f"cannot read {path} ({reason}); if truncated or damaged, copy it again") from None


class GainReader(Reader):
    """Another reader's lines, each multiplied by its gain."""

    def __init__(self, source: Reader, gain: Real) -> None:
        self.shape, self.stored_chunk, self.path = source.shape, source.stored_chunk, source.path
        self.memory, self.buffers, self.in_memory = source.memory, source.buffers, source.in_memory
        self._source, self._gain = source, gain.astype(np.float32)

    @property
    def paths(self) -> set[Location]:
        return self._source.paths

    def read_into(self, box: Box, out: np.ndarray) -> None:
        self._source.read_into(box, out)
        with np.errstate(invalid="ignore"):  # Infinite samples are missing ones.
            out *= self._gain[box.within()[0], None]

    def identity(self, survey: SumOverBlocks) -> str | None:
        source = self._source.identity(survey)
        return source and f"{source} {hashlib.sha256(self._gain.tobytes()).hexdigest()}"


def lazy(reader: Reader) -> da.Array:
    """The reader's samples as a dask array."""
    name, boxes = f"read-{uuid.uuid4().hex}", reader.blocks()
    node = DataNode(_PREFIX + name, reader)
    graph: dict[Any, Any] = {node.key: node}
    for index, box in boxes.items():
        key = block_key(name, len(reader.shape), index)
        graph[key] = Task(key, type(reader).read, as_argument(node), box)
    meta = np.empty((0,) * len(reader.shape), reader.dtype)
    return da.Array(graph, name, reader.dask_chunks(), meta=meta)


def block_key(name: str, ndim: int, index: tuple[int, ...]) -> Any:
    """The key of the dask block with this index along the last axes, and the first along any others."""
    return name, *(0,) * (ndim - len(index)), *index


def as_argument(node: DataNode) -> Reader | TaskRef:
    """A reader as tasks take it: each its own, unless it holds the samples.

    dask gives a few tasks that share an input all to the worker that has it, and only later moves some.
    """
    return node.value if node.value.path and not node.value.path.holds_data else TaskRef(node.key)


def reader_node(array: da.Array) -> DataNode | None:
    """The graph node of the reader behind `array`, if that is a source with nothing done to it."""
    return array.dask.get(_PREFIX + array.name)


def reader_of(array: da.Array) -> Reader | None:
    """Return the reader behind `array`, if that is a source with nothing done to it."""
    node = reader_node(array)
    return None if node is None else node.value


def readers_in(graph: Mapping[Any, Any]) -> list[Reader]:
    """Return every reader that a dask graph holds."""
    values = (node.value for node in graph.values() if isinstance(node, DataNode))
    return [value for value in values if isinstance(value, Reader)]
