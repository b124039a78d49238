"""The method of Shen et al. (2015): their Table 1, by augmented Lagrange multipliers."""

from collections.abc import Callable

import numpy as np

from bigsar.arrays import Real, float_view
from bigsar.kernels.proximal import soft
from bigsar.priors.prior import AnalysisPrior
from bigsar.solvers.alternating import Alternating
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver, energies

# The wavelet estimate's λ over the matched filter's rms, and its steps.
_START, _START_STEPS = 0.25, 5
_FIRST_MULTIPLIER = 1.5
# The paper gives none of these: ν over τ, at full sampling; τ's last value over its first; and the steps of
# conjugate gradients.
_PENALTY, _GROWTH, _STEPS = 20.0, 4.0, 8


class Alm(Solver):
    """Minimises ½‖M(y − GPm)‖² + λ‖Am‖₁ over the real magnitude m, while A is fitted to m. x is Pm.

    That is their eq. 18 and 19 with τ = 1/λ. It starts from a wavelet estimate. Each step fits A to the
    iterate, shrinks ω by eq. 22, solves eq. 23 by conjugate gradients, and updates the multipliers, which it
    keeps, by eq. 24. By that equation τ and ν also grow, by a quarter a step, until τ is 1/λ. The paper is
    silent on the phase P: unless it is known, it is updated as in `Alternating`.
    """

    arrays = 6
    form = "analysis"

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual)
        assert isinstance(problem.prior, AnalysisPrior)
        self._prior, start = problem.prior, Alternating(problem)
        start.run(_START * problem.level, _START_STEPS, 0)
        self.data, self.magnitude, self.solution = start.data, start.magnitude, start.solution
        self._multipliers = np.full_like(self.magnitude, _FIRST_MULTIPLIER if problem.level else 0)

    def _first_threshold(self, threshold: float) -> float:
        return _GROWTH * threshold

    def _step(self, threshold: float) -> tuple[float, float]:
        model, data = self._prior.analysis(self.magnitude), self.data
        ratio = np.float32(_PENALTY * self.problem.density)
        limit = np.float32(threshold / self.problem.operator.bound) / ratio  # 1/ν
        kappa = model.apply(self.magnitude) - limit * self._multipliers
        omega = soft(kappa, limit)
        self.magnitude = self.magnitude + _conjugate_gradients(
            lambda direction: data.curvature(direction) + ratio * model.adjoint(model.apply(direction)),
            data.descent(self.magnitude) - ratio * model.adjoint(kappa - omega),
        )
        if limit:
            self._multipliers -= (model.apply(self.magnitude) - omega) / limit
        data.update_phase(self.magnitude)
        last, self.solution = self.solution, data.phasors * self.magnitude
        return energies(float_view(self.solution), float_view(last))


def _conjugate_gradients(product: Callable[[Real], Real], left: Real) -> Real:
    """Approach the x for which `product` gives `left`, which is used up."""

    def dot(first: Real, second: Real) -> float:
        return float(np.einsum("ij,ij->", first, second, dtype=np.float64))

    x, direction, energy = np.zeros_like(left), left.copy(), dot(left, left)
    for _ in range(_STEPS):
        if not (curvature := dot(direction, turned := product(direction))) > 0:
            break
        x += np.float32(energy / curvature) * direction
        left -= np.float32(energy / curvature) * turned
        energy, before = dot(left, left), energy
        direction = left + np.float32(energy / before) * direction
    return x
