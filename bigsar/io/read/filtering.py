"""Applying a filter to samples as they are read, so that a task still reads its own window for itself."""

from abc import ABC, abstractmethod
from functools import partial

import dask.array as da
import numpy as np

from bigsar.arrays import Box, Shape, cells_touched, overlap, split_range
from bigsar.io.read.array_files import ArrayReader
from bigsar.io.reader import Reader, SumOverBlocks, lazy, reader_of
from bigsar.io.store.chunks import checksum, crc_term
from bigsar.storage.location import Location

# About this many samples are filtered at once.
_STRIP = 2**20


class SampleFilter(ABC):
    """Gives each cell of its result from one cell of the source. Its `repr` must tell all that it does."""

    together = 1
    """How many lines it treats as one. Their groups count from the first line."""
    arrays = 4
    """How many arrays the size of a cell it needs."""
    dtype: type[np.generic] = np.complex64

    def width(self, pixels: int) -> int:
        """The pixels of its result, for a source of this many."""
        return pixels

    def columns(self, wanted: range, pixels: int) -> list[tuple[range, range]]:
        """The cells that hold the `wanted` pixels: each one's pixels in the source, and in the result."""
        return [(range(pixels), range(self.width(pixels)))]

    @abstractmethod
    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        """Filter the source's samples in a box, after any axis of channels. They may be overwritten."""


class PointwiseFilter(SampleFilter):
    """A filter that needs no more of a line than it yields."""

    def columns(self, wanted: range, pixels: int) -> list[tuple[range, range]]:
        return [(wanted, wanted)]


def filtered(samples: da.Array, step: SampleFilter) -> da.Array:
    """The lazy result of a filter."""
    if reader := reader_of(samples):
        return lazy(FilteredReader(reader, step))
    lines = step.together * max(4 * _STRIP // (step.together * samples.shape[-1]), 1)
    if not isinstance(step, PointwiseFilter):
        samples = samples.rechunk((*samples.shape[:-2], lines, -1))
    samples = samples.rechunk((*samples.shape[:-2], *samples.chunks[-2:]))
    chunks = (*samples.chunks[:-1], tuple(map(step.width, samples.chunks[-1])))
    meta = np.empty((0,) * samples.ndim, step.dtype)
    return samples.map_blocks(partial(_filter_block, step), chunks=chunks, meta=meta)


def _filter_block(step: SampleFilter, block: np.ndarray) -> np.ndarray:
    """Its lines count from zero, so a filter that tells lines apart needs a source with a reader."""
    if not block.size:
        return np.empty((*block.shape[:-1], step.width(block.shape[-1])), step.dtype)
    reader = FilteredReader(ArrayReader(block), step)
    return reader.read(Box.at((0, 0), reader.shape[-2:]))


class WrappingReader(Reader):
    """A reader whose samples follow from those of another."""

    def __init__(self, source: Reader, description: str) -> None:
        self.source, self._description = source, description
        self.shape, self.dtype, self.path = source.shape, source.dtype, source.path
        self.memory, self.buffers, self.in_memory = source.memory, source.buffers, source.in_memory

    @property
    def paths(self) -> set[Location]:
        return self.source.paths

    def identity(self, survey: SumOverBlocks) -> str:
        """That of the source, which is cheaper to read than the result."""
        return f"{self.source.identity(survey) or survey(self.source, _checksum)} {self._description}"


def _checksum(reader: Reader, box: Box) -> int:
    return crc_term(box.origin, checksum(reader.read(box)))


class FilteredReader(WrappingReader):
    """Another reader's samples, filtered."""

    def __init__(self, source: Reader, step: SampleFilter) -> None:
        super().__init__(source, repr(step))
        *channels, lines, pixels = source.shape
        self._step, self.dtype = step, np.dtype(step.dtype)
        self.shape = *channels, lines, step.width(pixels)
        first = step.columns(range(1), pixels)[0][0]
        self.whole_lines = source.whole_lines or len(first) == pixels
        self.stored_chunk = (
            max(source.stored_chunk[0], step.together),
            max(source.stored_chunk[1], len(first)),
        )
        self.buffers += 8 * int(np.prod(channels)) * max(step.together * pixels, _STRIP) * step.arrays

    def read_into(self, box: Box, out: np.ndarray) -> None:
        step, (lines, pixels) = self._step, self.source.shape[-2:]
        if not box.size:
            return
        columns = step.columns(box.pixels, pixels)
        span = range(columns[0][0].start, columns[-1][0].stop)
        if isinstance(step, PointwiseFilter) and out.dtype == self.source.dtype == self.dtype:
            self.source.read_into(box, out)
            for rows in split_range(range(box.shape[0]), max(_STRIP // len(span), 1)):
                some = out[..., rows.start : rows.stop, :]
                some[...] = step(some, Box(box.lines[rows.start : rows.stop], span))
            return
        groups = cells_touched(box.lines, step.together)
        wanted = range(groups.start * step.together, min(groups.stop * step.together, lines))
        for strip in split_range(wanted, step.together * max(_STRIP // (step.together * len(span)), 1)):
            samples = self.source.read(Box(strip, span))
            for rows in [strip] if step.together == 1 else split_range(strip, step.together):
                for own, yielded in columns:
                    cell = Box(rows, own)
                    result = step(samples[..., *cell.within((strip.start, span.start))], cell)
                    part = Box(overlap(rows, box.lines), overlap(yielded, box.pixels))
                    out[..., *part.within(box.origin)] = result[
                        ..., *part.within((rows.start, yielded.start))
                    ]


class TransposedReader(WrappingReader):
    """A reader whose source holds a pulse in each column."""

    def __init__(self, source: Reader) -> None:
        super().__init__(source, "transposed")
        self.shape = (*source.shape[:-2], *_swapped(source.shape[-2:]))
        self.stored_chunk = _swapped(source.stored_chunk)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        self.source.read_into(Box(box.pixels, box.lines), out.swapaxes(-1, -2))


def _swapped(pair: tuple[int, ...]) -> Shape:
    return pair[1], pair[0]
