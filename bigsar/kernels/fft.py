"""Unitary FFTs of many rows or columns, in place.

Eight transforms run side by side in the lanes of one vector, by decimation in frequency in a buffer
that stays in cache. On whole frames that is two to three times as fast as scipy.fft, whose wheels use
narrow vectors and fetch columns without prefetching. ducc0 and FFTW are slow on columns too, and copyleft.
"""

import math

import numpy as np
import scipy.fft

from bigsar.arrays import Complex, scratch
from bigsar.kernels.butterflies import decimate, plan_fft
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import LANES, WIDTH, address_of, load, move, prefetch, store, transpose
from bigsar.kernels.switches import SCIPY_FFT

# Columns are fetched this many vectors at a time, from this many rows ahead.
_STRIP, _AHEAD = 8, 10
# Longer columns than this take half as many, or their buffer would leave the cache.
_LONG = 8000
_LANE_NUMBERS = np.arange(LANES)


def fft_in_place(data: Complex, axis: int, inverse: bool = False) -> None:
    """Transform a matrix along `axis`. Lengths with a prime factor above 13 go to scipy."""
    length = data.shape[axis]
    plan = None if SCIPY_FFT else plan_fft(length)
    if plan is None or data.dtype != np.complex64 or not data.flags.writeable:
        data[...] = (scipy.fft.ifft if inverse else scipy.fft.fft)(data, axis=axis, norm="ortho")
        return
    radices, twiddles, places = plan
    strip = 1 if axis else _STRIP if length <= _LONG else _STRIP // 2
    buffer = scratch("fft", (strip * (length + 1) + 1 + radices[0]) * LANES)
    if data.shape[1 - axis] < LANES:
        buffer[...] = 0  # Idle lanes would run on whatever was there, slowly if that is subnormal.
    work = -(-buffer.ctypes.data // WIDTH) * WIDTH
    layout = data.ctypes.data, data.strides[axis], data.strides[1 - axis], data.shape[1 - axis]
    spare = work + strip * (length + 1) * WIDTH if radices[0] > 5 else None
    _transform(
        *layout, _LANE_NUMBERS * layout[2], work, spare, strip, radices, twiddles, places[int(inverse)]
    )


@kernel
def _transform(
    data: int,
    step: int,
    lane_step: int,
    count: int,
    offsets: np.ndarray,
    work: int,
    spare: int | None,
    strip: int,
    radices: np.ndarray,
    twiddles: Complex,
    places: np.ndarray,
) -> None:
    """Transform `count` sequences that start `lane_step` bytes apart and advance by `step`.

    `offsets` are those of eight sequences from the first.
    """
    length, done = places.size, 0
    pitch = (length + 1) * WIDTH
    gain = np.float32(1 / math.sqrt(length))
    rows, outputs = address_of(offsets), address_of(places)
    while done < count:
        start = data + done * lane_step
        # Neighbouring columns already form vectors, and rows do once transposed. What is left over
        # moves one value at a time.
        vectors = min((count - done) // LANES, strip) if lane_step == 8 else 0
        lanes = vectors * LANES if vectors else min(count - done, LANES)
        transposed = length // LANES * LANES if step == 8 and lanes == LANES and not vectors else 0
        if vectors:
            for k in range(length):
                source = start + k * step
                prefetch(source + _AHEAD * step)
                for v in range(vectors):
                    prefetch(source + _AHEAD * step + (v + 1) * WIDTH - 1)
                    store(work + v * pitch + k * WIDTH, load(source + v * WIDTH))
            for v in range(vectors):
                decimate(work + v * pitch, radices, twiddles, gain, spare)
            for k in range(length):
                target = start + k * step
                prefetch(target + _AHEAD * step)
                for v in range(vectors):
                    prefetch(work + v * pitch + places[min(k + _AHEAD, length - 1)])
                    prefetch(target + _AHEAD * step + (v + 1) * WIDTH - 1)
                    store(target + v * WIDTH, load(work + v * pitch + places[k]))
        else:
            for k in range(0, transposed, LANES):
                transpose(start + 8 * k, rows, work + k * WIDTH, WIDTH)
            for k in range(transposed, length):
                for lane in range(lanes):
                    move(start + k * step + offsets[lane], work + k * WIDTH + 8 * lane)
            decimate(work, radices, twiddles, gain, spare)
            for k in range(0, transposed, LANES):
                transpose(work, outputs + k * places.itemsize, start + 8 * k, lane_step)
            for k in range(transposed, length):
                for lane in range(lanes):
                    move(work + places[k] + 8 * lane, start + k * step + offsets[lane])
        done += lanes
