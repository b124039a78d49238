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
# Autofocus first fits the brightest few pixels of the matched filter's image, which escapes wrong minima; and
# then ever more of a solution, which allows for the gaps. These are the pixels that each turn keeps.
_ROUGH, _FINE = np.geomspace(3, 100, 10).astype(int), np.geomspace(30, 1000, 15).astype(int)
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

    The image and the phases that best fit its echoes are found in turn.
    """
    errors, measured = np.zeros(len(problem.echo)), ~np.isnan(problem.echo).all(axis=1)

    def remove(change: Real) -> None:
        problem.echo[...] *= np.exp(-1j * change).astype(np.complex64)[:, None]
        errors[...] += change

    for counts in (_ROUGH, _FINE):
        solver = Admm(problem, gradual=False)
        for count in np.minimum(counts, math.prod(problem.extent) // 20 + 2):
            image = matched_filter(problem)
            threshold = (
                float(np.partition(np.abs(image), -count, axis=None)[-count]) if image.size >= count else 0.0
            )
            if counts is _ROUGH:
                problem.shrink(image, threshold, problem.bound)
            else:
                solver.run(threshold, 2, 0)
            model = problem.predict(image if counts is _ROUGH else solver.solution)
            remove(np.angle(np.nansum(problem.echo * model.conj(), axis=1)))
        # A linear phase only moves the image. The errors are taken to have none, where they show one at all.
        spectrum = np.fft.fft(np.exp(1j * errors) * measured, 16 * errors.size) / measured.sum()
        if abs(peak := spectrum[(best := np.abs(spectrum).argmax())]) > 0.25:
            remove(
                -measured.astype(int)
                * (np.angle(peak) + 2 * np.pi * best / spectrum.size * np.arange(errors.size))
            )
    return np.angle(np.exp(1j * errors))


def threshold_for_known_phase(problem: SpotlightProblem, held_out: np.ndarray) -> float:
    """The λ that best predicts these samples, which are removed from the problem."""
    truth, level = problem.echo[held_out], problem.level / math.sqrt(problem.density)
    problem.echo[held_out] = np.nan + 1j * np.nan
    solver, errors = Admm(problem, gradual=False), dict[float, float]()
    for threshold in level * np.geomspace(*_TRIED, 9):
        solver.run(threshold, 10 if errors else 20, 0)
        errors[threshold] = float(np.linalg.norm(problem.predict(solver.solution)[held_out] - truth))
        if errors[threshold] > 1.02 * min(errors.values()):
            break
    return float(min(errors, key=errors.__getitem__))
