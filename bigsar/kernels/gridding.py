"""Sums of plane waves between two sets of scattered points in a plane: a non-uniform FFT of type 3.

Each set is spread onto a grid, or read from it, with the "exponential of semicircle" kernel of Barnett,
Magland and af Klinteberg (2019). The error is about −55 dB.
"""

import math

import numpy as np
from scipy.fft import next_fast_len

from bigsar.arrays import Complex, Real, scratch
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.jit import kernel
from bigsar.kernels.patches import add_patch, sum_patch
from bigsar.kernels.phase import rotate

_OVERSAMPLING, _WIDTH, _STEPS = 1.7, 4, 2048
_SHARPNESS = 0.97 * math.pi * _WIDTH * (1 - 0.5 / _OVERSAMPLING)


def _tables() -> tuple[Real, Real]:
    """The kernel's four taps at each fraction of a cell; and one over its transform, up to half a cycle."""
    distances = (np.arange(_STEPS)[:, None] + 0.5) / _STEPS + 1 - np.arange(_WIDTH)
    taps = np.exp(_SHARPNESS * (np.sqrt(1 - (2 * distances / _WIDTH) ** 2) - 1))
    cycles = (np.arange(_STEPS) + 0.5) / _STEPS / 2
    some = np.s_[16::32]
    spectrum = np.cos(2 * np.pi * np.outer(cycles, distances[some])) @ taps[some].ravel() / len(taps[some])
    return taps.astype(np.float32), (1 / spectrum).astype(np.float32)


_TAPS, _CORRECTION = _tables()


def grid_shape(reaches: Real, bands: Real) -> tuple[int, int]:
    """Size the grid for places within ±`reaches`, and wavenumbers within ±`bands` of their centre."""
    cells = _OVERSAMPLING * (2 * _OVERSAMPLING * reaches * bands / np.pi + _WIDTH + 2)
    lines, pixels = (4 * next_fast_len(math.ceil(count / 4), real=True) for count in cells)
    return lines, pixels


def spectrum_box(directions: Real, wavenumbers: Real) -> tuple[Real, Real]:
    """The centre and the half-widths of all wavenumbers[j] · directions[:, p]."""
    ends = directions[..., None] * wavenumbers[[0, -1]]
    low, high = ends.min(axis=(1, 2)), ends.max(axis=(1, 2))
    return (low + high) / 2, np.maximum((high - low) / 2, 1e-9)


class PlaneWaves:
    """waves[p, j] = Σ values[i] · exp(j · wavenumbers[j] · directions[:, p] · places[:, i])."""

    def __init__(self, places: Real, directions: Real, wavenumbers: Real) -> None:
        """`places` is (2, …), and `values` have its other axes."""
        centre, bands = spectrum_box(directions, wavenumbers)
        flat = places.reshape(2, -1)
        reaches = np.maximum(flat.max(axis=1), -flat.min(axis=1))
        self._shape = grid_shape(reaches, bands)
        self._shapes = places.shape[1:], (directions.shape[1], wavenumbers.size)
        lengths, cell = np.array(self._shape), np.pi / (_OVERSAMPLING * bands)
        self._places = (flat / cell[:, None] + lengths[:, None] / 2).astype(np.float32)
        self._carrier = np.ones(flat.shape[1], np.complex64)
        ones = np.ones(flat.shape[1], np.float32)
        rotate(self._carrier[None], np.array([[0, 0.5 / np.pi, 0, 0, 0]]), centre @ flat, ones, ones, 1.0)
        self._waves = np.empty((3, math.prod(self._shapes[1])), np.float32)
        per_cell = cell[:, None] / (2 * np.pi)
        _locate(
            directions * per_cell, centre * per_cell[:, 0], wavenumbers, lengths, _CORRECTION, self._waves
        )
        # Alternating signs put the origin of both grids at their middle.
        self._signs = [(1 - 2 * (np.arange(n) % 2)).astype(np.float32) for n in self._shape]
        self._gains = [
            signs
            * _CORRECTION[np.minimum(np.abs(np.arange(n) - n // 2) * 2 * _STEPS // n, _STEPS - 1)]
            * n**0.5
            for signs, n in zip(self._signs, self._shape, strict=True)
        ]
        half = math.ceil(reaches[1] / cell[1]) + _WIDTH // 2 + 1
        self._columns = slice(self._shape[1] // 2 - half, self._shape[1] // 2 + half)

    def forward(self, values: Complex) -> Complex:
        grid = self._zeros()
        _spread(self._places, values.ravel() * self._carrier, _TAPS, grid.view(np.float32))
        _scale(grid.view(np.float32), *self._gains)
        fft_in_place(grid[:, self._columns], 0, inverse=True)
        fft_in_place(grid, 1, inverse=True)
        _scale(grid.view(np.float32), *self._signs)
        return (_gather(self._waves, _TAPS, grid.view(np.float32)) * self._waves[2]).reshape(self._shapes[1])

    def adjoint(self, waves: Complex) -> Complex:
        grid = self._zeros()
        _spread(self._waves, waves.ravel() * self._waves[2], _TAPS, grid.view(np.float32))
        _scale(grid.view(np.float32), *self._signs)
        fft_in_place(grid, 1)
        fft_in_place(grid[:, self._columns], 0)
        _scale(grid.view(np.float32), *self._gains)
        return (_gather(self._places, _TAPS, grid.view(np.float32)) * self._carrier.conj()).reshape(
            self._shapes[0]
        )

    def _zeros(self) -> Complex:
        grid = scratch("gridding", math.prod(self._shape)).reshape(self._shape)
        grid[...] = 0
        return grid


@kernel
def _locate(
    directions: Real, centre: Real, wavenumbers: Real, lengths: np.ndarray, correction: Real, out: Real
) -> None:
    """Each wave's place on the grid, and the gain that undoes the other side's kernel."""
    for p in range(directions.shape[1]):
        for j in range(wavenumbers.size):
            at, gain = np.uintp(p * wavenumbers.size + j), np.float32(1)
            for axis in range(2):
                cycles = directions[axis, p] * wavenumbers[j] - centre[axis]
                if not abs(cycles) * 2 * _STEPS < correction.size:
                    raise ValueError("gridding needs every wave to lie inside the grid's band")
                out[axis, at] = (cycles + 0.5) * lengths[axis]
                gain *= correction[np.uintp(abs(cycles) * 2 * _STEPS)]
            out[2, at] = gain


@kernel
def _scale(grid: Real, by_line: Real, by_pixel: Real) -> None:
    both = np.repeat(by_pixel, 2)
    for i in range(grid.shape[0]):
        row, gain = grid[i], by_line[i]
        for j in range(row.size):
            row[j] *= gain * both[j]


@kernel
def _check_arrays(places: Real, count: int, taps: Real, grid: Real) -> None:
    """Patches are reached through raw addresses, so refuse whatever would take one outside its array."""
    if taps.shape != (_STEPS, _WIDTH) or taps.strides != (4 * _WIDTH, 4):
        raise ValueError("gridding needs the contiguous float32 table of its own taps")
    if grid.itemsize != 4 or grid.strides[1] != 4:
        raise ValueError("gridding needs the float32 view of a complex64 grid whose samples are adjacent")
    if places.shape[0] < 2 or places.shape[1] != count:
        raise ValueError("gridding needs a line and a pixel for each value")
    for axis, length in enumerate((grid.shape[0], grid.shape[1] // 2)):
        row, end, inside = places[axis], np.float32(length - _WIDTH // 2), 0
        for n in range(count):  # NaN fails both comparisons.
            inside += (row[n] >= np.float32(1)) & (row[n] < end)
        if inside != count:
            raise ValueError("gridding needs every point's 4 × 4 patch to lie inside the grid")


@kernel
def _cell(place: np.float32) -> tuple[np.uintp, np.uintp]:
    """The first of the four cells that a point touches, and the row of its taps."""
    fine = np.uintp(np.int64(place * np.float32(_STEPS)))
    return fine // np.uintp(_STEPS) - np.uintp(1), fine % np.uintp(_STEPS)


@kernel
def _spread(places: Real, values: Complex, taps: Real, grid: Real) -> None:
    """Add each value to the patch of the grid around its place."""
    _check_arrays(places, values.size, taps, grid)
    start, pitch, table = np.intp(grid.ctypes.data), grid.strides[0], np.intp(taps.ctypes.data)
    for n in range(values.size):
        (line, down), (pixel, across) = _cell(places[0, n]), _cell(places[1, n])
        add_patch(
            start + np.intp(line) * pitch + 8 * np.intp(pixel),
            pitch,
            table + 16 * np.intp(down),
            table + 16 * np.intp(across),
            values[n],
        )


@kernel
def _gather(places: Real, taps: Real, grid: Real) -> Complex:
    """The transpose of `_spread`."""
    _check_arrays(places, places.shape[1], taps, grid)
    values = np.empty(places.shape[1], np.complex64)
    start, pitch, table = np.intp(grid.ctypes.data), grid.strides[0], np.intp(taps.ctypes.data)
    for n in range(values.size):
        (line, down), (pixel, across) = _cell(places[0, n]), _cell(places[1, n])
        values[n] = sum_patch(
            start + np.intp(line) * pitch + 8 * np.intp(pixel),
            pitch,
            table + 16 * np.intp(down),
            table + 16 * np.intp(across),
        )
    return values
