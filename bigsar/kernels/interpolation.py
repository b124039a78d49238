"""Interpolation with a Kaiser-windowed sinc: its weights, and the loops that apply them along each axis."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import LANES, WIDTH, load, load_repeated, store, store_sum, weighted

# A radar's band fills up to 93% of the sampling rate, and it takes this many taps to pass that to 1%.
_TAPS, _KAISER_BETA = 32, 4.0
# Places are rounded to this fraction of a sample.
_STEPS = 512


def kaiser_sinc(distance: Real, half_width: float, beta: float) -> Real:
    """The weight of a sample this many samples away, under a window that ends at ±`half_width`.

    A larger `beta` lowers the error, and narrows the band in which that holds.
    """
    return np.sinc(distance) * np.i0(beta * np.sqrt(1 - (distance / half_width) ** 2)) / np.i0(beta)


def tap_table(taps: int, beta: float, steps: int) -> Real:
    """Tabulate the taps for each fraction of a sample: each twice, for I and Q, between vectors of zeros."""
    distance = np.arange(taps) - (taps // 2 - 1) - np.arange(steps)[:, None] / steps
    padded = np.pad(kaiser_sinc(distance, taps / 2, beta), ((0, 0), (LANES, LANES)))
    return np.repeat(padded, 2, axis=1).astype(np.float32)


_WEIGHTS = tap_table(_TAPS, _KAISER_BETA, _STEPS)


def resample(rows: Complex, start: Real, step: Real) -> None:
    """Replace rows[i, j] by the value of the periodic row i at start[i] + j·step[i], for a positive step."""
    _resample(rows, start, step, _WEIGHTS, False)


def resample_transposed(rows: Complex, start: Real, step: Real) -> None:
    """The exact transpose of `resample`."""
    _resample(rows, start, step, _WEIGHTS, True)


@kernel
def _resample(rows: Complex, start: Real, step: Real, weights: Real, transposed: bool) -> None:
    pixels = rows.shape[1]
    # The loops below use raw addresses, which nothing else would check.
    if rows.itemsize != 8 or (pixels > 1 and rows.strides[1] != 8):
        raise ValueError("resampling needs complex64 rows whose samples are adjacent")
    if start.size != rows.shape[0] or step.size != rows.shape[0]:
        raise ValueError("resampling needs one start and one step for each row")
    if weights.shape != (_STEPS, 2 * (_TAPS + 2 * LANES)) or weights.strides != (4 * weights.shape[1], 4):
        raise ValueError("resampling needs the contiguous float32 table of its own taps")
    if not rows.size:
        return
    for i in range(step.size):  # Places are counted in int32. NaN fails each of these comparisons.
        if not (abs(start[i]) < 2.0**52 and step[i] > 0 and (pixels * step[i] + 2) * _STEPS < 2.0**31):
            raise ValueError(
                "resampling needs finite starts, and positive steps that span under 2**22 samples"
            )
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


@kernel
def filter_lines(source: Real, taps: Real, result: Real, first: int, stride: int) -> None:
    """result[n, j] += Σₜ taps[t, j] · source[first + n·stride + t, j], on the float views of complex arrays.

    Lines beyond the source count as zeros.
    """
    for n in range(result.shape[0]):
        start, out = first + n * stride, result[n]
        for t in range(max(-start, 0), min(taps.shape[0], source.shape[0] - start)):
            row, tap = source[start + t], taps[t]
            for k in range(out.size // 2):
                a, b, x, y = tap[2 * k], tap[2 * k + 1], row[2 * k], row[2 * k + 1]
                out[2 * k] += a * x - b * y
                out[2 * k + 1] += a * y + b * x
