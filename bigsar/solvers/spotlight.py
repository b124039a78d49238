"""The sparse problem of a spotlight scene, and its autofocus."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bigsar.arrays import Box, Complex, Real, floats
from bigsar.operators.polar import Polar
from bigsar.priors import Prior
from bigsar.solvers.admm import Admm
from bigsar.solvers.path import matched_filter
from bigsar.solvers.problem import Problem, residual_into
from bigsar.spotlight import Aperture

_POWER_STEPS = 8
# Autofocus keeps from the first to the second of these shares of the pixels, over this many turns.
_KEPT, _TURNS = (2e-4, 1e-2), 30
# With a known phase, λ is tried from the first of these times the image's level down to the second.
_TRIED = (0.4, 0.003)


@dataclass(frozen=True)
class SpotlightProblem(Problem):
    """x has the shape `extent`, which is not that of the echoes."""

    polar: Polar = field(kw_only=True)
    gain: np.float32 = field(kw_only=True)

    @classmethod
    def of(cls, echo: Complex, aperture: Aperture, spacing: float, box: Box, prior: Prior) -> Self:
        polar, gain = Polar(aperture, spacing, box), np.float32(aperture.gain(spacing))
        # ‖G‖ is near 1, but more where samples crowd or the grid is coarse.
        image = np.exp(2j * np.pi * np.random.PCG64(0).random_raw(box.shape) / 2**64).astype(np.complex64)
        for _ in range(_POWER_STEPS):
            image = gain**2 * polar.adjoint([polar.forward(image / np.linalg.norm(image))])
        density, bound = np.mean(~np.isnan(echo)).item(), 1.1 * float(np.linalg.norm(image))
        return cls(None, echo, prior, box.shape, density, bound=bound, polar=polar, gain=gain)  # type: ignore[arg-type]

    def zeros(self) -> Complex:
        return np.zeros(self.extent, np.complex64)

    def predict(self, image: Complex, work: Complex | None = None) -> Complex:
        model = self.polar.forward(image)
        model *= self.gain
        return model

    def descend(self, image: Complex, is_zero: bool = False) -> None:
        model = np.zeros_like(self.echo) if is_zero else self.predict(image)
        residual_into(floats(self.echo), floats(model), np.float32(self.gain / self.bound))
        image[...] = self.polar.adjoint([model])


def autofocus(problem: SpotlightProblem) -> Real:
    """The phase error of each pulse, which is taken out of the problem's echoes. Its prior must be l1.

    The image's brightest pixels and the phases that best fit their echoes are found in turn, with ever more pixels.
    """
    solver, errors = Admm(problem, gradual=False), np.zeros(len(problem.echo))
    for turn, share in enumerate(np.geomspace(*_KEPT, _TURNS)):
        if turn % 3 == 0:
            amplitude = np.abs(matched_filter(problem))
        solver.run(float(np.quantile(amplitude, 1 - max(share, 4 / amplitude.size))), 2, 0)
        change = np.angle(np.nansum(problem.echo * problem.predict(solver.solution).conj(), axis=1))
        problem.echo[...] *= np.exp(-1j * change).astype(np.complex64)[:, None]
        errors += change
    return np.angle(np.exp(1j * errors))


def threshold_for_known_phase(problem: SpotlightProblem, held_out: np.ndarray) -> float:
    """The λ that best predicts these samples, which are removed from the problem."""
    truth, level = problem.echo[held_out], problem.level / math.sqrt(problem.density)
    problem.echo[held_out] = np.nan + 1j * np.nan
    solver, errors = Admm(problem, gradual=False), {}
    for threshold in level * np.geomspace(*_TRIED, 9):
        solver.run(threshold, 10 if errors else 20, 0)
        errors[threshold] = np.linalg.norm(problem.predict(solver.solution)[held_out] - truth)
        if errors[threshold] > 1.02 * min(errors.values()):
            break
    return float(min(errors, key=errors.__getitem__))
