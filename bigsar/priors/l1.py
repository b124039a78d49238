"""The l1 norm, which favours a few bright pixels."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.pixels import line_power, scale_line
from bigsar.priors.clutter import Clutter
from bigsar.priors.prior import Prior


class L1(Prior):
    """R(x) = Σ|x|. Its prox is the soft threshold: Xu et al. (2019), eq. 10, whose λ is twice ours.

    With looks it is the l2,1 norm and the group threshold: Fang et al. (2013), eq. 12 and 15.
    """

    pixelwise = True
    refinement = Clutter()

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        _soft_threshold(image.view(np.float32), np.float32(1 / (step * threshold)))


@kernel
def _soft_threshold(parts: Real, reciprocal: np.float32) -> None:
    gain, one = np.empty(parts.shape[3] // 2, np.float32), np.float32(1)
    for line in range(parts.shape[1]):
        line_power(parts, line, reciprocal, gain)
        for j in range(gain.size):
            gain[j] = max(one - one / np.sqrt(gain[j]), np.float32(0))
        scale_line(parts, line, gain)
