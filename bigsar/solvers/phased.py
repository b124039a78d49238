"""The data term ½‖M(y − GPm)‖² of an image that is a real magnitude m times a unit phasor P at each pixel."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.solvers.problem import Problem

_PHASE_STEPS = 3


class PhasedData:
    """It is divided by the operator's bound. A P that is not known starts as the matched filter's."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._work, known = problem, problem.zeros(), problem.prior.phase
        self.known = known is not None
        self.phasors: Complex = _unit(problem.matched_filter()) if known is None else known

    def descent(self, magnitude: Real) -> Real:
        """The negative gradient in m."""
        return (self._descent(self._problem, magnitude) * self.phasors.conj()).real

    def curvature(self, direction: Real) -> Real:
        """The Hessian in m, times a direction."""
        return -(self._descent(self._silence, direction) * self.phasors.conj()).real

    def update_phase(self, magnitude: Real) -> None:
        """Lower the term by changing P, unless that is known.

        Each step minimises a bound that touches the term at the present P, so none can raise it.
        """
        for _ in range(0 if self.known else _PHASE_STEPS):
            nearest = self._descent(self._problem, magnitude) + self.phasors * magnitude
            self.phasors = _unit(np.where(magnitude < 0, -nearest, nearest))

    @cached_property
    def _silence(self) -> Problem:
        return replace(self._problem, echo=self._problem.echo * np.float32(0))

    def _descent(self, problem: Problem, magnitude: Real) -> Complex:
        np.multiply(self.phasors, magnitude, out=self._work)
        problem.descend(self._work)
        return self._work


def _unit(image: Complex) -> Complex:
    amplitude = np.abs(image)
    return np.divide(image, amplitude, out=np.ones(image.shape, np.complex64), where=amplitude > 0)
