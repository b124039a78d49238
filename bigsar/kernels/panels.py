"""Kernels for frames stored as *panels*: all lines of the first eight pixels, then of the next eight.

A panel's columns lie side by side in one vector a line, so their FFTs run in place with nothing to gather.
Spectra stay in digit-reversed order. Such an array keeps the frame's shape, which then says only its size, so
that whatever treats each sample alone works on it unchanged.
"""

import math

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.butterflies import assemble, decimate
from bigsar.kernels.jit import inlined_kernel, kernel
from bigsar.kernels.lanes import (
    LANES,
    WIDTH,
    Vector,
    address_of,
    filled,
    imaginary_parts,
    load,
    prefetch,
    real_parts,
    scale,
    store,
    transpose,
    turn,
    weighted,
)
from bigsar.kernels.residual import subtract_from_measured

RUN = 32
"""Along a row, phases follow by multiplication from seeds that are this many pixels apart."""


def to_panels(frame: Complex, out: Complex, reverse: bool = False) -> Complex:
    """Copy a frame into panels. With `reverse`, line n goes to line −n."""
    _copy(_checked(frame, out), out, reverse, True)
    return out


def from_panels(panels: Complex, out: Complex, reverse: bool = False) -> Complex:
    """The inverse of `to_panels`."""
    _copy(_checked(out, panels), panels, reverse, False)
    return out


def _checked(frame: Complex, panels: Complex) -> Complex:
    """The kernels use raw addresses, which nothing else would check."""
    plain = all(each.dtype == np.complex64 and each.flags.c_contiguous for each in (frame, panels))
    if not plain or frame.shape != panels.shape or frame.shape[1] % LANES:
        raise ValueError("panels need contiguous complex64 frames of one shape, a multiple of 8 wide")
    return frame


@kernel
def _copy(frame: Complex, panels: Complex, reverse: bool, into_panels: bool) -> None:
    lines, rows, columns = len(frame), address_of(frame), address_of(panels)
    for first in range(0, lines, 32):
        for panel in range(frame.shape[1] // LANES):
            for line in range(first, min(first + 32, lines)):
                natural = rows + line * frame.strides[0] + panel * WIDTH
                stored = columns + (panel * lines + (lines - line if reverse and line else line)) * WIDTH
                prefetch(stored + 2 * lines * WIDTH)
                prefetch(natural + 4 * WIDTH)
                store(stored if into_panels else natural, load(natural if into_panels else stored))


@kernel
def transform_panels(
    model: Real, measured: Real, radices: np.ndarray, twiddles: Complex, to_lines: bool, to_spectrum: bool
) -> None:
    """Take each column of a frame's float view from its spectrum `to_lines`, or from those `to_spectrum`.

    Each is a forward FFT. With both, the lines are replaced in between by `measured` minus them, or by zero
    where that is NaN.
    """
    size, gain = 2 * LANES * twiddles.size, np.float32(1 / math.sqrt(twiddles.size))
    for first in range(0, model.size, size):
        panel = address_of(model) + 4 * first
        if to_lines:
            assemble(panel, radices, twiddles, gain)
        if to_lines and to_spectrum:
            subtract_from_measured(measured[first : first + size], model[first : first + size], np.float32(1))
        if to_spectrum:
            decimate(panel, radices, twiddles, gain, None)


@kernel
def transform_rows(
    data: Complex,
    seeds: Complex,
    row_gains: Complex,
    gains: Real,
    radices: np.ndarray,
    twiddles: Complex,
    natural: np.ndarray,
    places: np.ndarray,
    room: Complex,
) -> None:
    """Multiply each row by phasors, take its FFT, and multiply it by phasors again and by its gain.

    `seeds` is (before or after, group of eight rows, run of pixels, 3, row): the run's first phasor, the
    factor to the next, and the factor by which that changes. `gains` is (before or after, pixel). `places`
    says whether the FFT is forward or inverse, and `natural` has those bytes in order. `room` holds 16 rows.
    """
    lines, pixels = data.shape
    work, table, pitch = address_of(room), address_of(natural), lines * LANES
    gain = np.float32(1 / math.sqrt(pixels))
    result, one = work + pixels * WIDTH, filled(1.0)
    for group in range(lines // LANES):
        start, phasors = (
            address_of(data) + group * LANES * WIDTH,
            address_of(seeds) + group * seeds.strides[1],
        )
        for k in range(0, pixels, LANES):
            transpose(start + k * pitch, table, work + k * WIDTH, WIDTH)
        # The next group is fetched while the phasors keep the processor busy.
        _multiply(work, natural, phasors, one, gains[0], work, start + LANES * WIDTH, pitch)
        decimate(work, radices, twiddles, gain, None)
        weights = real_parts(load(address_of(row_gains) + group * WIDTH))
        _multiply(work, places, phasors + seeds.strides[0], weights, gains[1], result, start, pitch)
        for k in range(0, pixels, LANES):
            transpose(result + k * WIDTH, table, start + k * pitch, WIDTH)


@inlined_kernel
def _multiply(
    source: int,
    places: np.ndarray,
    seeds: int,
    weights: Vector,
    gains: Real,
    target: int,
    ahead: int,
    pitch: int,
) -> None:
    for first in range(0, gains.size, RUN):
        phasor, step, bend = weighted(load(seeds), weights), load(seeds + WIDTH), load(seeds + 2 * WIDTH)
        seeds += 3 * WIDTH
        for k in range(first, first + RUN):
            prefetch(ahead + (k & -LANES) * pitch + (k & (LANES - 1)) * WIDTH)
            value = scale(load(source + places[np.uintp(k)]), gains[np.uintp(k)])
            store(target + k * WIDTH, _times(phasor, value))
            phasor, step = _times(phasor, step), _times(bend, step)


@inlined_kernel
def _times(a: Vector, b: Vector) -> Vector:
    return weighted(a, real_parts(b)) + weighted(turn(a, 1.0), imaginary_parts(b))
