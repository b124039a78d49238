"""What solvers share: their state, and the stopping rule."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.errors import BigsarError
from bigsar.kernels.jit import summing_kernel
from bigsar.solvers.problem import Problem

_EASING_RATE = 0.8


class Solver(ABC):
    """Iterates from x = 0. One step costs one G and one Gᴴ, and λ may change between steps."""

    arrays: int
    """How many frames it holds, besides the echoes."""
    form: str | None = None
    """The form of the prior that it needs, if that is not a prox."""
    greedy = False
    """Whether it picks coefficients and fits them in full, instead of shrinking them."""
    refines = False
    """Whether it has `refine`."""

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        """With `gradual`, a λ that would trap or stall the solver is approached from above."""
        self.problem = problem
        self.iterations = 0
        self.solution: Complex = problem.zeros()
        self._eased = None if gradual else 0.0

    def _first_threshold(self, threshold: float) -> float:
        """A prior that is not convex would keep whatever smear from the gaps it met at the start."""
        if self.problem.prior.convex or self.problem.density == 1:
            return 0.0
        return max(8 * threshold, 4 * self._smear)

    @property
    def _smear(self) -> float:
        """A threshold above most of what the gaps add to the image."""
        return 10 * (1 - self.problem.density) ** 2 * self.problem.level

    @abstractmethod
    def _step(self, threshold: float) -> tuple[float, float]:
        """Take a step, and return the energies of the change in x and of the new x."""

    def run_roughly(self, threshold: float) -> None:
        """Go far enough from the solution at a higher λ for a search to judge this one."""
        self.run(threshold, 30, 0.02)

    def refine(self, problem: Problem, threshold: float, steps: int) -> None:
        """Go on from the solution with another prior, for exactly this many steps."""
        raise NotImplementedError

    def run(self, threshold: float, iterations: int, tolerance: float) -> bool:
        """Step until x changes by at most `tolerance` of its norm, and say whether it did."""
        if self._eased is None:
            self._eased = self._first_threshold(threshold) if threshold > 1e-6 * self.problem.level else 0.0
        # Quickly enough to leave a quarter of the steps for λ itself.
        rate = (
            min(_EASING_RATE, (threshold / self._eased) ** (1 / (0.75 * iterations))) if self._eased else 0.0
        )
        calm = 0
        for remaining in range(iterations, 0, -1):
            current = max(threshold, self._eased) if remaining > 1 else threshold
            self._eased *= rate
            change, size = self._step(current)
            self.iterations += 1
            if not math.isfinite(size):
                raise BigsarError("the solution is not finite; check the prior's prox and the data's scale")
            calm = calm + 1 if tolerance > 0 and current == threshold and change <= tolerance**2 * size else 0
            if calm >= self.problem.prior.calm_steps:
                return True
        return False


@summing_kernel
def energies(new: Real, old: Real) -> tuple[float, float]:
    """‖new − old‖² and ‖new‖², in float64 so that no scale of data overflows."""
    change = size = 0.0
    for k in range(new.size):
        change += np.float64(new[k] - old[k]) ** 2
        size += np.float64(new[k]) ** 2
    return change, size
