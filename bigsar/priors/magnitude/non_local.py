"""A nonlocal prior: similar patches are grouped, and shrunk together.

The two passes are those of Dabov, Foi, Katkovnik and Egiazarian's BM3D: a threshold gives a pilot, and that
gives Wiener gains. Each coefficient has the variance that the speckle's correlation gives it. The second pass
filters the amplitudes, and beside them the log-reflectivities that the speckle's gamma likelihood proposes.
"""

import numpy as np
import scipy

from bigsar.arrays import Real, Shape
from bigsar.kernels.groups import COSINES, TAPER, shrink_groups
from bigsar.kernels.matching import SEARCH, SIDE, STRIDE, similar_patches
from bigsar.priors.magnitude.denoiser import Denoiser
from bigsar.priors.speckle.likelihood import proposed_logs
from bigsar.priors.speckle.model import LAGS, Noise
from bigsar.priors.speckle.scales import local_mean

_THRESHOLD = 2.85  # of the first pass, in units of the noise's rms
# What chance adds to the distance between patches in each pass, at most, in units of the noise's variance.
_JITTERS = (0.5, 0.03)
_WHITE = (np.eye(1, LAGS.size)[0],) * 2


class NonLocal(Denoiser):
    reach = 48
    weight = 1.0
    doubt = 0.05

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        """Filter an image whose noise is white, and has the rms `threshold`."""
        rms, groups = threshold + np.float32(1e-12), _Groups(_WHITE, origin)
        pilot = groups.threshold(image, rms, image / rms)
        variances = _pair(_patch_mean(rms**2))
        return groups.wiener(_pair(image), _pair(pilot), variances, pilot / rms)[..., 0]

    def despeckle(self, amplitude: Real, level: Real, noise: Noise, origin: Shape) -> Real:
        spread, groups = np.float32(noise.spread), _Groups(noise.correlations, origin)
        # The floor keeps the nulls of speckle from deciding which patches are alike.
        floor = np.float32(0.1) * level + np.float32(1e-12)
        pilot = groups.threshold(amplitude, spread * level, np.log(amplitude + floor) / spread)
        pilot = np.maximum(pilot, floor)
        log_pilot = np.log(pilot)
        proposed, rms = proposed_logs(amplitude * np.float32(noise.mean), pilot, noise.looks)
        log_variance = np.full_like(pilot, (noise.strength * rms) ** 2)
        found = groups.wiener(
            _pair(amplitude, proposed),
            _pair(pilot, log_pilot),
            _pair(_patch_mean(np.square(spread * pilot)), log_variance),
            log_pilot / spread,
        )
        return (np.maximum(found[..., 0], floor) + np.exp(found[..., 1])) / 2


class _Groups:
    """The two passes, for noise of one correlation. Each groups patches by a guide whose noise has rms 1."""

    def __init__(self, correlations: tuple[Real, Real], origin: Shape) -> None:
        down, across = (np.diag(COSINES @ scipy.linalg.toeplitz(c[:SIDE]) @ COSINES.T) for c in correlations)
        self._colour, self._origin = np.outer(down, across).clip(0.01).astype(np.float32), origin
        # Patches so near that their noise is correlated seem more alike than they are.
        offsets = np.abs(np.arange(-SEARCH, SEARCH + 1))
        self._handicaps = 2 * np.outer(*(correlation[offsets] for correlation in correlations))

    def threshold(self, image: Real, rms: Real, guide: Real) -> Real:
        limits = _pair(_patch_mean(np.square(np.float32(_THRESHOLD) * rms)))
        corners = [similar_patches(guide, self._origin, self._handicaps, _JITTERS[0])]
        return self._filtered(_pair(image), np.empty((0, 0, 2), np.float32), limits, corners)[..., 0]

    def wiener(self, images: Real, pilots: Real, variances: Real, guide: Real) -> Real:
        """References lie on two grids here, one between the other's."""
        origins = self._origin, (self._origin[0] + STRIDE // 2, self._origin[1] + STRIDE // 2)
        corners = [similar_patches(guide, origin, 0 * self._handicaps, _JITTERS[1]) for origin in origins]
        return self._filtered(images, pilots, variances, corners)

    def _filtered(self, images: Real, pilots: Real, variances: Real, corners: list[np.ndarray]) -> Real:
        total, weights = np.zeros_like(images), np.zeros_like(images)
        for grid in corners:
            shrink_groups(images, pilots, variances, self._colour, grid, total, weights)
        for axis in (0, 1):
            weights = scipy.ndimage.convolve1d(weights, TAPER, axis, mode="constant", origin=-SIDE // 2)
        # The outermost pixels may lie in no patch.
        return np.divide(total, weights, out=images.copy(), where=weights > 0)


def _pair(first: Real, second: Real | None = None) -> Real:
    return np.stack([first, first if second is None else second], axis=2)


def _patch_mean(values: Real) -> Real:
    """About the mean over the patch that starts at each pixel."""
    return np.pad(local_mean(values, 2), (0, SIDE // 2), "edge")[SIDE // 2 :, SIDE // 2 :]
