"""Names for the array types and index windows that all layers share."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Complex = NDArray[np.complex64]
Real = NDArray[np.floating[Any]]
Shape = tuple[int, int]
Item = TypeVar("Item")

MISSING = np.complex64(complex(np.nan, np.nan))


@dataclass(frozen=True)
class Box:
    """A window of lines and pixels. Indices count from the first raw sample and may be negative."""

    lines: range
    pixels: range

    @classmethod
    def at(cls, origin: Shape, shape: tuple[int, ...]) -> Self:
        return cls(range(origin[0], origin[0] + shape[0]), range(origin[1], origin[1] + shape[1]))

    @property
    def origin(self) -> Shape:
        return self.lines.start, self.pixels.start

    @property
    def shape(self) -> Shape:
        return len(self.lines), len(self.pixels)

    @property
    def size(self) -> int:
        return len(self.lines) * len(self.pixels)

    def __and__(self, other: "Box") -> "Box":
        return Box(overlap(self.lines, other.lines), overlap(self.pixels, other.pixels))

    def __or__(self, other: "Box") -> "Box":
        """The smallest box that holds both."""
        spans = zip((self.lines, self.pixels), (other.lines, other.pixels), strict=True)
        return Box(*(range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in spans))

    def grown(self, margin: int) -> "Box":
        return Box.at(
            (self.lines.start - margin, self.pixels.start - margin), tuple(n + 2 * margin for n in self.shape)
        )

    def cells(self, shape: tuple[int, ...]) -> list[tuple[Shape, "Box"]]:
        """List the row, column and box of each cell that this box touches, in a grid from zero."""
        rows, columns = map(cells_touched, (self.lines, self.pixels), shape)
        return [((i, j), Box.at((i * shape[0], j * shape[1]), shape)) for i in rows for j in columns]

    def within(self, origin: Shape = (0, 0)) -> tuple[slice, slice]:
        """Where this box lies in an array whose first sample is at `origin`."""
        line, pixel = self.lines.start - origin[0], self.pixels.start - origin[1]
        return slice(line, line + len(self.lines)), slice(pixel, pixel + len(self.pixels))


def overlap(first: range, second: range) -> range:
    """Return the indices that both spans hold. The result is empty if there are none."""
    start = max(first.start, second.start)
    return range(start, max(start, min(first.stop, second.stop)))


def cells_touched(span: range, step: int) -> range:
    """The indices of the cells of length `step`, counted from zero, that `span` touches."""
    return range(span.start // step, -(-span.stop // step)) if span else range(0)


def split_range(span: range, step: int) -> list[range]:
    """Cut `span` into consecutive pieces of `step`; the last may be shorter."""
    return [span[start : start + step] for start in range(0, len(span), step)]


def grid(box: Box, shape: tuple[int, ...]) -> dict[Shape, Box]:
    """Cut `box` into blocks of `shape`, by their row and column."""
    return {
        (i, j): Box(lines, pixels)
        for i, lines in enumerate(split_range(box.lines, shape[0]))
        for j, pixels in enumerate(split_range(box.pixels, shape[1]))
    }


def evenly_chosen(items: list[Item], most: int) -> list[Item]:
    """Choose at most `most` items of a grid. Golden-ratio steps do not fall into step with its rows."""
    if len(items) <= most:
        return items
    places = np.modf(np.arange(most) * (math.sqrt(5) - 1) / 2)[0] * len(items)
    return [items[k] for k in np.unique(places.astype(int))]


def chunk_sizes(boxes: dict[Shape, Box], channels: tuple[int, ...] = ()) -> tuple[tuple[int, ...], ...]:
    """The dask chunks of a grid, after any axis of channels."""
    return (
        *((count,) for count in channels),
        tuple(box.shape[0] for (_, j), box in boxes.items() if j == 0),
        tuple(box.shape[1] for (i, _), box in boxes.items() if i == 0),
    )


def interleaved_box(shape: tuple[int, ...]) -> Box:
    """Return the box of a whole array, in which the lines of any channels are interleaved."""
    return Box(range(math.prod(shape[:-1])), range(shape[-1]))


def by_channel(lines: np.ndarray, channels: int) -> np.ndarray:
    """View interleaved lines as (channel, pulse, pixel)."""
    return lines.reshape(len(lines) // channels, channels, lines.shape[1]).swapaxes(0, 1)


def float_view(array: Complex) -> Real:
    """A flat view of the real and imaginary parts, on which simple loops vectorise best."""
    return array.reshape(-1).view(np.float32)


def new_frame(shape: Shape, zeroed: bool = False) -> Complex:
    """An array that starts on a cache line, as numpy's own do not. That speeds FFTs of columns by a tenth."""
    size = math.prod(shape)
    room = (np.zeros if zeroed else np.empty)(size + 8, np.complex64)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(shape)


class FramePool:
    """Hands out frames, and the same memory again after each `reset`. New memory costs as much as an FFT."""

    def __init__(self) -> None:
        self._held: list[Complex] = []
        self._used = 0

    def reset(self) -> None:
        """The frames that were handed out must no longer be in use."""
        self._used = 0

    def frame(self, shape: Shape) -> Complex:
        size, index = math.prod(shape), self._used
        if index == len(self._held) or self._held[index].size < size:
            self._held[index:] = [new_frame(shape).reshape(-1)]
        self._used += 1
        return self._held[index][:size].reshape(shape)


_SCRATCH, _RELEASES = threading.local(), threading.local()
_IDLE_SECONDS = 2.0


def scratch(purpose: str, size: int) -> Complex:
    """This thread's array for a purpose, kept between calls.

    dask has its workers return freed memory to the system at once, so a new array in an inner loop
    would fault in every one of its pages each time. That doubles the cost of an iteration.
    """
    held = getattr(_SCRATCH, purpose, None)
    if held is None or held.size < size:
        setattr(_SCRATCH, purpose, held := np.empty(size, np.complex64))
    return held[:size]


def scratch_array(purpose: str, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """The same with any shape and type. It grows by more than is asked, since tiles differ in size."""
    size = math.prod(shape)
    needed = -(-size * np.dtype(dtype).itemsize // 8)
    held = getattr(_SCRATCH, purpose, np.empty(0))
    return (
        scratch(purpose, needed if held.size >= needed > 0 else needed + needed // 4)
        .view(dtype)[:size]
        .reshape(shape)
    )


@contextmanager
def passing_scratch() -> Iterator[None]:
    """Free a task's large scratch arrays afterwards, unless its thread soon starts another such task."""
    if timer := getattr(_RELEASES, "timer", None):
        timer.cancel()
    try:
        yield
    finally:
        _RELEASES.timer = threading.Timer(_IDLE_SECONDS, vars(_SCRATCH).clear)
        _RELEASES.timer.daemon = True
        _RELEASES.timer.start()


def by_look(data: Complex, looks: Shape) -> Complex:
    """View a frame as (azimuth look, line, range look, pixel)."""
    return data.reshape(looks[0], data.shape[0] // looks[0], looks[1], -1)


# Rows go through all their range steps in blocks of about this many samples, which stay in cache.
_BLOCK_SAMPLES = 64_000


def rows_in_cache(pixels: int) -> int:
    """How many rows of this length to process at once: a multiple of the FFT's eight lanes."""
    return 8 * max(1, _BLOCK_SAMPLES // (8 * pixels))
