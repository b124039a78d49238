"""What a prior is to a solver."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.jit import kernel


class Prior(ABC):
    """Priors see an image as (azimuth look, line, range look, pixel), and treat a pixel's looks as one.

    A pixel's amplitude is the rms of its looks, and λ is such an amplitude.
    """

    reach = 0
    """How many pixels away, in either direction, it looks."""
    arrays = 0.0
    """How many frames of memory it needs."""
    buffers = 0
    """And how many bytes besides."""
    sparse = True
    """Whether it sets pixels to zero. Then λ is the amplitude below which a step of 1 does so."""
    pixelwise = False
    """Whether it scales each pixel by a function of that pixel's amplitude alone."""
    step: float | None = None
    """The step that it is made for. Only a convex prior leaves the choice to the solver."""

    def for_one_solve(self) -> Self:
        """A prior that remembers earlier steps gives a copy of itself."""
        return self

    @abstractmethod
    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        """Apply the prox of step·λ·R, in place."""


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


def scale(stack: Complex, gain: Real) -> None:
    """Multiply all looks of each pixel by its gain."""
    for line, row in enumerate(gain):
        scale_line(stack.view(np.float32), line, row)


@kernel
def scale_line(parts: Real, line: int, gain: Real) -> None:
    zero = np.float32(0)  # Adding it clears the signs of zeros, which are noise and would not compress.
    for a in range(parts.shape[0]):
        for r in range(parts.shape[2]):
            row = parts[a, line, r]
            for j in range(gain.size):
                row[2 * j] = row[2 * j] * gain[j] + zero
                row[2 * j + 1] = row[2 * j + 1] * gain[j] + zero
