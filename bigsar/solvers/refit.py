"""From a solution with ambiguities, the ghosts to take out of the image."""

import numpy as np

from bigsar.arrays import Complex
from bigsar.kernels.pixels import local_power, scale_pixels
from bigsar.solvers.problem import Problem

# Together these steps go as far as eight of length one, and overshoot by at most a quarter.
_STEPS = 1 / np.sin(np.pi * np.array([1, 2, 3]) / 7) ** 2
# The local amplitude, in units of λ, at which a pixel takes half of each step.
_HALF = 2.0
# An ambiguity with this times its source's power is as likely to be part of a target at the ghost's place.
_PLAUSIBLE = 1.2


def refit_ghosts(problem: Problem, solution: Complex, threshold: float) -> None:
    """Shrinkage leaves about λ of every ghost behind, so fit bright areas to the echoes again, in place.

    Then drop the ambiguities that their source is too weak to have caused.
    """
    gain = local_power(problem.stack(solution)[: problem.looks[0]], _HALF * threshold)
    gain /= gain + 1
    change = np.empty_like(solution)
    for step in _STEPS:
        change[...] = solution
        problem.descend(change)
        scale_pixels(problem.stack(change), gain * np.float32(step))
        solution += change
    del change
    main, *ambiguities = np.split(problem.stack(solution), problem.operator.bands)
    limit = local_power(main, threshold / _PLAUSIBLE**0.5)
    for ambiguity in ambiguities:
        with np.errstate(divide="ignore", over="ignore"):
            scale_pixels(
                ambiguity, 1 / (1 + (np.maximum(local_power(ambiguity, threshold), 1e-30) / limit) ** 4)
            )
