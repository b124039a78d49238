"""Over-relaxed ADMM, linearised so that G need not be unitary."""

import math

import numpy as np

from bigsar.arrays import Real, floats
from bigsar.jit import kernel
from bigsar.solvers.base import Solver, energies
from bigsar.solvers.problem import Problem

_RELAXATION = np.float32(1.6)
_SHORTEST_STEP, _LONGEST_STEP = 1.3, 30.0
_EASING_RATE = 0.8


class Admm(Solver):
    """With step τ, a primal x and a dual g that tends to GᴴM(y − Gx):

        s = prox(x + τg, τλ)        ĝ = (τg + GᴴM(y − G(2s − x))) / (1 + τ)

    after which x moves past s, and g past ĝ. For a unitary G this is Douglas-Rachford splitting
    with an exact data step. For any other ‖G‖ ≤ 1 it is Chambolle and Pock's method, and converges
    to the same minimum.
    """

    arrays = 3

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._x, self._dual = np.zeros_like(self.solution), np.zeros_like(self.solution)
        self._level = 0.0  # rms of the matched-filter image
        self._easing = 0.0

    def _step(self, threshold: float) -> tuple[float, float]:
        x, dual, work = floats(self._x), floats(self._dual), floats(self.solution)
        if self.iterations == 0:
            self._start(threshold)
        eased = max(threshold, self._easing)
        self._easing *= _EASING_RATE
        if self.iterations == 0:
            # Split the matched-filter image into x and g, which is the answer when nothing is missing.
            work[:] = dual
            self.problem.shrink(self.solution, eased)
            change, size = energies(work, x)
            dual -= work
            x[:] = work
        else:
            step = self.step_length(eased)
            _reflect(x, work)
            self.problem.descend(self.solution)
            _update_dual(x, dual, work, np.float32(step))
            self.problem.shrink(self.solution, step * eased)
            change, size = energies(work, x)
        return change if eased == threshold else math.inf, size

    def _start(self, threshold: float) -> None:
        self.problem.descend(self._dual, is_zero=True)
        self._level = math.sqrt(
            energies(floats(self._dual), floats(self._x))[1] / math.prod(self.problem.extent)
        )
        # A λ far below the smear that gaps cause is approached from above. Met at once, it makes x
        # crawl so slowly that it seems to have converged.
        if 1e-6 * self._level < threshold < self._level / 4:
            self._easing = 10 * (1 - self.problem.density) ** 2 * self._level

    def step_length(self, threshold: float) -> float:
        """Fewer samples and a lower λ both worsen the conditioning, and call for a longer step.

        The rule is fitted to the best steps on real and simulated scenes. It affects only the speed.
        """
        if not threshold or not self.problem.density:
            return _LONGEST_STEP
        step = 1.9 * math.sqrt(self._level / threshold) / self.problem.density**0.3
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
