"""Steps on the gamma likelihood of speckle: a look of intensity I and reflectivity R costs log R + I/R."""

from functools import lru_cache

import numpy as np
import scipy

from bigsar.arrays import Real
from bigsar.priors.speckle.scales import local_mean

# The weight of a pilot against one look, when the likelihood proposes a reflectivity.
_PILOT_WEIGHT = np.float32(5)
# The `local_mean`s between which contrast is taken, and that over which it and the level are fitted.
_FINE, _COARSE, _FITTED = 1, 4, 5
# The share of a full step that the contrast takes, since a part of it is leaked speckle; and its ridge.
_CONTRAST_STEP, _RIDGE = np.float32(0.6), np.float32(0.01)
_MOST_RATIO = np.float32(20)


def proposed_logs(amplitude: Real, pilot: Real, looks: float) -> tuple[Real, float]:
    """Return log-amplitudes that are the scene's plus nearly Gaussian noise, and that noise's rms.

    Each is the most likely one near the pilot's, scaled so that an error of the pilot is undone in full. For
    one look its variance is 0.62 of that of a plain logarithm, which every null throws far.
    """
    mean, gain, rms = _statistics(looks)
    steps = _steps(np.square(amplitude / pilot)) - np.float32(mean)
    return np.log(pilot) + steps / np.float32(2 * gain), rms / (2 * gain)


def _steps(ratios: Real) -> Real:
    """For intensities over the pilot's, the t that minimises t + ratio·exp(−t) + weight·t²/2, by Newton."""
    steps = np.float32(0.8) * np.log((ratios + _PILOT_WEIGHT) / (1 + _PILOT_WEIGHT))
    for _ in range(2):
        shown = ratios * np.exp(-steps)
        steps -= (_PILOT_WEIGHT * steps + 1 - shown) / (_PILOT_WEIGHT + shown)
    return steps


@lru_cache(maxsize=16)
def _statistics(looks: float) -> tuple[float, float, float]:
    """The mean of those steps under a true pilot, their response to an error in it, and their rms."""
    ratios = scipy.special.gammaincinv(looks, (np.arange(4000) + 0.5) / 4000) / looks
    steps = _steps(ratios)
    gain = 1 - np.mean(_PILOT_WEIGHT / (_PILOT_WEIGHT + ratios * np.exp(-steps)))
    return float(steps.mean()), float(gain), float(steps.std())


def refitted(estimate: Real, amplitude: Real) -> Real:
    """Give an estimate the contrast, and then the level, that are most likely for the pixels around each.

    Shrinking takes contrast, which would show as structure in the ratio of the intensities. The most likely
    level is that at which this ratio has a mean of one.
    """

    def ratios() -> Real:
        return np.square(np.minimum(amplitude / estimate, np.sqrt(_MOST_RATIO)))

    estimate = estimate + np.float32(1e-12)
    fine, ratio = local_mean(np.log(estimate), _FINE), ratios()
    contrast = fine - local_mean(fine, _COARSE, _FINE)
    score = local_mean((ratio - local_mean(ratio, _FITTED)) * contrast, _FITTED)
    slope = score / (2 * (local_mean(np.square(contrast), _FITTED) + _RIDGE))
    estimate *= np.exp(np.clip(_CONTRAST_STEP * slope * contrast, -1, 1))
    return estimate * np.sqrt(local_mean(ratios(), _FITTED))
