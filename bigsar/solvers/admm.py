"""Over-relaxed ADMM, linearised so that G need not be unitary."""

import math

import numpy as np

from bigsar.arrays import Real, float_view, rows_in_cache
from bigsar.kernels.jit import kernel
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver, energies

_RELAXATION = np.float32(1.6)
_SHORTEST_STEP, _LONGEST_STEP = 1.3, 30.0


class Admm(Solver):
    """With step τ, a primal x and a dual g that tends to GᴴM(y − Gx):

        s = prox(x + τg, τλ)        ĝ = (τg + GᴴM(y − G(2s − x))) / (1 + τ)

    after which x moves past s, and g past ĝ. For a unitary G this is Douglas-Rachford splitting
    with an exact data step. For any other ‖G‖ ≤ 1 it is Chambolle and Pock's method, and converges
    to the same minimum.
    """

    arrays = 3
    refines = True

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual)
        self._x, self._dual = problem.zeros(), problem.zeros()

    def _first_threshold(self, threshold: float) -> float:
        # Met at once, a λ far below the image's level makes x crawl until it seems to have converged.
        smear = self._smear if threshold < self.problem.level / 4 else 0.0
        return max(super()._first_threshold(threshold), smear)

    def _step(self, threshold: float) -> tuple[float, float]:
        x, dual, work = float_view(self._x), float_view(self._dual), float_view(self.solution)
        if self.iterations == 0:
            # Split the matched-filter image into x and g, which is the answer when nothing is missing.
            self.problem.descend(self._dual, is_zero=True)
            work[:] = dual
            self.problem.shrink(self.solution, threshold)
            progress = energies(work, x)
            dual -= work
            x[:] = work
            return progress
        step = self._step_length(threshold)
        _reflect(x, work)
        self.problem.descend(self.solution)
        # Where the prior allows, a few lines at a time go through the remaining passes, in cache.
        lines, pixels = self.solution.shape
        apart = self.problem.prior.pixelwise and self.problem.looks == (1, 1)
        sums = np.zeros(2)
        for first in range(0, lines, count := rows_in_cache(pixels) if apart else lines):
            old, multiplier, new = (
                array[first : first + count] for array in (self._x, self._dual, self.solution)
            )
            _update_dual(float_view(old), float_view(multiplier), float_view(new), np.float32(step))
            self.problem.shrink(new, threshold, step)
            sums += energies(float_view(new), float_view(old))
        return sums[0], sums[1]

    def refine(self, problem: Problem, threshold: float, steps: int) -> None:
        """x + g is about the image with its gaps filled, so the new prior's first prox needs no G."""
        self.problem = problem
        np.add(self._x, self._dual, out=self.solution)
        problem.shrink(self.solution, threshold, self._step_length(threshold))
        self._eased = 0.0
        self.run(threshold, steps, 0)

    def run_roughly(self, threshold: float) -> None:
        """The longer its step, the worse the conditioning, and the more iterations it takes."""
        self.run(threshold, min(max(round(0.75 * self._step_length(threshold)), 3), 10), 0)

    def _step_length(self, threshold: float) -> float:
        """Fewer samples and a lower λ both worsen the conditioning, and call for a longer step.

        The rule is fitted to the best steps on real and simulated scenes. It affects only the speed.
        """
        if self.problem.prior.step:
            return self.problem.prior.step
        if not threshold or not self.problem.density:
            return _LONGEST_STEP
        step = 2.2 * math.sqrt(self.problem.level / threshold) / self.problem.density**0.3
        return min(max(step, _SHORTEST_STEP), _LONGEST_STEP)


@kernel
def _reflect(x: Real, solution: Real) -> None:
    for k in range(x.size):
        change = solution[k] - x[k]
        solution[k] += change
        x[k] += _RELAXATION * change


@kernel
def _update_dual(x: Real, dual: Real, gradient: Real, step: np.float32) -> None:
    """Relax the dual, and leave x + τg in `gradient`."""
    rate = _RELAXATION / (np.float32(1) + step)
    for k in range(x.size):
        value = dual[k] + rate * (gradient[k] - dual[k])
        dual[k] = value
        gradient[k] = x[k] + step * value
