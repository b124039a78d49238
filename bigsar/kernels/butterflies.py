"""The FFT of eight sequences that lie side by side in the lanes of consecutive vectors, in place.

`decimate` takes them in natural order and leaves them in digit-reversed order. `assemble` is its transpose:
the same forward transform, from digit-reversed order to natural order.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Complex
from bigsar.kernels.jit import inlined_kernel, inner_kernel
from bigsar.kernels.lanes import WIDTH, Vector, load, scale, store, turn, zeros

# Sub-transforms of at most this length are finished one at a time, in the first-level cache.
_CACHED_LENGTH = 320

_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_25, _SIN_25 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)


class FftPlan(NamedTuple):
    """What transforms of one length need."""

    radices: np.ndarray
    twiddles: Complex  # the roots of unity
    places: np.ndarray  # the byte at which each output ends up: of the forward transform, and of the inverse


@lru_cache(maxsize=16)
def plan_fft(length: int) -> FftPlan | None:
    """None for a length with a prime factor above 13."""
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
    return FftPlan(np.array(radices, np.intp), twiddles, np.stack([places, np.roll(places[::-1], 1)]))


@inner_kernel
def decimate(work: int, radices: np.ndarray, twiddles: Complex, gain: np.float32, spare: int | None) -> None:
    """Transform the vectors at `work` by decimation in frequency, depth first.

    A radix above 5 needs the address of as many `spare` vectors. With None, its code is not even compiled.
    """
    length, leaf = twiddles.size, _leaf(twiddles.size, radices)
    for first in range(0, length, leaf):
        address, span = work + first * WIDTH, length
        for stage in range(radices.size - 1):
            radix = radices[stage]
            if span <= leaf or first % span == 0:
                if radix <= 5:
                    _butterflies(address, max(span, leaf), span, radix, twiddles)
                elif spare is not None:
                    _prime_butterflies(address, max(span, leaf), span, radix, twiddles, spare)
            span //= radix
        _finish(address, leaf, span, gain)


@inner_kernel
def assemble(work: int, radices: np.ndarray, twiddles: Complex, gain: np.float32) -> None:
    """Transform the vectors at `work` by decimation in time. No radix may be above 5."""
    length, leaf = twiddles.size, _leaf(twiddles.size, radices)
    for stop in range(leaf, length + 1, leaf):
        span = radices[-1]
        _finish(work + (stop - leaf) * WIDTH, leaf, span, gain)
        for stage in range(radices.size - 2, -1, -1):
            span *= radices[stage]
            total = max(span, leaf)
            if stop % total == 0:
                _transposed_butterflies(work + (stop - total) * WIDTH, total, span, radices[stage], twiddles)


@inlined_kernel
def _leaf(length: int, radices: np.ndarray) -> int:
    for radix in radices:
        if length > _CACHED_LENGTH:
            length //= radix
    return length


@inner_kernel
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


@inlined_kernel
def _twiddled(value: Vector, twiddle: np.complex64) -> Vector:
    return scale(value, twiddle.real) + turn(value, twiddle.imag)


@inner_kernel
def _prime_butterflies(work: int, total: int, span: int, radix: int, twiddles: Complex, held: int) -> None:
    """As `_butterflies`, for any odd radix. Sentinel-1's sampling rates are in ratios with 7, 11 and 13."""
    part, half = span // radix, radix // 2
    gap, stride = part * WIDTH, twiddles.size // span
    roots = twiddles[:: twiddles.size // radix]
    for block in range(work, work + total * WIDTH, span * WIDTH):
        for k in range(part):
            p = block + k * WIDTH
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
                store(p + n * gap, _twiddled(even + odd, twiddles[n * k * stride]))
                store(p + (radix - n) * gap, _twiddled(even - odd, twiddles[(radix - n) * k * stride]))


@inlined_kernel
def _of_three(a: Vector, b: Vector, c: Vector) -> tuple[Vector, ...]:
    even, odd = a + scale(b + c, -0.5), turn(b - c, -_SIN_3)
    return a + (b + c), even + odd, even - odd


@inlined_kernel
def _of_four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    odd = turn(b - d, -1.0)
    return (a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd


@inlined_kernel
def _of_five(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> tuple[Vector, ...]:
    even = a + scale(b + e, _COS_5) + scale(c + d, _COS_25)
    odd = turn(b - e, -_SIN_5) + turn(c - d, -_SIN_25)
    second_even = a + scale(b + e, _COS_25) + scale(c + d, _COS_5)
    second_odd = turn(b - e, -_SIN_25) + turn(c - d, _SIN_5)
    return a + (b + e) + (c + d), even + odd, second_even + second_odd, second_even - second_odd, even - odd


def _stage(before: bool) -> Callable[[int, int, int, int, Complex], None]:
    """Make the kernel of one stage of radix 3, 4 or 5, which applies its twiddles `before` or after."""

    @inlined_kernel
    def take(address: int, twiddle: np.complex64) -> Vector:
        return _twiddled(load(address), twiddle) if before else load(address)

    @inlined_kernel
    def put(address: int, value: Vector, twiddle: np.complex64) -> None:
        store(address, value if before else _twiddled(value, twiddle))

    @inner_kernel
    def butterflies(work: int, total: int, span: int, radix: int, twiddles: Complex) -> None:
        """Relate each transform of length `span`, among `total` vectors, to `radix` shorter ones."""
        part = span // radix
        gap, stride, blocks = part * WIDTH, twiddles.size // span, total // span
        for k in range(part):
            power, first = np.uintp(k * stride), work + k * WIDTH
            w1, w2 = twiddles[power], twiddles[power + power]
            if radix == 3:
                for block in range(blocks):
                    p = first + block * span * WIDTH
                    a, b, c = _of_three(load(p), take(p + gap, w1), take(p + 2 * gap, w2))
                    store(p, a)
                    put(p + gap, b, w1)
                    put(p + 2 * gap, c, w2)
                continue
            w3 = twiddles[power + power + power]
            if radix == 4:
                for block in range(blocks):
                    p = first + block * span * WIDTH
                    a, b, c, d = _of_four(
                        load(p), take(p + gap, w1), take(p + 2 * gap, w2), take(p + 3 * gap, w3)
                    )
                    store(p, a)
                    put(p + gap, b, w1)
                    put(p + 2 * gap, c, w2)
                    put(p + 3 * gap, d, w3)
                continue
            w4 = twiddles[power + power + power + power]
            for block in range(blocks):
                p = first + block * span * WIDTH
                a, b, c = load(p), take(p + gap, w1), take(p + 2 * gap, w2)
                a, b, c, d, e = _of_five(a, b, c, take(p + 3 * gap, w3), take(p + 4 * gap, w4))
                store(p, a)
                put(p + gap, b, w1)
                put(p + 2 * gap, c, w2)
                put(p + 3 * gap, d, w3)
                put(p + 4 * gap, e, w4)

    return butterflies


_butterflies, _transposed_butterflies = _stage(before=False), _stage(before=True)
