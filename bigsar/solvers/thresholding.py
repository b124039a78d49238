"""Iterative soft thresholding, plain and accelerated."""

import numpy as np

from bigsar.arrays import Complex, Real, float_view
from bigsar.kernels.jit import kernel
from bigsar.kernels.proximal import accelerated
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver, energies


class Ist(Solver):
    """x ← prox(x + GᴴM(y − Gx)): Xu et al. (2019), eq. 9, with a step of 1."""

    arrays = 2

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual)
        self._work = problem.zeros()

    def _step(self, threshold: float) -> tuple[float, float]:
        self._work[...] = self.solution
        self._step_from(self.solution, threshold)
        self.solution, self._work = self._work, self.solution
        return energies(float_view(self.solution), float_view(self._work))

    def _step_from(self, start: Complex, threshold: float) -> None:
        """With `start` copied into the work array, leave the next x there."""
        self.problem.descend(self._work, is_zero=self.iterations == 0)
        self._work += start
        self.problem.shrink(self._work, threshold)


class Fista(Ist):
    """IST from an extrapolated point, with the momentum of Beck and Teboulle."""

    arrays = 3

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual)
        self._previous = problem.zeros()
        self._momentum, self._weight = 1.0, 0.0

    def _step(self, threshold: float) -> tuple[float, float]:
        _extrapolate(
            float_view(self.solution),
            float_view(self._previous),
            float_view(self._work),
            np.float32(self._weight),
        )
        self._step_from(self._previous, threshold)
        self.solution, self._previous, self._work = self._work, self.solution, self._previous
        self._momentum, self._weight = accelerated(self._momentum)
        return energies(float_view(self.solution), float_view(self._previous))


@kernel
def _extrapolate(x: Real, previous: Real, copy: Real, weight: np.float32) -> None:
    """Write x + weight·(x − previous) to both `previous` and `copy`."""
    for k in range(x.size):
        previous[k] = copy[k] = x[k] + weight * (x[k] - previous[k])
