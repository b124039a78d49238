"""A prior for real scenes: speckle whose power varies from place to place, and with Doppler.

Each column is split into six overlapping Doppler bands by a sliding transform that the synthesis
inverts exactly. A band's power is estimated around each pixel, as the geometric mean over 3 × 3 and
9 × 9 pixels, and the pixel is shrunk in that band as a Wiener filter would. The bands let it learn the
beam pattern, ghosts at the band's edges, and targets that flash, without being told of any.
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.pixels import HIGHEST_POWER
from bigsar.priors.prior import Prior

_BANDS = 6
_REACH = _BANDS - 1 + 4
# The image is filtered in blocks of this shape, which stay in cache with their halos.
_LINES, _PIXELS = 80, 120
_PITCH = _PIXELS + 8


def _filters() -> Complex:
    taps = np.arange(_BANDS)
    window = np.sin(np.pi * (taps + 0.5) / _BANDS)
    window /= np.linalg.norm(window)
    return (window * np.exp(-2j * np.pi * np.outer(taps, taps) / _BANDS)).astype(np.complex64)


class Adaptive(Prior):
    """With local power P, the gain is p/(p + step), where p = (P/λ²)^1.5.

    So λ is the clutter level that is halved. The exponent above 1 offsets the noise that P includes.
    Looks are Doppler bands already, and each is filtered on its own.
    """

    reach = _REACH
    arrays = 1.0
    convex = False
    sparse = False
    models_clutter = True
    step = 1.3

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        for a, r in np.ndindex(image.shape[0], image.shape[2]):
            _filter(image[a, :, r].copy(), image, a, r, _filters(), np.float32(threshold), np.float32(step))


@kernel
def _filter(
    look: Complex, out: Complex, a: int, r: int, filters: Complex, threshold: np.float32, step: np.float32
) -> None:
    """Filter one periodic look into out[a, :, r, :].

    A block's planes are flat, so every step is one long loop. What spills over the ends of its rows
    stays in the halo.
    """
    lines, pixels = look.shape
    size = (_LINES + 2 * _REACH) * _PITCH
    source, band, total = (
        np.zeros((2, size), np.float32),
        np.zeros((2, size), np.float32),
        np.zeros((2, size), np.float32),
    )
    planes = np.ones((4, size), np.float32)
    power, small, large, spare = planes[0], planes[1], planes[2], planes[3]
    reciprocal, gain = np.float32(1) / threshold, threshold / np.float32(_BANDS)
    for top in range(0, lines, _LINES):
        for left in range(0, pixels, _PIXELS):
            columns = (left - 4 + np.arange(_PITCH)) % pixels
            for i in range(_LINES + 2 * _REACH):
                row = look[(top - _REACH + i) % lines]
                for j in range(_PITCH):
                    source[0, i * _PITCH + j] = row[columns[j]].real * reciprocal
                    source[1, i * _PITCH + j] = row[columns[j]].imag * reciprocal
            total[:] = 0
            for k in range(_BANDS):
                band[:] = 0
                _add_filtered(source, filters[k], band, 0)
                _power(band[0], band[1], power)
                _box(power, 1, spare, small)
                _box(small, 3, spare, large)
                _wiener(band[0], band[1], small, large, step)
                _add_filtered(band, np.conj(filters[k, ::-1]), total, (_BANDS - 1) * _PITCH)
            for i in range(min(_LINES, lines - top)):
                first = (i + _REACH) * _PITCH + 4
                for j in range(min(_PIXELS, pixels - left)):
                    out[a, top + i, r, left + j] = complex(
                        gain * total[0, first + j], gain * total[1, first + j]
                    )


@kernel
def _add_filtered(planes: Real, taps: Complex, out: Real, delay: int) -> None:
    """out[n + delay] += Σₜ taps[t] · planes[n + t lines], on real and imaginary planes."""
    out_real, out_imag = out[0][delay:], out[1][delay:]
    for t in range(0, _BANDS, 2):
        # Two taps at a time are few enough arrays for the loop to vectorise.
        a, b, c, d = taps[t].real, taps[t].imag, taps[t + 1].real, taps[t + 1].imag
        real, imag = planes[0][t * _PITCH :], planes[1][t * _PITCH :]
        next_real, next_imag = real[_PITCH:], imag[_PITCH:]
        for n in range(planes.shape[1] - (_BANDS - 1) * _PITCH):
            u, v, x, y = real[n], imag[n], next_real[n], next_imag[n]
            out_real[n] += (a * u - b * v) + (c * x - d * y)
            out_imag[n] += (a * v + b * u) + (c * y + d * x)


@kernel
def _power(real: Real, imag: Real, power: Real) -> None:
    for n in range(real.size):  # The floor keeps subnormal numbers, which are slow, out of the products.
        power[n] = min(real[n] * real[n] + imag[n] * imag[n] + np.float32(1e-12), HIGHEST_POWER)


@kernel
def _box(values: Real, spacing: int, spare: Real, out: Real) -> None:
    """The mean of 3 × 3 values this far apart. A running sum would lose precision beside a ship."""
    _mean_of_three(values, spacing, spare)
    _mean_of_three(spare, spacing * _PITCH, out)


@kernel
def _mean_of_three(values: Real, gap: int, out: Real) -> None:
    middle, after, target = values[gap:], values[2 * gap :], out[gap:]
    for n in range(after.size):
        target[n] = (values[n] + middle[n] + after[n]) * np.float32(1 / 3)


@kernel
def _wiener(real: Real, imag: Real, small: Real, large: Real, step: np.float32) -> None:
    for n in range(real.size):
        power = np.sqrt(small[n] * large[n])
        power *= np.sqrt(power)
        gain = power / (power + step)
        real[n] *= gain
        imag[n] *= gain
