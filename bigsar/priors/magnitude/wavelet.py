"""The l1 norm of the Haar wavelet transform, averaged over all its shifts so that no grid shows."""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.haar import haar_step
from bigsar.kernels.proximal import soft
from bigsar.priors.magnitude.denoiser import Denoiser

_LEVELS = 4


class Wavelet(Denoiser):
    reach = 2**_LEVELS
    weight = 1.65
    doubt = 0.6

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return _shrunk(image, threshold, 0)


def _split(image: Real, step: int, axis: int) -> tuple[Real, Real]:
    """The mean and half the difference of every pixel and the one `step` further along `axis`."""
    mean, difference = image.copy(), np.roll(image, -step, axis)
    haar_step(mean, difference, 0.5)
    return mean, difference


def _join(mean: Real, difference: Real, step: int, axis: int) -> Real:
    """Undo `_split`, using up its results. Each pixel is in two pairs, whose estimates are averaged."""
    haar_step(mean, difference, 0.5)
    return mean + np.roll(difference, step, axis)


def _shrunk(image: Real, threshold: Real, level: int) -> Real:
    if level == _LEVELS:
        return image
    step = 2**level
    bands = [band for half in _split(image, step, 0) for band in _split(half, step, 1)]
    # A coefficient here is 1/(2·step) of the orthonormal one, and lies ahead of its index.
    limit = np.roll(threshold, (1 - step,) * 2, (0, 1)) / (2 * step)
    bands = [_shrunk(bands.pop(0), threshold, level + 1), *(soft(band, limit) for band in bands)]
    return _join(_join(bands[0], bands[1], step, 1), _join(bands[2], bands[3], step, 1), step, 0)
