"""The l1 norm of the Haar wavelet transform, averaged over all its shifts so that no grid shows."""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.priors.magnitude import Denoiser, soft

_LEVELS = 4


class Wavelet(Denoiser):
    reach = 2**_LEVELS
    weight = 1.65

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return _shrunk(image, threshold, 0)


def _split(image: Real, step: int, axis: int) -> tuple[Real, Real]:
    mean = (image + np.roll(image, -step, axis)) / 2
    return mean, image - mean


def _join(mean: Real, difference: Real, step: int, axis: int) -> Real:
    return (mean + difference + np.roll(mean - difference, step, axis)) / 2


def _shrunk(image: Real, threshold: Real, level: int) -> Real:
    if level == _LEVELS:
        return image
    step = 2**level
    bands = [band for half in _split(image, step, 0) for band in _split(half, step, 1)]
    # A coefficient here is 1/(2·step) of the orthonormal one, and lies ahead of its index.
    limit = np.roll(threshold, (1 - step,) * 2, (0, 1)) / (2 * step)
    bands = [_shrunk(bands.pop(0), threshold, level + 1), *(soft(band, limit) for band in bands)]
    return _join(_join(bands[0], bands[1], step, 1), _join(bands[2], bands[3], step, 1), step, 0)
