"""Putting echoes on another raster, such as that of a longer pass or of another polarisation."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import MISSING, Box, Complex, Real, Shape, rows_in_cache, scratch, split_range
from bigsar.io.reader import Reader, SumOverBlocks, lazy, reader_of
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.jit import kernel
from bigsar.storage.location import Location

# Echoes that lie within this many pixels of a raster are on it.
ON_A_PIXEL = 0.002
# Zeros after a line, so that its ends do not ring into each other; and how many lines are moved at once.
_PADDING, _LINES = 64, 64


@lru_cache(maxsize=4)
def _delay(length: int, fraction: float) -> Complex:
    return np.exp(-2j * np.pi * fraction * fftfreq(length)).astype(np.complex64)


def delay_lines(lines: Complex, fraction: float) -> None:
    """Move whole lines of a matrix to later pixels by a part of one, in place. Missing samples stay so."""
    length = next_fast_len(lines.shape[1] + _PADDING, real=True)
    turn = _delay(length, fraction)
    for part in split_range(range(len(lines)), rows_in_cache(length)):
        some = lines[part.start : part.stop]
        padded = scratch("delayed", len(some) * length).reshape(-1, length)
        _copy_measured(some.view(np.float32), padded.view(np.float32), False)
        fft_in_place(padded, 1)
        padded *= turn
        fft_in_place(padded, 1, inverse=True)
        _copy_measured(some.view(np.float32), padded.view(np.float32), True)


@kernel
def _copy_measured(lines: Real, padded: Real, back: bool) -> None:
    """Copy lines into longer ones, with zeros for what is missing; or `back`, into all that is not."""
    for i in range(lines.shape[0]):
        line, longer = lines[i], padded[i]
        if back:
            for k in range(line.size):
                line[k] = line[k] if np.isnan(line[k]) else longer[k]
        else:
            for k in range(line.size):
                longer[k] = np.float32(0) if np.isnan(line[k]) else line[k]
            longer[line.size :] = 0


class Placed(NamedTuple):
    """Samples, and the line and pixel of the raster at which their first one lies."""

    samples: Any  # a dask array, or its reader
    line: int
    pixel: float

    @property
    def box(self) -> Box:
        return Box.at((self.line, round(self.pixel)), self.samples.shape[-2:])

    @property
    def fraction(self) -> float:
        return fraction if abs(fraction := self.pixel - round(self.pixel)) > ON_A_PIXEL else 0.0


def on_raster(placed: Sequence[Placed], shape: Shape) -> da.Array:
    """One array of these lines and pixels. Each sample comes from the first that has it, or is missing."""
    if all(readers := [reader_of(part.samples) for part in placed]) and all(r and r.path for r in readers):
        return lazy(
            _PlacedReader([part._replace(samples=r) for part, r in zip(placed, readers, strict=True)], shape)
        )
    edges = {
        0,
        shape[0],
        *(min(max(at, 0), shape[0]) for part in placed for at in (part.line, part.box.lines.stop)),
    }
    cuts = sorted(edges)
    rows = (Box(range(start, stop), range(shape[1])) for start, stop in pairwise(cuts))
    return da.concatenate([_stretch(placed, box) for box in rows], axis=-2)


def _stretch(placed: Sequence[Placed], box: Box) -> da.Array:
    """Lines of the raster that each of the arrays has all of, or none."""
    layers, channels = [], placed[0].samples.shape[:-2]
    for part in placed:
        if (inside := part.box & box).size:
            lines, pixels = inside.within(part.box.origin)
            samples = part.samples[..., lines, :]
            if part.fraction:
                whole = samples.rechunk({samples.ndim - 2: 4 * _LINES, samples.ndim - 1: -1})
                samples = whole.map_blocks(_delayed, part.fraction, meta=samples._meta)
            margins = inside.pixels.start, box.pixels.stop - inside.pixels.stop
            pieces = [_missing((*channels, len(box.lines), width)) for width in margins]
            layers.append(da.concatenate([pieces[0], samples[..., pixels], pieces[1]], axis=-1))
    if not layers:
        return _missing((*channels, *box.shape))
    return reduce(lambda first, second: da.where(da.isfinite(first), first, second), layers)


def _missing(shape: tuple[int, ...]) -> da.Array:
    return da.full(shape, MISSING, chunks=(*shape[:-2], 2048, 4096), dtype=np.complex64)


def _delayed(block: Complex, fraction: float) -> Complex:
    block = block.copy()
    delay_lines(block.reshape(-1, block.shape[-1]), fraction)
    return block


class _PlacedReader(Reader):
    def __init__(self, placed: list[Placed], shape: Shape) -> None:
        readers: list[Reader] = [part.samples for part in placed]
        self._placed, self.shape, self.path = placed, (*readers[0].shape[:-2], *shape), readers[0].path
        self.whole_lines = readers[0].whole_lines
        self.in_memory = all(reader.in_memory for reader in readers)
        self.memory = sum(reader.memory for reader in readers)
        self.buffers = max(reader.buffers + 8 * _LINES * reader.shape[-1] for reader in readers)

    @property
    def paths(self) -> set[Location]:
        return {path for part in self._placed for path in part.samples.paths}

    def read_into(self, box: Box, out: np.ndarray) -> None:
        parts = [part for part in self._placed if (part.box & box).size]
        if not parts or parts[0].box & box != box:
            out[...] = MISSING
        for part in parts:
            inside, own = part.box & box, part.box.origin
            if part is parts[0] and not part.fraction:
                where = Box.at((inside.origin[0] - own[0], inside.origin[1] - own[1]), inside.shape)
                part.samples.read_into(where, out[..., *inside.within(box.origin)])
                continue
            for lines in split_range(inside.lines, _LINES):
                some = Box(lines, inside.pixels)
                values = part.samples.read(Box.at((lines.start - own[0], 0), (len(lines), part.box.shape[1])))
                if part.fraction:
                    delay_lines(values.reshape(-1, values.shape[-1]), part.fraction)
                target = out[..., *some.within(box.origin)]
                wanted = True if part is parts[0] else ~np.isfinite(target)
                np.copyto(target, values[..., some.within(own)[1]], where=wanted)

    def identity(self, survey: SumOverBlocks) -> str | None:
        found = [(part.samples.identity(survey), part.line, part.pixel) for part in self._placed]
        return repr(found) if all(identity for identity, *_ in found) else None
