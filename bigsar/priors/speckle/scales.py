"""Holding a despeckled image to its data, scale by scale.

One weight cannot suit both open sea and a town. So in each octave of spatial frequency, the energy around a
pixel is compared with what speckle alone would give. Where the data hold no more, the estimate's detail is
leaked speckle, and goes. Where the estimate has detail, or leaves more than speckle, a Wiener gain returns
what the prior shrank away.
"""

from itertools import accumulate

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import kernel
from bigsar.priors.speckle.model import LAGS, Noise

# For each octave, the `local_mean` over which the estimate's detail is taken, and that for the data's tests.
_WINDOWS = ((2, 4), (3, 4), (3, 5), (4, 5), (4, 5))
# By how many standard errors the data's energy must pass the speckle's, and that of what the estimate leaves.
_DATA_MARGIN, _LEFT_MARGIN = 2.0, 0.5
# At a doubt of 1: the variance of the estimate's error over its detail's, and the energy of the finest detail
# that half stands on its own, over the speckle's.
_ERROR, _OWN = 3.0, 0.5
_LEAST, _MOST = 0.5, 3.0


def local_mean(values: Real, levels: int, taken: int = 0) -> Real:
    """Average under a triangle, 2**levels pixels wide at half its height. The edges are mirrored.

    `values` may be such a mean already, of `taken` levels. Running sums would be quicker, but would
    lose dark pixels beside bright ones to rounding.
    """
    for level in range(taken, levels):
        values = _blurred(values, 2**level)
    return values


def corrected(estimate: Real, amplitude: Real, noise: Noise, doubt: float) -> Real:
    """Return the estimate, corrected by amplitudes whose mean is the scene's. `doubt` is at most 1."""
    power = np.square(amplitude) * np.float32(noise.spread**2 * noise.mean**2)
    powers = list(accumulate((2**level for level in range(_WINDOWS[-1][1])), _blurred, initial=power))
    result, smooth = np.zeros_like(estimate), estimate
    for octave, (share, (near, wide)) in enumerate(zip(_shares(noise), _WINDOWS, strict=True)):
        coarse_data, coarse = _blurred(amplitude, 2**octave), _blurred(smooth, 2**octave)
        data, detail = amplitude - coarse_data, smooth - coarse
        energies = (
            local_mean(data**2, wide),
            local_mean((data - detail) ** 2, wide),
            local_mean(detail**2, near),
        )
        error = max(0.6 * 4**octave, noise.area) ** 0.5 / 2**wide
        factors = np.array(
            [share, 1 + _DATA_MARGIN * error, 1 + _LEFT_MARGIN * error, doubt, _ERROR, _OWN * 4**octave],
            np.float32,
        )
        maps = (data, detail, *energies, powers[wide], powers[near])
        _add_octave(tuple(each.ravel() for each in maps), factors, result.ravel())
        amplitude, smooth = coarse_data, coarse
    # The octaves of a strong edge ring, which its dark side cannot bear.
    return np.clip(result + smooth, np.float32(_LEAST) * estimate, np.float32(_MOST) * estimate)


def _shares(noise: Noise) -> list[float]:
    """The share of the speckle's variance that each octave passes."""
    angles = (np.arange(128) + 0.5) * np.pi / 128
    spectra = [np.maximum(2 * np.cos(np.outer(angles, LAGS)) @ c - 1, 0) for c in noise.correlations]
    passed, shares = np.ones_like(angles), []
    for octave in range(len(_WINDOWS)):
        lower = passed * np.cos(angles * 2**octave / 2) ** 2
        response = np.outer(passed, passed) - np.outer(lower, lower)
        shares.append(float(spectra[0] @ response**2 @ spectra[1]) / angles.size**2)
        passed = lower
    return shares


@kernel
def _add_octave(maps: tuple[Real, ...], factors: Real, result: Real) -> None:
    data, detail, data_energy, left_energy, detail_energy, wide_power, near_power = maps
    share, data_limit, left_limit, doubt, error, own = factors
    zero, one, tiny = np.float32(0), np.float32(1), np.float32(1e-30)
    for k in range(result.size):
        speckle = share * wide_power[k] + tiny
        signal = max(data_energy[k] / speckle - data_limit, zero)
        claimed = min(detail_energy[k] / (share * near_power[k] + tiny), np.float32(1e12))
        kept = max(signal / (signal + doubt * claimed + tiny), claimed / (claimed + doubt * own))
        variance = max(left_energy[k] / speckle - left_limit, zero) + doubt * error * kept * claimed
        result[k] += data[k] - (data[k] - kept * detail[k]) / (one + variance)


@kernel
def _blurred(image: Real, step: int) -> Real:
    """Weight the pixels `step` apart by ¼, ½ and ¼, along both axes. No side may be shorter than `step`."""
    lines, pixels = image.shape
    result, row = np.empty_like(image), np.empty(pixels + 2 * step, np.float32)
    middle, right = row[step:], row[2 * step :]
    for i in range(lines):
        above = image[i - step if i >= step else step - 1 - i]
        below = image[i + step if i + step < lines else 2 * lines - 1 - i - step]
        here, out = image[i], result[i]
        for j in range(pixels):
            middle[j] = above[j] + below[j] + (here[j] + here[j])
        for j in range(step):
            row[step - 1 - j], middle[pixels + j] = middle[j], middle[pixels - 1 - j]
        for j in range(pixels):
            out[j] = (row[j] + right[j] + (middle[j] + middle[j])) * np.float32(1 / 16)
    return result
