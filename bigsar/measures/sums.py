"""Measures of regions, from sums that blocks contribute one at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import xlogy

from bigsar.arrays import Complex, Real, Shape

SSIM_REACH = 3
"""SSIM uses a uniform 7 × 7 window, and leaves out pixels whose window leaves the region."""


@dataclass(frozen=True)
class Moments:
    """Sums over the finite pixels of a region, where intensity is amplitude squared."""

    count: int
    amplitude: float
    intensity: float
    intensity_squared: float
    intensity_log: float
    peak: float
    brightest: Shape

    @classmethod
    def of(cls, block: Complex, origin: Shape) -> "Moments":
        amplitude = np.abs(block).astype(np.float64)
        count = int(np.count_nonzero(~np.isnan(amplitude)))
        amplitude = np.nan_to_num(amplitude, copy=False)
        intensity = amplitude**2
        line, pixel = np.unravel_index(amplitude.argmax(), amplitude.shape)
        return cls(
            count,
            float(amplitude.sum()),
            float(intensity.sum()),
            float(np.square(intensity).sum()),
            float(xlogy(intensity, intensity).sum()),
            float(amplitude[line, pixel]),
            (origin[0] + int(line), origin[1] + int(pixel)),
        )

    @classmethod
    def pooled(cls, parts: Sequence["Moments"]) -> "Moments":
        brightest = max(parts, key=lambda part: part.peak)
        return cls(
            sum(part.count for part in parts),
            sum(part.amplitude for part in parts),
            sum(part.intensity for part in parts),
            sum(part.intensity_squared for part in parts),
            sum(part.intensity_log for part in parts),
            brightest.peak,
            brightest.brightest,
        )

    @property
    def mean_intensity(self) -> float:
        return ratio(self.intensity, self.count)

    @property
    def contrast(self) -> float:
        return math.sqrt(max(ratio(self.count * self.intensity_squared, self.intensity**2) - 1, 0))

    @property
    def entropy(self) -> float:
        return math.log(self.intensity) - self.intensity_log / self.intensity if self.intensity else math.nan


def differences(
    block: Complex, reference: Complex, inner: tuple[slice, slice], peak: float, phase: bool
) -> Real:
    """For `inner`: the error's energy, the same between amplitudes, and the sum of SSIM.

    The blocks extend `SSIM_REACH` beyond `inner` wherever the region does.
    """
    a, b = (np.abs(values).astype(np.float64) for values in (block, reference))
    amplitude_error = float(np.square(a - b)[inner].sum())
    error = (
        np.square(np.abs(block[inner].astype(np.complex128) - reference[inner])).sum()
        if phase
        else amplitude_error
    )

    size = 2 * SSIM_REACH + 1
    a, b = a / (peak or 1), b / (peak or 1)
    whole = np.s_[SSIM_REACH:-SSIM_REACH, SSIM_REACH:-SSIM_REACH]
    mean_a, mean_b, squares, product = (
        scipy.ndimage.uniform_filter(x, size)[whole] for x in (a, b, a * a + b * b, a * b)
    )
    unbiased = size**2 / (size**2 - 1)
    luminance = (2 * mean_a * mean_b + 0.01**2) / (mean_a**2 + mean_b**2 + 0.01**2)
    structure = (2 * unbiased * (product - mean_a * mean_b) + 0.03**2) / (
        unbiased * (squares - mean_a**2 - mean_b**2) + 0.03**2
    )
    return np.array([error, amplitude_error, np.sum(luminance * structure)])


def ratio(top: float, bottom: float) -> float:
    """Divide, giving infinity or NaN instead of an error where `bottom` is zero."""
    return top / bottom if bottom else math.inf if top else math.nan


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(power_ratio) if power_ratio else -math.inf
