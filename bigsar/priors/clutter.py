"""The prior with which l1's solution is refined: clutter whose power varies with place and with Doppler.

It is a relative of the prior `adaptive` that is built for a few quick steps. A sliding transform of four
lines splits each column into four Doppler bands, and the synthesis inverts it exactly. The kernels work down
the image a line at a time, on planes of real numbers, so they need no second frame.
"""

import math

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import inlined_kernel, inner_kernel, kernel
from bigsar.kernels.lanes import WIDTH, Vector, address_of, divided, filled, load, scale, store, weighted
from bigsar.priors.prior import Prior

_BANDS = 4
# The transform's window is a half sine of unit energy, with these two values at its ends and in its middle.
_END, _MIDDLE = (math.sin(math.pi * k / 8) / math.sqrt(2) for k in (1, 3))
# Powers are averaged over 9 × 9 pixels, which reach this far.
_HALF = 4
_REACH = _BANDS - 1 + _HALF
# Each plane keeps its last few lines, and each line has room for a vector on both sides.
_KEPT, _MARGIN = 8, WIDTH // 4
# The planes: the image's real and imaginary parts, the same of the result, and the power of all bands. Then
# for each band: its power, summed over 3 pixels; that summed over 3 lines; and a line of other sums.
_SOURCE, _RESULT, _TOTAL, _ACROSS, _DOWN, _SPARE, _PLANES = 0, 2, 4, 5, 9, 13, 14


class Clutter(Prior):
    """In each band the gain is p/(p + step), where p = t·(P/λ²)².

    P is the band's mean power over 9 × 9 pixels. The texture t is the power of all bands over 3 pixels of a
    line, divided by their power over the 9 × 9. The square offsets the smear of the gaps, which P includes.
    """

    reach = _REACH
    convex = False
    sparse = False
    models_clutter = True
    step = 1.6

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        lines, pixels = image.shape[1], image.shape[3]
        planes = np.zeros((_PLANES, _KEPT, (pixels // _MARGIN + 5) * _MARGIN), np.float32)
        for a, r in np.ndindex(image.shape[0], image.shape[2]):
            look = image[a, :, r].view(np.float32)
            first_lines = look[np.arange(_REACH) % lines]  # They are needed again, since a look is periodic.
            last_lines = look[np.arange(-_REACH, 0) % lines]
            _filter(last_lines, image.view(np.float32), a, r, first_lines, planes, threshold, step)


@kernel
def _filter(
    before: Real, image: Real, a: int, r: int, after: Real, planes: Real, threshold: float, step: float
) -> None:
    """Filter the look image[a, :, r] in place. Lines `before` and `after` continue it."""
    lines, pixels = image.shape[1], image.shape[3] // 2
    reciprocal, gain = np.float32(1 / threshold), np.float32(threshold / _BANDS)
    base, pitch = address_of(planes) + WIDTH, planes.strides[1]
    for line in range(-_REACH, lines + _REACH):
        row = before[line] if line < 0 else image[a, line, r] if line < lines else after[line - lines]
        real, imag = planes[_SOURCE, line % _KEPT, _MARGIN:], planes[_SOURCE + 1, line % _KEPT, _MARGIN:]
        inner_real, inner_imag = real[_HALF:], imag[_HALF:]
        for j in range(pixels):
            inner_real[j], inner_imag[j] = row[2 * j] * reciprocal, row[2 * j + 1] * reciprocal
        for j in range(_HALF):
            left, right = _HALF + (j - _HALF) % pixels, _HALF + j % pixels
            real[j], imag[j] = real[left], imag[left]
            real[_HALF + pixels + j], imag[_HALF + pixels + j] = real[right], imag[right]
        _measure(base, pitch, line - (_BANDS - 1), 4 * (pixels + 2 * _HALF))
        done = line - _REACH
        _weigh(base + 4 * _HALF, pitch, done, 4 * pixels, np.float32(step))
        if done >= 0:
            row, start = image[a, done, r], _MARGIN + _HALF
            real, imag = planes[_RESULT, done % _KEPT, start:], planes[_RESULT + 1, done % _KEPT, start:]
            for j in range(pixels):
                row[2 * j], row[2 * j + 1] = gain * real[j], gain * imag[j]


@inlined_kernel
def _at(base: int, pitch: int, plane: int, line: int) -> int:
    return base + (plane * _KEPT + (line & (_KEPT - 1))) * pitch


@inlined_kernel
def _butterfly(base: int, pitch: int, plane: int, line: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Of four windowed lines of a plane: bands 0 and 2, and the two differences that make bands 1 and 3."""
    first, second = scale(load(_at(base, pitch, plane, line)), _END), load(_at(base, pitch, plane, line + 1))
    third, last = (
        load(_at(base, pitch, plane, line + 2)),
        scale(load(_at(base, pitch, plane, line + 3)), _END),
    )
    second, third = scale(second, _MIDDLE), scale(third, _MIDDLE)
    even, odd = first + third, second + last
    return even + odd, even - odd, first - third, second - last


@inlined_kernel
def _bands(base: int, pitch: int, line: int) -> tuple[tuple[Vector, ...], tuple[Vector, ...]]:
    """The real and the imaginary parts of the bands of the four lines that start here."""
    a0, a2, a_even, a_odd = _butterfly(base, pitch, _SOURCE, line)
    b0, b2, b_even, b_odd = _butterfly(base, pitch, _SOURCE + 1, line)
    return (a0, a_even + b_odd, a2, a_even - b_odd), (b0, b_even - a_odd, b2, b_even + a_odd)


@inlined_kernel
def _three(address: int, gap: int) -> Vector:
    return load(address - gap) + load(address) + load(address + gap)


@inner_kernel
def _measure(base: int, pitch: int, line: int, size: int) -> None:
    """Sum each band's power over 3 pixels and 9 lines, of which this is the last, into the spare plane."""
    for at in range(base, base + size, WIDTH):
        real, imag = _bands(at, pitch, line)
        total = filled(0.0)
        for k in range(_BANDS):  # The floor keeps subnormal numbers, which are slow, out of the products.
            power = weighted(real[k], real[k]) + weighted(imag[k], imag[k]) + filled(1e-12)
            store(_at(at, pitch, _SPARE, k), power)
            total = total + power
        store(_at(at, pitch, _TOTAL, line), total)
    for k in range(_BANDS):  # A running sum would lose precision beside a ship.
        for at in range(base, base + size, WIDTH):
            total = _three(_at(at, pitch, _SPARE, k), 4)
            store(_at(at, pitch, _ACROSS + k, line), total)
            total = total + load(_at(at, pitch, _ACROSS + k, line - 1))
            total = total + load(_at(at, pitch, _ACROSS + k, line - 2))
            store(_at(at, pitch, _DOWN + k, line), total)
            total = total + load(_at(at, pitch, _DOWN + k, line - 3))
            store(_at(at, pitch, _SPARE, _BANDS + k), total + load(_at(at, pitch, _DOWN + k, line - 6)))


@inlined_kernel
def _gain(power: Vector, knee: Vector) -> Vector:
    """In this form, a square that overflows does no harm."""
    return filled(1.0) - divided(knee, weighted(power, power) + knee)


@inlined_kernel
def _synthesise(
    at: int, pitch: int, plane: int, line: int, zero: Vector, two: Vector, even: Vector, odd: Vector
) -> None:
    """The transpose of `_butterfly`, added to four lines of a plane. The last of them starts afresh."""
    first, second, third = (
        _at(at, pitch, plane, line),
        _at(at, pitch, plane, line + 1),
        _at(at, pitch, plane, line + 2),
    )
    store(first, load(first) + scale(zero + two + even, _END))
    store(second, load(second) + scale(zero - two + odd, _MIDDLE))
    store(third, load(third) + scale(zero + two - even, _MIDDLE))
    store(_at(at, pitch, plane, line + 3), scale(zero - two - odd, _END))


@inner_kernel
def _weigh(base: int, pitch: int, line: int, size: int, step: np.float32) -> None:
    """Apply the gains to the bands of the four lines that start here, and add them to the result."""
    for at in range(base, base + size, WIDTH):
        p0, p1 = _three(_at(at, pitch, _SPARE, 4), 12), _three(_at(at, pitch, _SPARE, 5), 12)
        p2, p3 = _three(_at(at, pitch, _SPARE, 6), 12), _three(_at(at, pitch, _SPARE, 7), 12)
        # These are sums of 81 powers, and the texture's is one of 3. Its floor keeps the quotient finite.
        wide = p0 + p1 + p2 + p3
        near = _three(_at(at, pitch, _TOTAL, line), 4) + scale(wide, 1e-12)
        knee = scale(divided(wide, near), step * np.float32(3 * 81))
        g0, g1, g2, g3 = _gain(p0, knee), _gain(p1, knee), _gain(p2, knee), _gain(p3, knee)
        (a0, a1, a2, a3), (b0, b1, b2, b3) = _bands(at, pitch, line)
        a0, a1, a2, a3 = weighted(a0, g0), weighted(a1, g1), weighted(a2, g2), weighted(a3, g3)
        b0, b1, b2, b3 = weighted(b0, g0), weighted(b1, g1), weighted(b2, g2), weighted(b3, g3)
        _synthesise(at, pitch, _RESULT, line, a0, a2, a1 + a3, b3 - b1)
        _synthesise(at, pitch, _RESULT + 1, line, b0, b2, b1 + b3, a1 - a3)
