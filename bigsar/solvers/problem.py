"""The problem that every solver sees: min ½‖M(y − Gx)‖² + λ·R(x)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bigsar.arrays import Complex, Real, Shape, floats
from bigsar.jit import kernel, summing_kernel
from bigsar.operators.looks import by_look
from bigsar.priors import Prior


class Operator(Protocol):
    """G and its adjoint, in place. Where x is larger than the echoes, they take its first lines."""

    def forward(self, data: Complex) -> None: ...

    def adjoint(self, data: Complex) -> None: ...


@dataclass(frozen=True)
class Problem:
    operator: Operator
    echo: Complex  # y, with NaN in both parts wherever M is zero
    prior: Prior
    extent: Shape  # of the data within the frame
    density: float  # the share of that which was measured
    looks: Shape = (1, 1)
    bands: int = 1  # x has a frame for each: first the image's, and below it the ambiguities'
    bound: float = 1.0  # of ‖G‖². Solvers see the objective divided by it.

    def zeros(self) -> Complex:
        """An x."""
        return np.zeros((self.bands * len(self.echo), self.echo.shape[1]), np.complex64)

    @cached_property
    def level(self) -> float:
        """About the rms of the matched-filter image."""
        return math.sqrt(measured_energy(floats(self.echo)) / math.prod(self.extent))

    def predict(self, image: Complex, work: Complex) -> Complex:
        """Gx. `work` is like x, and may hold the result."""
        work[...] = image
        self.operator.forward(work)
        return work[: len(self.echo)]

    def descend(self, image: Complex, is_zero: bool = False) -> None:
        """Replace x by GᴴM(y − Gx), the data term's negative gradient."""
        if not is_zero:
            self.operator.forward(image)
        residual_into(floats(self.echo), floats(image), np.float32(1 / self.bound))
        self.operator.adjoint(image)

    def shrink(self, image: Complex, threshold: float, step: float = 1.0) -> None:
        """Apply the prior's prox in place."""
        if threshold > 0:
            self.prior.shrink(self.stack(image), threshold, step / self.bound)

    def stack(self, image: Complex) -> Complex:
        """An x as priors see it."""
        return by_look(image, (self.bands * self.looks[0], self.looks[1]))


@kernel
def residual_into(echo: Real, model: Real, scale: np.float32) -> None:
    for k in range(echo.size):
        difference = scale * (echo[k] - model[k])
        model[k] = np.float32(0) if np.isnan(echo[k]) else difference


@summing_kernel
def measured_energy(echo: Real) -> float:
    energy = 0.0
    for k in range(echo.size):
        energy += 0.0 if np.isnan(echo[k]) else np.float64(echo[k]) ** 2
    return energy
