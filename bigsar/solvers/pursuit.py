"""Stagewise weak conjugate gradient pursuit: Blumensath and Davies's, the decoder of Rilling et al."""

import math
from dataclasses import replace

import numpy as np

from bigsar.arrays import Complex, float_view
from bigsar.kernels.jit import summing_kernel
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver


class Pursuit(Solver):
    """Each step widens the support, and moves along the gradient on it, made conjugate to the last move."""

    arrays = 3  # Its prior counts the rest, which the search for λ needs too.
    form = "greedy"
    greedy = True

    def __init__(self, problem: Problem, gradual: bool = True) -> None:
        super().__init__(problem, gradual=False)
        self._left = replace(problem, echo=problem.echo.copy())
        self._gradient, self._work, self._direction = (problem.zeros() for _ in range(3))
        self._response = np.zeros_like(problem.echo)

    def _step(self, threshold: float) -> tuple[float, float]:
        problem, gradient, residual = self.problem, self._gradient, self._left.echo
        gradient[...] = 0
        self._left.descend(gradient, is_zero=True)
        problem.prior.shrink(problem.stack(gradient), threshold, 1 / problem.operator.bound)
        response = problem.predict(gradient, self._work)
        response[np.isnan(residual)] = 0
        back = -_product(self._response, response) / (_product(self._response, self._response) or 1)
        for old, new in ((self._direction, gradient), (self._response, response)):
            old *= np.float32(back)
            old += new
        length = _product(residual, self._response) / (_product(self._response, self._response) or 1)
        residual -= np.multiply(self._response, np.float32(length), out=response)
        self.solution += np.multiply(self._direction, np.float32(length), out=gradient)
        change = _product(gradient, gradient) if problem.prior.settled else math.inf
        return change, _product(self.solution, self.solution)


def _product(first: Complex, second: Complex) -> float:
    return _sum_of_products(float_view(first), float_view(second))


@summing_kernel
def _sum_of_products(first: np.ndarray, second: np.ndarray) -> float:
    """Return the inner product, in which NaN in the first array counts as zero."""
    total = 0.0
    for k in range(first.size):
        total += 0.0 if np.isnan(first[k]) else float(np.float64(first[k]) * second[k])
    return total
