"""Unitary FFTs of many rows or columns, in place.

Eight transforms run side by side in the lanes of one vector, by decimation in frequency in a buffer
that stays in cache. On whole frames that is two to three times as fast as scipy.fft, whose wheels use
narrow vectors and fetch columns without prefetching. ducc0 and FFTW are slow on columns too, and copyleft.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from bigsar.arrays import Complex, scratch
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import LANES, WIDTH, load, move, prefetch, scale, store, transpose, turn, zeros
from bigsar.kernels.switches import SCIPY_FFT

# Sub-transforms of at most this length are finished one at a time, in the first-level cache.
_CACHED_LENGTH = 320
# Columns are fetched this many vectors at a time, from this many rows ahead.
_STRIP, _AHEAD = 8, 10

_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


def fft_in_place(data: Complex, axis: int, inverse: bool = False) -> None:
    """Transform a matrix along `axis`. Lengths with a prime factor above 13 go to scipy."""
    length = data.shape[axis]
    plan = None if SCIPY_FFT else _plan(length)
    if plan is None or data.dtype != np.complex64 or not data.flags.writeable:
        data[...] = (scipy.fft.ifft if inverse else scipy.fft.fft)(data, axis=axis, norm="ortho")
        return
    radices, twiddles, places = plan
    strip = _STRIP if axis == 0 else 1
    buffer = scratch("fft", (strip * (length + 1) + 1) * LANES)
    if data.shape[1 - axis] < LANES:
        buffer[...] = 0  # Idle lanes would run on whatever was there, slowly if that is subnormal.
    work = -(-buffer.ctypes.data // WIDTH) * WIDTH
    layout = data.ctypes.data, data.strides[axis], data.strides[1 - axis], data.shape[1 - axis]
    _transform(*layout, work, strip, radices, twiddles, places[int(inverse)])


@lru_cache(maxsize=16)
def _plan(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The radices; the roots of unity; and the byte at which each output ends up, for both directions."""
    radices, rest = [], length
    for radix in (13, 11, 7, 5, 3, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        return None
    if length % 2:
        radices.append(1)  # For `_finish`.
    digits, places, span = np.arange(length), np.zeros(length, np.intp), length
    for radix in radices:
        span //= radix
        digits, digit = np.divmod(digits, radix)
        places += digit * span * WIDTH
    twiddles = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    # The inverse transform is the forward one at negative frequencies.
    return np.array(radices, np.intp), twiddles, np.stack([places, np.roll(places[::-1], 1)])


@kernel
def _transform(
    data: int,
    step: int,
    lane_step: int,
    count: int,
    work: int,
    strip: int,
    radices: np.ndarray,
    twiddles: Complex,
    places: np.ndarray,
) -> None:
    """Transform `count` sequences that start `lane_step` bytes apart and advance by `step`."""
    length, done = places.size, 0
    pitch = (length + 1) * WIDTH
    gain = np.float32(1 / math.sqrt(length))
    offsets = np.arange(LANES) * lane_step
    rows, outputs = np.intp(offsets.ctypes.data), np.intp(places.ctypes.data)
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
                _decimate(work + v * pitch, radices, twiddles, gain)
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
            _decimate(work, radices, twiddles, gain)
            for k in range(0, transposed, LANES):
                transpose(work, outputs + k * places.itemsize, start + 8 * k, lane_step)
            for k in range(transposed, length):
                for lane in range(lanes):
                    move(work + places[k] + 8 * lane, start + k * step + offsets[lane])
        done += lanes


@kernel
def _decimate(work: int, radices: np.ndarray, twiddles: Complex, gain: np.float32) -> None:
    """Transform the vectors at `work`, depth first, leaving them in digit-reversed order."""
    length = leaf = twiddles.size
    for radix in radices:
        if leaf > _CACHED_LENGTH:
            leaf //= radix
    for first in range(0, length, leaf):
        address, span = work + first * WIDTH, length
        for radix in radices[:-1]:
            if span <= leaf or first % span == 0:
                if radix > 5:
                    _prime_butterflies(address, max(span, leaf), span, radix, twiddles)
                else:
                    _butterflies(address, max(span, leaf), span, radix, twiddles)
            span //= radix
        _finish(address, leaf, span, gain)


@kernel
def _finish(work: int, total: int, radix: int, gain: np.float32) -> None:
    """The last stage, of radix 1, 2 or 4. It needs no twiddles, so it takes the gain."""
    for p in range(work, work + total * WIDTH, radix * WIDTH):
        a = load(p)
        if radix == 1:
            store(p, scale(a, gain))
        elif radix == 2:
            b = load(p + WIDTH)
            store(p, scale(a + b, gain))
            store(p + WIDTH, scale(a - b, gain))
        else:
            b, c, d = load(p + WIDTH), load(p + 2 * WIDTH), load(p + 3 * WIDTH)
            plus, minus, odd = scale(a + c, gain), scale(a - c, gain), turn(d - b, gain)
            store(p, plus + scale(b + d, gain))
            store(p + WIDTH, minus + odd)
            store(p + 2 * WIDTH, plus - scale(b + d, gain))
            store(p + 3 * WIDTH, minus - odd)


@kernel
def _put(address: int, value: np.complex64, twiddle: np.complex64) -> None:
    store(address, scale(value, twiddle.real) + turn(value, twiddle.imag))


@kernel
def _prime_butterflies(work: int, total: int, span: int, radix: int, twiddles: Complex) -> None:
    """As `_butterflies`, for any odd radix. Sentinel-1's sampling rates are in ratios with 7, 11 and 13."""
    part, half = span // radix, radix // 2
    gap, stride = part * WIDTH, twiddles.size // span
    pairs, roots = np.empty(radix * LANES, np.complex64), twiddles[:: twiddles.size // radix]
    for block in range(work, work + total * WIDTH, span * WIDTH):
        for k in range(part):
            p, held = block + k * WIDTH, np.intp(pairs.ctypes.data)
            first = whole = load(p)
            for m in range(1, half + 1):
                a, b = load(p + m * gap), load(p + (radix - m) * gap)
                store(held + m * WIDTH, a + b)
                store(held + (half + m) * WIDTH, a - b)
                whole = whole + (a + b)
            store(p, whole)
            for n in range(1, half + 1):
                even, odd, power = first, zeros(), 0
                for m in range(1, half + 1):
                    power += n - radix * (power + n >= radix)
                    even = even + scale(load(held + m * WIDTH), roots[power].real)
                    odd = odd + scale(load(held + (half + m) * WIDTH), roots[power].imag)
                odd = turn(odd, 1.0)
                _put(p + n * gap, even + odd, twiddles[n * k * stride])
                _put(p + (radix - n) * gap, even - odd, twiddles[(radix - n) * k * stride])
    pairs[0] = 0  # Else numba could free it as soon as its address has been taken.


@kernel
def _butterflies(work: int, total: int, span: int, radix: int, twiddles: Complex) -> None:
    """Split each transform of length `span`, among `total` vectors, into `radix` shorter ones."""
    part = span // radix
    gap, stride, blocks = part * WIDTH, twiddles.size // span, total // span
    for k in range(part):
        power = np.uintp(k * stride)
        w1 = twiddles[power]
        first = work + k * WIDTH
        w2 = twiddles[power + power]
        if radix == 3:
            for block in range(blocks):
                p = first + block * span * WIDTH
                a, b, c = load(p), load(p + gap), load(p + 2 * gap)
                even, odd = a + scale(b + c, -0.5), turn(b - c, -_SIN_3)
                store(p, a + (b + c))
                _put(p + gap, even + odd, w1)
                _put(p + 2 * gap, even - odd, w2)
            continue
        w3 = twiddles[power + power + power]
        if radix == 4:
            for block in range(blocks):
                p = first + block * span * WIDTH
                a, b, c, d = load(p), load(p + gap), load(p + 2 * gap), load(p + 3 * gap)
                odd = turn(b - d, -1.0)
                store(p, (a + c) + (b + d))
                _put(p + gap, (a - c) + odd, w1)
                _put(p + 2 * gap, (a + c) - (b + d), w2)
                _put(p + 3 * gap, (a - c) - odd, w3)
            continue
        w4 = twiddles[power + power + power + power]
        for block in range(blocks):
            p = first + block * span * WIDTH
            a, b, c, d, e = load(p), load(p + gap), load(p + 2 * gap), load(p + 3 * gap), load(p + 4 * gap)
            even = a + scale(b + e, _COS_5) + scale(c + d, _COS_25)
            odd = turn(b - e, -_SIN_5) + turn(c - d, -_SIN_25)
            second_even = a + scale(b + e, _COS_25) + scale(c + d, _COS_5)
            second_odd = turn(b - e, -_SIN_25) + turn(c - d, _SIN_5)
            store(p, a + (b + e) + (c + d))
            _put(p + gap, even + odd, w1)
            _put(p + 2 * gap, second_even + second_odd, w2)
            _put(p + 3 * gap, second_even - second_odd, w3)
            _put(p + 4 * gap, even - odd, w4)
