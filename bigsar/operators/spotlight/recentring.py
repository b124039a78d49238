"""Re-centring a phase history on a part of its scene, and thinning it to the samples which that part needs.

A small part's echoes vary slowly with frequency and along the track, so they can be interpolated from a few.
The adjoint of that interpolation filters out the rest of the scene.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.linalg.blas import sgemm

from bigsar.arrays import Complex, Real, scratch
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.spotlight import Aperture
from bigsar.kernels.interpolation import kaiser_sinc
from bigsar.kernels.jit import kernel
from bigsar.kernels.phase import rotate

# A Kaiser-windowed sinc of this many taps is good to −60 dB on a signal sampled this much too finely.
_TAPS, _OVERSAMPLING, _BETA, _STEPS = 10, 1.7, 6.4, 4096
_DISTANCES = (np.arange(_STEPS)[:, None] + 0.5) / _STEPS + _TAPS // 2 - 1 - np.arange(_TAPS)
_WEIGHTS = kaiser_sinc(_DISTANCES, _TAPS / 2, _BETA).astype(np.float32)
# Thinning must leave at most this share of the samples, and along the track err by at most this.
_WORTHWHILE, _TOLERANCE = 0.8, 0.004
_BLOCK = 32


def extra_ranges(antenna: Real, points: Real) -> Real:
    """Return each (x, y)'s range less the origin's, in metres, as (pulse, point)."""
    squared = np.square(antenna).sum(axis=1)[:, None]
    growth = np.square(points).sum(axis=1) - 2 * antenna[:, :2] @ points.T
    return growth / (np.sqrt(squared + growth) + np.sqrt(squared))


class _Interpolation:
    """Interpolates a matrix along one axis, to any places from fewer evenly spaced ones.

    The banded weights are held as dense blocks, which BLAS multiplies faster than a loop can.
    """

    def __init__(self, places: Real, step: float, axis: int) -> None:
        first, fraction = np.divmod(((places - places.min()) / step * _STEPS).astype(np.intp), _STEPS)
        self.nodes = places.min() + step * (np.arange(first.max() + _TAPS) + 1 - _TAPS // 2)
        self._axis, self._size, self._blocks = axis, places.size, []
        count = 1 + axis  # Along a row, real and imaginary parts alternate.
        matrices = _matrices(first, _WEIGHTS[fraction], count)
        for start, matrix in zip(range(0, places.size, _BLOCK), matrices, strict=True):
            stop = min(start + _BLOCK, places.size)
            low, high = sorted((int(first[start]), int(first[stop - 1])))
            many, few = slice(count * start, count * stop), slice(count * low, count * (high + _TAPS))
            self._blocks.append((many, few, matrix[: many.stop - many.start, : few.stop - few.start]))

    @classmethod
    def of(cls, places: Real, rate: float, axis: int) -> Self | None:
        """Design it for a phase that turns by up to `rate` radians a unit. None unless it saves samples."""
        step = min(np.pi / (_OVERSAMPLING * max(rate, 1e-12)), float(np.ptp(places)))
        return cls(places, step, axis) if np.ptp(places) / step + _TAPS <= _WORTHWHILE * places.size else None

    def expand(self, nodes: Complex) -> Complex:
        result = np.empty(
            (len(nodes), self._size) if self._axis else (self._size, nodes.shape[1]), np.complex64
        )
        source, target = nodes.view(np.float32), result.view(np.float32)
        for many, few, matrix in self._blocks:
            if self._axis:
                np.matmul(source[:, few], matrix.T, out=target[:, many])
            else:
                np.matmul(matrix, source[few], out=target[many])
        return result

    def reduce_rows(self, block: Complex, index: int, nodes: Complex) -> None:
        """Add the adjoint of the block of rows with this index to `nodes`."""
        _, few, matrix = self._blocks[index]
        target = nodes[few].view(np.float32)
        sgemm(1.0, block.view(np.float32).T, matrix, 1.0, target.T, overwrite_c=True)

    def reduce_columns(self, values: Complex) -> Complex:
        nodes = np.zeros((len(values), self.nodes.size), np.complex64)
        for top in range(0, len(values), 256):
            source, target = values[top : top + 256].view(np.float32), nodes[top : top + 256].view(np.float32)
            for many, few, matrix in self._blocks:
                target[:, few] += source[:, many] @ matrix
        return nodes


@kernel
def _matrices(first: np.ndarray, weights: Real, count: int) -> Real:
    blocks = -(-first.size // _BLOCK)
    ends = first[np.minimum(np.arange(1, blocks + 1) * _BLOCK, first.size) - 1]
    lowest = np.minimum(first[::_BLOCK], ends)
    width = np.abs(ends - first[::_BLOCK]).max() + _TAPS
    matrices = np.zeros((blocks, count * _BLOCK, count * width), np.float32)
    for i in range(first.size):
        for t in range(_TAPS):
            for part in range(count):
                column = count * (first[i] - lowest[i // _BLOCK] + t) + part
                matrices[i // _BLOCK, count * (i % _BLOCK) + part, column] = weights[i, t]
    return matrices


class Recentring:
    """Maps a rectangle's phase history, referred to its centre, to that of `whole`, and has the adjoint."""

    def __init__(self, whole: Aperture, centre: Real, halves: Real) -> None:
        """`centre` and `halves` are the rectangle's x and y, and its half-widths."""
        antenna, wavenumbers = whole.antenna - np.append(centre, 0), whole.wavenumbers
        self._turns = np.zeros((len(antenna), 5))
        self._turns[:, 1] = (np.linalg.norm(antenna, axis=1) - whole.reference) / (2 * np.pi)
        self._wavenumbers, self._ones = wavenumbers, np.ones(wavenumbers.size, np.float32)
        outline = halves * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1], [1, 0], [-1, 0], [0, 1], [0, -1]])
        further = extra_ranges(antenna, outline)
        self._pulses, antenna = _along_track(antenna, outline, further, float(wavenumbers.max()))
        self._samples = _Interpolation.of(wavenumbers, np.abs(further).max(), 1)
        wavenumbers = self._samples.nodes if self._samples else wavenumbers
        self.part = Aperture(
            antenna, np.linalg.norm(antenna, axis=1), wavenumbers * LIGHT_SPEED / (4 * np.pi)
        )

    def forward(self, history: Complex) -> Complex:
        if self._samples:
            history = self._samples.expand(history)
        history = self._pulses.expand(history) if self._pulses else history
        self._rotate(history, slice(None), -1.0)
        return history

    def adjoint(self, strips: Iterable[Complex]) -> Complex:
        """`strips` are consecutive pulses of the whole, in multiples of 32 until the last."""
        history, start = np.zeros((len(self.part.antenna), self._wavenumbers.size), np.complex64), 0
        for strip in strips:
            for first in range(0, len(strip), _BLOCK):
                given = strip[first : first + _BLOCK]
                rows = slice(start, start := start + len(given))
                block = (
                    scratch("recentring", given.size).reshape(given.shape) if self._pulses else history[rows]
                )
                block[...] = given
                self._rotate(block, rows, 1.0)
                if self._pulses:
                    self._pulses.reduce_rows(block, rows.start // _BLOCK, history)
        return self._samples.reduce_columns(history) if self._samples else history

    def _rotate(self, block: Complex, rows: slice, sign: float) -> None:
        rotate(block, self._turns[rows], self._wavenumbers, np.ones(len(block), np.float32), self._ones, sign)


def _along_track(
    antenna: Real, outline: Real, further: Real, wavenumber: float
) -> tuple[_Interpolation | None, Real]:
    """Fewer antennas on the same path, unless the path is too rough for them to stand in."""
    steps = np.linalg.norm(np.diff(antenna, axis=0), axis=1)
    if not steps.all():
        return None, antenna
    along = np.append(0, np.cumsum(steps))
    rate = wavenumber * (np.abs(np.diff(further, axis=0)) / steps[:, None]).max()
    if (thinning := _Interpolation.of(along, rate, 0)) is None:
        return None, antenna

    def path(at: Real) -> Real:
        return np.stack([np.interp(at, along, values) for values in antenna.T], axis=-1)

    # Beyond its ends, the path goes on as its own image through the end point.
    ends = np.clip(thinning.nodes, 0, along[-1])
    fewer = 2 * path(ends) - path(2 * ends - thinning.nodes)
    known = np.exp(1j * wavenumber * extra_ranges(fewer, outline[:4])).astype(np.complex64)
    errors = np.abs(thinning.expand(known) - np.exp(1j * wavenumber * further[:, :4]))
    return (
        (thinning, fewer) if np.sqrt(np.square(errors).mean(axis=0)).max() < _TOLERANCE else (None, antenna)
    )
