"""Xu and Zhou's method: their section 2.2, steps 1 to 4."""

import math

import numpy as np

from bigsar.arrays import Real, float_view
from bigsar.kernels.proximal import accelerated, soft
from bigsar.priors.prior import TransformPrior
from bigsar.solvers.phased import PhasedData
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver, energies

# A step of the solver takes this many of FISTA, times the root of ‖Φ‖².
_CODING_STEPS = 8


class Alternating(Solver):
    """Minimises ½‖M(y − GPΦα)‖² + λ‖α‖₁ over real α and the unit phasors P, in turn. x is PΦα.

    P starts as the phase of the matched filter's image: steps 1 and 2. Each step then codes the magnitude by
    FISTA, from the last α, which is step 3; and updates P unless that is known, which is step 4.
    """

    arrays = 5
    form = "synthesis"

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual=False)
        assert isinstance(problem.prior, TransformPrior)
        lines, pixels = self.solution.shape
        self.data, self._atoms = PhasedData(problem), problem.prior.synthesis((lines, pixels))
        self.magnitude: Real = np.zeros((lines, pixels), np.float32)
        self.codes = self._ahead = self._atoms.adjoint(self.magnitude)
        self._momentum = 1.0

    def _step(self, threshold: float) -> tuple[float, float]:
        atoms, length = self._atoms, np.float32(1 / self._atoms.bound)
        limits = atoms.counted * np.float32(length * threshold / self.problem.operator.bound)
        for _ in range(round(_CODING_STEPS * math.sqrt(atoms.bound))):
            codes = self._ahead + length * atoms.adjoint(self.data.descent(atoms.apply(self._ahead)))
            codes = soft(codes, limits)
            change = codes - self.codes
            # Momentum that has come to point uphill is dropped, after O'Donoghue and Candès.
            uphill = np.einsum("ij,ij->", self._ahead - codes, change, dtype=np.float64) > 0
            self._momentum, push = accelerated(1.0 if uphill else self._momentum)
            self.codes, self._ahead = codes, codes + np.float32(push) * change
        self.magnitude = np.ascontiguousarray(atoms.apply(self.codes))
        if not self.data.known:
            self.data.update_phase(self.magnitude)
            self._ahead, self._momentum = self.codes, 1.0
        last, self.solution = self.solution, self.data.phasors * self.magnitude
        return energies(float_view(self.solution), float_view(last))
