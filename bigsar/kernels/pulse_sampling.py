"""Sampling even lines at uneven pulses, and the transpose: a sparse matrix that is applied along azimuth.

Its weights are real, so echoes must be at baseband. Four rows are made at once from the lines that they
share, since the loops would otherwise be bound by their loads.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import WIDTH, load, scale, store, zeros
from bigsar.kernels.linear_prediction import check_rows
from bigsar.kernels.residual import subtract_from_measured

_GROUP = 4
# A frame is worked through in blocks of this many lines and strips of this many bytes, which stay in cache.
_BLOCK, _STRIP = 32, 8192

_Groups = tuple[np.ndarray, np.ndarray, Real]
"""A matrix by groups of rows: where each group's entries start, their columns, and their four weights."""


class PulseSampling:
    """A `matrix` S of (pulse, line), whose weights lie near its diagonal."""

    def __init__(self, matrix: coo_array) -> None:
        self._shape, (pulses, lines) = matrix.shape, matrix.coords
        self._to_pulses, self._to_lines = _grouped(matrix), _grouped(matrix.T)

        # A block of lines can be written over once all the groups of pulses that read it have been made.
        ends = np.minimum(np.arange(0, self._shape[1], _BLOCK) + _BLOCK, self._shape[1])
        made = _furthest(lines // _BLOCK, pulses // _GROUP, ends.size)
        read = np.append(0, _furthest(pulses // _GROUP, lines, self._to_pulses[0].size))[made]
        self._schedule = np.column_stack([np.maximum(read, ends), _GROUP * made, ends]).tolist()
        # Each pulse waits in a ring of this many, until the last line that takes it has been written.
        self._waiting = int((_GROUP * made[lines // _BLOCK] - pulses).max(initial=_GROUP))

    def sample(self, lines: Complex, out: Complex) -> None:
        """Write S · lines to `out`."""
        self._check(out, lines)
        _multiply(self._to_pulses, lines, out)

    def spread(self, pulses: Complex, out: Complex) -> None:
        """Write Sᵀ · pulses to `out`."""
        self._check(pulses, out)
        _multiply(self._to_lines, pulses, out)

    def replace_by_misfit(
        self, frame: Complex, pulses: Complex, gain: float, turn: Callable[[Complex, int, float], None]
    ) -> None:
        """Replace even echoes e by gain · BᴴSᵀM(pulses − SBe), in one pass and with no array for SBe.

        M drops the samples at which `pulses` is NaN. B is `turn(rows, first line, 1)`, and Bᴴ takes −1.
        """
        self._check(pulses, frame)
        pixels = frame.shape[1]
        # The ring's last row is spare. Rows of an odd length do not compete for the same lines of the cache.
        ring = np.empty((self._waiting + 1, pixels // 16 * 16 + 24), np.complex64)
        lines, models = _addresses(frame, ring[-1]), ring[:-1].view(np.float32)
        waiting = np.resize(_addresses(ring, ring[-1])[: self._waiting], len(pulses) + _GROUP)
        turned = made = written = 0
        for to_turn, to_make, to_write in self._schedule:
            turn(frame[turned:to_turn], turned, 1.0)
            for first in range(made, to_make, most := self._waiting // _GROUP * _GROUP):
                _combine(self._to_pulses, first, stop := min(first + most, to_make), lines, waiting, pixels)
                _subtract_in_ring(pulses[first:stop].view(np.float32), models, first, np.float32(gain))
            _combine(self._to_lines, written, to_write, waiting, lines, pixels)
            turn(frame[written:to_write], written, -1.0)
            turned, made, written = to_turn, to_make, to_write

    def _check(self, pulses: Complex, lines: Complex) -> None:
        check_rows(pulses, lines.shape[1])
        check_rows(lines, pulses.shape[1])
        if (len(pulses), len(lines)) != self._shape:
            raise ValueError("the weights are for other numbers of lines and pulses")


def _grouped(matrix: coo_array) -> _Groups:
    rows, columns = matrix.shape
    padded = coo_array((matrix.data, matrix.coords), (rows + -rows % _GROUP, columns), np.float32)
    blocks = padded.tobsr((_GROUP, 1))
    blocks.sort_indices()
    return blocks.indptr.astype(np.intp), blocks.indices.astype(np.uintp), blocks.data.reshape(-1, _GROUP)


def _furthest(keys: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` keys, one more than the highest value at that key or before it."""
    highest = np.zeros(count, np.intp)
    np.maximum.at(highest, keys, values.astype(np.intp) + 1)
    return np.maximum.accumulate(highest)


def _addresses(data: Complex, spare: Complex) -> np.ndarray:
    """The address of each row. The rows that fill up the last group go to `spare`."""
    return np.append(data.ctypes.data + data.strides[0] * np.arange(len(data)), [spare.ctypes.data] * _GROUP)


def _multiply(matrix: _Groups, source: Complex, out: Complex) -> None:
    spare = np.empty(out.shape[1], np.complex64)
    _combine(matrix, 0, len(out), _addresses(source, spare), _addresses(out, spare), out.shape[1])


@kernel
def _combine(
    matrix: _Groups, first: int, stop: int, sources: np.ndarray, targets: np.ndarray, pixels: int
) -> None:
    """Make the groups of rows from row `first` to `stop`. `sources` and `targets` are the rows' addresses."""
    starts, all_columns, all_weights = matrix
    for strip in range(0, 8 * pixels, _STRIP):
        for row in range(first, stop, _GROUP):
            start, end = starts[row // _GROUP], starts[row // _GROUP + 1]
            columns, weights, out = all_columns[start:end], all_weights[start:end], targets[row:]
            for place in range(strip, min(strip + _STRIP, 8 * pixels), WIDTH):
                at = min(place, 8 * pixels - WIDTH)  # The last vector overlaps the one before.
                a = b = c = d = zeros()
                for k in range(columns.size):
                    samples = load(sources[columns[k]] + at)
                    a, b = a + scale(samples, weights[k, 0]), b + scale(samples, weights[k, 1])
                    c, d = c + scale(samples, weights[k, 2]), d + scale(samples, weights[k, 3])
                store(out[0] + at, a)
                store(out[1] + at, b)
                store(out[2] + at, c)
                store(out[3] + at, d)


@kernel
def _subtract_in_ring(pulses: Real, ring: Real, first: int, gain: np.float32) -> None:
    for k in range(len(pulses)):
        subtract_from_measured(pulses[k], ring[(first + k) % len(ring)], gain)
