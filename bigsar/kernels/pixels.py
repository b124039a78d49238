"""Loops over the pixels of a view from `by_look`, which treat the looks of each pixel as one."""

import numpy as np
import scipy

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel

POWER_WINDOW = 5
"""The side of the square over which `local_power` averages."""
# In units of λ². It keeps products of powers within float32.
HIGHEST_POWER = np.float32(1e18)


@kernel
def line_power(parts: Real, line: int, reciprocal: np.float32, power: Real) -> None:
    """The squared amplitudes of one line, in units of 1/`reciprocal`. `parts` is the image's float view."""
    share = np.float32(1 / (parts.shape[0] * parts.shape[2]))
    power[:] = 0
    for a in range(parts.shape[0]):
        for r in range(parts.shape[2]):
            row = parts[a, line, r]
            for j in range(power.size):
                real, imag = row[2 * j] * reciprocal, row[2 * j + 1] * reciprocal
                power[j] = min(power[j] + share * (real * real + imag * imag), HIGHEST_POWER)


def scale_pixels(stack: Complex, gain: Real) -> None:
    """Multiply all looks of each pixel by its gain."""
    for line, row in enumerate(gain):
        scale_line(stack.view(np.float32), line, row)


@kernel
def scale_line(parts: Real, line: int, gain: Real) -> None:
    """Multiply all looks of one line by each pixel's gain. `parts` is the image's float view."""
    zero = np.float32(0)  # Adding it clears the signs of zeros, which are noise and would not compress.
    for a in range(parts.shape[0]):
        for r in range(parts.shape[2]):
            row = parts[a, line, r]
            for j in range(gain.size):
                row[2 * j] = row[2 * j] * gain[j] + zero
                row[2 * j + 1] = row[2 * j + 1] * gain[j] + zero


def detect(stack: Complex) -> Real:
    """√Σ|look|² of a view from `by_look`, scaled to the brightness of a single-look image."""
    amplitude = np.empty((stack.shape[1], stack.shape[3]), np.float32)
    _detect(stack, amplitude)
    return amplitude


@kernel
def _detect(stack: Complex, amplitude: Real) -> None:
    power = np.empty(stack.shape[3], np.float64)
    for line in range(stack.shape[1]):
        power[:] = 0
        for a in range(stack.shape[0]):
            for r in range(stack.shape[2]):
                for j in range(power.size):
                    value = stack[a, line, r, j]
                    power[j] += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
        for j in range(power.size):
            amplitude[line, j] = np.sqrt(power[j] / (stack.shape[0] * stack.shape[2]))


def local_power(stack: Complex, unit: float) -> Real:
    """Return the mean power around each pixel, of amplitudes measured in `unit`."""
    power = detect(stack)
    power /= np.float32(unit)
    scipy.ndimage.uniform_filter(
        np.square(np.minimum(power, 1e9, out=power), out=power), POWER_WINDOW, power, "wrap"
    )
    return np.maximum(power, 0, out=power)
