"""Interpolating a complex image whose spectrum is off centre, by an amount that changes from place to place.

The taps are moved to the spectrum, and not the spectrum to the taps. So a value depends only on the samples
around it, and not on where their window starts.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.interpolation import kaiser_sinc
from bigsar.kernels.jit import inlined_kernel, kernel
from bigsar.kernels.lanes import (
    LANES,
    WIDTH,
    Vector,
    address_of,
    imaginary_parts,
    load,
    real_parts,
    scale,
    store,
    store_sum,
    turn,
    weighted,
    zeros,
)

RUN = 64
"""The spectrum's centre is given once for this many pixels of each line."""
MARGIN = 16
"""No interpolator reaches more samples than this on either side."""
# Places are rounded to this fraction of a sample, and centres to this fraction of the sampling rate.
_STEPS, _CENTRES = 1024, 256
# The widest band that each interpolator passes, its taps and its Kaiser window's β. Phases are kept to about
# −45 dB, and mean intensities to 2%.
_FOR_PHASE = ((0.8, 16, 5.0), (1.0, 32, 4.0))
_FOR_INTENSITY = ((0.7, 8, 3.0), (1.0, 16, 3.5))


class Taps(NamedTuple):
    """An interpolator along one axis."""

    weights: Real  # (fraction, 2·tap): each twice, for I and Q
    phasors: Complex  # (centre, tap): what moves them to that frequency


@cache
def _taps(count: int, beta: float) -> Taps:
    offsets = np.arange(count) - (count // 2 - 1)
    weights = kaiser_sinc(offsets - np.arange(_STEPS)[:, None] / _STEPS, count / 2, beta)
    weights = np.repeat(weights, 2, axis=1)
    phasors = np.exp(-2j * np.pi * np.outer(np.arange(_CENTRES) / _CENTRES, offsets))
    return Taps(weights.astype(np.float32), phasors.astype(np.complex64))


def taps_for(band: float, keeps_phase: bool) -> Taps:
    """For a spectrum that fills this share of the sampling rate."""
    return next(
        _taps(count, beta)
        for widest, count, beta in (_FOR_PHASE if keeps_phase else _FOR_INTENSITY)
        if band <= widest
    )


class Window(NamedTuple):
    """Some lines and pixels of an image, without any Doppler ramp. Its first pixel starts a `RUN`."""

    samples: Complex  # with `MARGIN` more on all sides, and `LANES` more again on the right
    rows: np.ndarray  # where in `samples` each line is, since each burst has margins of its own
    centres: Real  # (2, line, run): cycles a line and cycles a pixel, not wrapped


@inlined_kernel
def _tuned(taps: Taps, place: float, centre: float, out: int) -> tuple[int, float]:
    """Store the taps for a place at the address `out`.

    Returns the first sample that they apply to, and the turns by which their sum must yet be rotated.
    """
    rounded, frequency, count = (
        math.floor(place * _STEPS + 0.5),
        math.floor(centre * _CENTRES + 0.5),
        taps.phasors.shape[1],
    )
    weights = address_of(taps.weights) + 8 * count * (rounded & _STEPS - 1)
    phasors = address_of(taps.phasors) + 8 * count * (frequency & _CENTRES - 1)
    for k in range(0, 8 * count, WIDTH):
        store(out + k, weighted(load(weights + k), load(phasors + k)))
    sample = rounded // _STEPS
    return sample - (count // 2 - 1), (place - sample) * frequency / _CENTRES


@inlined_kernel
def _filtered(source: int, step: int, taps: Complex, count: int) -> Vector:
    """Σₜ taps[t] · the vector at source + t·step, for an even `count` of taps."""
    a, b, c, d = zeros(), zeros(), zeros(), zeros()
    for t in range(0, count, 2):
        one, other = load(source + t * step), load(source + (t + 1) * step)
        a, b = a + scale(one, taps[t].real), b + scale(one, taps[t].imag)
        c, d = c + scale(other, taps[t + 1].real), d + scale(other, taps[t + 1].imag)
    return a + c + turn(b + d, np.float32(1))


@inlined_kernel
def _checked(window: Window) -> tuple[int, int]:
    """The window's lines and pixels. The kernels use raw addresses, which nothing else would check."""
    samples, rows, centres = window
    pixels = samples.shape[1] - 2 * MARGIN - LANES
    if samples.strides[1] != 8 or centres.shape[1] != rows.size or centres.shape[2] * RUN < pixels:
        raise ValueError("a window needs adjacent complex64 samples, and a centre for each run of them")
    for row in rows:
        if not MARGIN <= row < len(samples) - MARGIN:
            raise ValueError("a window needs a margin around each of its lines")
    return rows.size, pixels


@kernel
def interpolate(
    window: Window,
    down: Taps,
    across: Taps,
    origin: tuple[int, int],
    lines: Real,
    pixels: Real,
    turns: Real,
    values: Complex,
) -> None:
    """Fill `values` with the image at fractional indices, and with NaN beyond the window at `origin`.

    Each is yet to be rotated by an angle that is added to its `turns`.
    """
    height, width = _checked(window)
    samples, rows, centres = window
    if not (values.shape == lines.shape and values.strides == (8 * lines.shape[1], 8)):
        raise ValueError("interpolating needs a contiguous complex64 value for each place")
    pitch = samples.strides[0]
    vertical, horizontal = np.empty(2 * MARGIN, np.complex64), np.empty(2 * MARGIN, np.complex64)
    for i in range(lines.shape[0]):
        for j in range(lines.shape[1]):
            line, pixel = lines[i, j] - origin[0], pixels[i, j] - origin[1]
            if not (0 <= line + 0.5 < height and 0 <= pixel + 0.5 < width):
                values[i, j] = complex(np.nan, np.nan)
                continue
            own, run = int(line + 0.5), int(pixel + 0.5) // RUN
            top, first = _tuned(down, line, centres[0, own, run], address_of(vertical))
            left, second = _tuned(across, pixel, centres[1, own, run], address_of(horizontal))
            corner, total = (
                address_of(samples) + (rows[own] + top - own) * pitch + 8 * (left + MARGIN),
                zeros(),
            )
            for k in range(0, 8 * across.phasors.shape[1], WIDTH):
                part, taps = (
                    _filtered(corner + k, pitch, vertical, down.phasors.shape[1]),
                    load(address_of(horizontal) + k),
                )
                total = total + weighted(part, real_parts(taps))
                total = total + weighted(turn(part, np.float32(1)), imaginary_parts(taps))
            store_sum(address_of(values) + 8 * (i * lines.shape[1] + j), total)
            turns[i, j] += first + second


@kernel
def oversampled_power(
    window: Window, down: Taps, across: Taps, top: int, left: int, factors: tuple[int, int], power: Real
) -> None:
    """Fill `power` with the intensity from line `top` and pixel `left` on, at `factors` places a sample.

    Those are the centres of its equal parts.
    """
    height, width = _checked(window)
    samples, rows, centres = window
    lines, pixels = power.shape[0] // factors[0], power.shape[1] // factors[1]
    if top < 0 or left < 0 or top + lines > height or left + pixels > width:
        raise ValueError("oversampling needs a part of the window")
    taps, pitch, reach = np.zeros(2 * MARGIN, np.complex64), samples.strides[0], across.phasors.shape[1] // 2
    between, result = np.zeros(samples.shape[1] + LANES, np.complex64), np.empty(RUN + LANES, np.complex64)
    first, stop = (left - reach, left + pixels + reach) if factors[1] > 1 else (left, left + pixels)
    for i in range(lines * factors[0]):
        line = top + i // factors[0]
        source = address_of(samples) + rows[line] * pitch + 8 * MARGIN
        if factors[0] > 1:
            offset, tuned, above = (i % factors[0] + 0.5) / factors[0] - 0.5, np.nan, 0
            for run in range(first // RUN, (stop - 1) // RUN + 1):
                centre = centres[0, line, min(max(run, 0), centres.shape[2] - 1)]
                if not abs(centre - tuned) < 1e-12:
                    above, turns = _tuned(down, offset, centre, address_of(taps))
                    phasor, tuned = np.complex64(np.exp(2j * np.pi * turns)), centre
                    for t in range(taps.size):
                        taps[t] *= phasor
                for j in range(max(run * RUN, first), min((run + 1) * RUN, stop), LANES):
                    vector = _filtered(source + above * pitch + 8 * j, pitch, taps, down.phasors.shape[1])
                    store(address_of(between) + 8 * (MARGIN + j), vector)
            source = address_of(between) + 8 * MARGIN
        if factors[1] == 1:
            row, out = (
                between[MARGIN + left :] if factors[0] > 1 else samples[rows[line], MARGIN + left :],
                power[i],
            )
            for j in range(pixels):
                out[j] = np.float64(row[j].real) ** 2 + np.float64(row[j].imag) ** 2
            continue
        for run in range(left // RUN, (left + pixels - 1) // RUN + 1):
            start = max(run * RUN, left)
            count = min((run + 1) * RUN, left + pixels) - start
            for part in range(factors[1]):
                offset = (part + 0.5) / factors[1] - 0.5
                before = _tuned(across, offset, centres[1, line, run], address_of(taps))[0]
                for j in range(0, count, LANES):
                    store(
                        address_of(result) + 8 * j,
                        _filtered(source + 8 * (start + before + j), 8, taps, 2 * reach),
                    )
                out = power[i, (start - left) * factors[1] + part :]
                for j in range(count):
                    out[j * factors[1]] = np.float64(result[j].real) ** 2 + np.float64(result[j].imag) ** 2
