"""Autofocus: finding a phase error in each pulse, in turn with a sparse image."""

import math
from dataclasses import replace

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.priors.prior import Prior
from bigsar.solvers.admm import Admm
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver

# Autofocus first fits the brightest few pixels of the matched filter's image, which escapes wrong minima; and
# then ever more of a solution, which allows for the gaps. These are the pixels that each turn keeps.
_ROUGH, _FINE = np.geomspace(3, 100, 10).astype(int), np.geomspace(30, 1000, 15).astype(int)
# The turns with a magnitude prior, and its solver's steps in each.
_TURNS, _STEPS = 20, 3


def autofocus(problem: Problem, then: tuple[Prior, type[Solver]] | None = None) -> Real:
    """Return each pulse's phase error in radians, and take it out of the problem's echoes.

    The image and the phases that best fit its echoes are found in turn. The problem's prior must be l1.
    `then` is a magnitude prior and its solver, which take over from it: Shen et al. (2015), section 5.3.
    """
    pulses = _Pulses(problem)
    if then and then[0].phase is not None:
        # A flat magnitude already predicts the echoes, and leaves no shift of the image open.
        pulses.align(then[0].phase)
    else:
        _focus_points(problem, pulses)
        then = then if then and not _is_of_points(problem) else None
    if then and problem.level:
        prior, kind = then
        solver = kind(replace(problem, prior=prior.for_one_solve()), gradual=False)
        for _ in range(_TURNS):
            solver.run((prior.focusing or 0) * problem.level / problem.density**0.5, _STEPS, 0)
            pulses.align(solver.solution)
    return np.angle(np.exp(1j * pulses.errors))


class _Pulses:
    """The phase that has been taken out of each pulse of a problem's echoes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.errors = problem, np.zeros(len(problem.echo))

    def align(self, image: Complex) -> None:
        """Turn each pulse to where it best fits the echoes of this image."""
        self._remove(np.angle(np.nansum(self._problem.echo * self._problem.predict(image).conj(), axis=1)))

    def remove_shift(self) -> None:
        """A linear phase only moves the image. The errors are taken to have none, if they show one at all."""
        measured, count = ~np.isnan(self._problem.echo).all(axis=1), self.errors.size
        spectrum = np.fft.fft(np.exp(1j * self.errors) * measured, 16 * count) / measured.sum()
        if abs(peak := spectrum[(best := np.abs(spectrum).argmax())]) > 0.25:
            slope = 2 * np.pi * best / spectrum.size
            self._remove(-measured.astype(int) * (np.angle(peak) + slope * np.arange(count)))

    def _remove(self, change: Real) -> None:
        self._problem.echo[...] *= np.exp(-1j * change).astype(np.complex64)[:, None]
        self.errors += change


def _is_of_points(problem: Problem) -> bool:
    """Whether 1% of the pixels hold a third of the energy. Then l1 suits it better than a smooth prior.

    Gaps leave the points only the share of their energy that was measured.
    """
    power = np.sort(np.square(np.abs(problem.matched_filter()), dtype=np.float64), axis=None)
    return bool(power[-(power.size // 100 + 1) :].sum() > problem.density * power.sum() / 3)


def _focus_points(problem: Problem, pulses: _Pulses) -> None:
    for counts in (_ROUGH, _FINE):
        solver = Admm(problem, gradual=False)
        for count in np.minimum(counts, math.prod(problem.extent) // 20 + 2):
            image = problem.matched_filter()
            threshold = (
                float(np.partition(np.abs(image), -count, axis=None)[-count]) if image.size >= count else 0.0
            )
            if counts is _ROUGH:
                problem.shrink(image, threshold, problem.operator.bound)
            else:
                solver.run(threshold, 2, 0)
            pulses.align(image if counts is _ROUGH else solver.solution)
        pulses.remove_shift()
