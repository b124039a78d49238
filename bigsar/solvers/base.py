"""What solvers share: their state, and the stopping rule."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.errors import BigsarError
from bigsar.jit import summing_kernel
from bigsar.solvers.problem import Problem


class Solver(ABC):
    """Iterates from x = 0. One step costs one G and one Gᴴ, and λ may change between steps."""

    arrays: int
    """How many frames it holds, besides the echoes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.iterations = 0
        self.solution: Complex = np.zeros(problem.echo.shape, np.complex64)

    @abstractmethod
    def _step(self, threshold: float) -> tuple[float, float]:
        """Take a step, and return the energies of the change in x and of the new x."""

    def run(self, threshold: float, iterations: int, tolerance: float) -> bool:
        """Step until x changes by at most `tolerance` of its norm, and say whether it did."""
        for _ in range(iterations):
            change, size = self._step(threshold)
            self.iterations += 1
            if not math.isfinite(size):
                raise BigsarError("the solution is not finite; check the prior's prox and the data's scale")
            if tolerance > 0 and change <= tolerance**2 * size:
                return True
        return False


@summing_kernel
def energies(new: Real, old: Real) -> tuple[float, float]:
    """‖new − old‖² and ‖new‖², in float64 so that no scale of data overflows."""
    change = size = 0.0
    for k in range(new.size):
        change += np.float64(new[k] - old[k]) ** 2
        size += np.float64(new[k]) ** 2
    return change, size
