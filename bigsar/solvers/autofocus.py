"""Autofocus: finding a phase error in each pulse, in turn with a sparse image."""

import math

import numpy as np

from bigsar.arrays import Real
from bigsar.solvers.admm import Admm
from bigsar.solvers.problem import Problem

# Autofocus first fits the brightest few pixels of the matched filter's image, which escapes wrong minima; and
# then ever more of a solution, which allows for the gaps. These are the pixels that each turn keeps.
_ROUGH, _FINE = np.geomspace(3, 100, 10).astype(int), np.geomspace(30, 1000, 15).astype(int)


def autofocus(problem: Problem) -> Real:
    """Return each pulse's phase error in radians, and take it out of the problem's echoes.

    The image and the phases that best fit its echoes are found in turn. The problem's prior must be l1.
    """
    errors, measured = np.zeros(len(problem.echo)), ~np.isnan(problem.echo).all(axis=1)

    def remove(change: Real) -> None:
        problem.echo[...] *= np.exp(-1j * change).astype(np.complex64)[:, None]
        errors[...] += change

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
