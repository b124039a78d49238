"""Sinc interpolation of periodic rows onto evenly spaced places, and its exact transpose."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.jit import kernel
from bigsar.operators.lanes import LANES, WIDTH, load, load_repeated, store, store_sum, weighted

# A radar's band fills up to 93% of the sampling rate, and it takes this many taps to pass that to 1%.
_TAPS, _KAISER_BETA = 32, 4.0
# Places are rounded to this fraction of a sample.
_STEPS = 512


def _weights() -> Real:
    """For each fraction, the taps between a vector of zeros on each side; each twice, for I and Q."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_STEPS)[:, None] / _STEPS
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    padded = np.pad(np.sinc(distance) * taper, ((0, 0), (LANES, LANES)))
    return np.repeat(padded, 2, axis=1).astype(np.float32)


_WEIGHTS = _weights()


def resample(rows: Complex, start: Real, step: Real) -> None:
    """Replace rows[i, j] by row i's value at start[i] + j·step[i], for a positive step."""
    _resample(rows, start, step, _WEIGHTS, False)


def resample_transposed(rows: Complex, start: Real, step: Real) -> None:
    _resample(rows, start, step, _WEIGHTS, True)


@kernel
def _resample(rows: Complex, start: Real, step: Real, weights: Real, transposed: bool) -> None:
    pixels = rows.shape[1]
    # Holds a row unrolled over all the places that it is read at, so that no tap wraps.
    line = np.empty(int(pixels * step.max()) + _TAPS + 3 * LANES, np.complex64)
    places = np.empty(pixels, np.int32)
    base, table, pitch = np.intp(line.ctypes.data), np.intp(weights.ctypes.data) + WIDTH, weights.strides[0]
    for i in range(rows.shape[0]):
        row, whole = rows[i], np.floor(start[i])
        fraction, stride, address = (
            (start[i] - whole) * _STEPS + 0.5,
            step[i] * _STEPS,
            np.intp(row.ctypes.data),
        )
        for j in range(pixels):
            places[j] = fraction + j * stride
        first = (int(whole) - (_TAPS // 2 - 1)) % pixels
        if transposed:
            line[:] = 0
            for j in range(pixels):
                # The sums stay on one grid of vectors, and the taps slide: a load that straddles two
                # recent stores would stall.
                sample, value = places[j] // _STEPS, load_repeated(address + 8 * j)
                slide = sample % LANES
                target, taps = base + 8 * (sample - slide), table + places[j] % _STEPS * pitch - 8 * slide
                for k in range(0, 8 * _TAPS + WIDTH, WIDTH):
                    store(target + k, load(target + k) + weighted(value, load(taps + k)))
            row[:] = 0
        done = 0
        while done < line.size:
            count = min(pixels - first, line.size - done)
            wrapped, unrolled = row[first : first + count], line[done : done + count]
            if transposed:
                for j in range(count):
                    wrapped[j] += unrolled[j]
            else:
                for j in range(count):
                    unrolled[j] = wrapped[j]
            done, first = done + count, 0
        if not transposed:
            for j in range(pixels):
                source, taps = base + 8 * (places[j] // _STEPS), table + places[j] % _STEPS * pitch
                total = weighted(load(source), load(taps))
                for k in range(WIDTH, 8 * _TAPS, WIDTH):
                    total = total + weighted(load(source + k), load(taps + k))
                store_sum(address + 8 * j, total)
