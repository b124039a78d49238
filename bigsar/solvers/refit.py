"""Giving back what shrinkage took from a solution where it is plainly not zero."""

import numpy as np

from bigsar.arrays import Complex
from bigsar.priors.tied import local_power, scale
from bigsar.solvers.problem import Problem

# Together these steps go as far as eight of length one, and overshoot by at most a quarter.
_STEPS = 1 / np.sin(np.pi * np.array([1, 2, 3]) / 7) ** 2
# The local amplitude, in units of λ, at which a pixel takes half of each step.
_HALF = 2.0


def refit(problem: Problem, solution: Complex, threshold: float) -> None:
    """Fit bright areas to the echoes again, in place. Shrinkage leaves about λ of every ghost behind."""
    gain = local_power(problem.stack(solution)[: problem.looks[0]], _HALF * threshold)
    gain /= gain + 1
    change = np.empty_like(solution)
    for step in _STEPS:
        change[...] = solution
        problem.descend(change)
        scale(problem.stack(change), gain * np.float32(step))
        solution += change
