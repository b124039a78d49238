"""What is known of an image's speckle."""

import math
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Real

Pair = tuple[float, float]
"""A value down the lines, and one across the pixels."""

LAGS = np.arange(13)
"""Speckle is taken to be independent between pixels that lie further apart."""


class Speckle(NamedTuple):
    """Along each axis, the spectrum of a look is a Hamming window over a part of the sampled band."""

    looks: float = 1.0  # the equivalent number (ENL)
    band: Pair = (1.0, 1.0)  # as a share of the sampling rate
    window: Pair = (1.0, 1.0)  # the Hamming coefficient: 1 is flat, and 0.5 is Hann's
    centre: Pair = (0.0, 0.0)  # in cycles a sample; NaN if it varies, as in a TOPS burst, or is lost

    @classmethod
    def of_arrays(cls, looks: Real, *pairs: Real) -> "Speckle":
        """From its fields as a result stores them."""
        return cls(float(looks), *((float(down), float(across)) for down, across in pairs))


def mean_amplitude(looks: float) -> float:
    """The mean amplitude of speckle whose rms is one."""
    return math.exp(math.lgamma(looks + 0.5) - math.lgamma(looks)) / math.sqrt(looks)


def amplitude_spread(looks: float) -> float:
    """The standard deviation of speckle's amplitude over its mean."""
    return math.sqrt(mean_amplitude(looks) ** -2 - 1)


def field_correlation(band: Real | float, window: Real | float, lags: np.ndarray = LAGS) -> Real:
    """The correlation between complex pixels these lags apart, at baseband. The lags are the last axis."""
    cycles, flat = np.asarray(band)[..., None] * lags, np.asarray(window)[..., None]
    # The window's square is a constant and two cosines, each of which transforms to a pair of sincs.
    constant, first, second = flat**2 + (1 - flat) ** 2 / 2, flat * (1 - flat), (1 - flat) ** 2 / 4
    pairs = [np.sinc(cycles - shift) + np.sinc(cycles + shift) for shift in (1, 2)]
    return np.sinc(cycles) + (first * pairs[0] + second * pairs[1]) / constant


def amplitude_correlation(field: Real, looks: float) -> Real:
    """The correlation between amplitudes, from that of the complex pixels. For intensities it is field².

    These are the first two terms of its series, the second of which stands for all the rest.
    """
    linear = 1 / (4 * looks * amplitude_spread(looks) ** 2)
    return linear * field**2 + (1 - linear) * field**4


class Noise(NamedTuple):
    """Speckle as a denoiser meets it, in amplitudes that were divided by its `mean`."""

    looks: float
    correlations: tuple[Real, Real]  # at each of `LAGS`, along each axis
    strength: float = 1.0  # the factor by which the user takes it to be stronger than it is

    @property
    def mean(self) -> float:
        return mean_amplitude(self.looks)

    @property
    def spread(self) -> float:
        """Its standard deviation over the local level."""
        return self.strength * amplitude_spread(self.looks)

    @property
    def area(self) -> float:
        """How many pixels count as one independent sample, in a mean over many."""
        return math.prod(2 * float(correlation.sum()) - 1 for correlation in self.correlations)
