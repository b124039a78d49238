"""What a pursuit has for a prior: a set of pixels or Haar coefficients, which only grows."""

import copy
from typing import Self

import numpy as np

from bigsar.arrays import Complex
from bigsar.kernels.haar import haar_transform
from bigsar.priors.prior import Prior

# A stage takes every coefficient within this factor of the strongest that is left.
_WEAKNESS = 0.7
_LEVELS = 4


class PursuitSupport(Prior):
    """λ is the least correlation with the residual that lets a coefficient join."""

    arrays = 4.0  # With the pursuit's own that are beyond those of other solvers.
    convex = False

    def __init__(self, haar: bool) -> None:
        self._levels, self.sparse = _LEVELS if haar else 0, not haar
        self.models_clutter = haar
        self.reach = 2**self._levels - 1
        self._chosen, self.settled = np.zeros((), bool), False

    def for_one_solve(self) -> Self:
        return copy.copy(self)

    def degrees_of_freedom(self, solution: Complex) -> float:
        return float(np.count_nonzero(self._chosen))

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        """Let the strongest coefficients of a gradient join, and take the others out of it."""
        plane = image[0, :, 0]
        haar_transform(plane, self._levels)
        amplitude = np.where(self._chosen, 0, np.abs(plane))
        limit = max(_WEAKNESS * float(amplitude.max()), step * threshold)
        self._chosen, self.settled = self._chosen | (amplitude > limit), limit == step * threshold
        plane *= self._chosen
        haar_transform(plane, self._levels, inverse=True)
