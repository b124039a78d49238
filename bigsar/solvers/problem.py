"""The problem that every solver sees: min ½‖M(y − Gx)‖² + λ·R(x)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bigsar.arrays import Complex, Real, Shape, floats
from bigsar.errors import BigsarError
from bigsar.jit import kernel
from bigsar.priors import Prior


class Operator(Protocol):
    """G and its adjoint, in place, with ‖G‖ ≤ 1."""

    def forward(self, data: Complex) -> None: ...

    def adjoint(self, data: Complex) -> None: ...


@dataclass(frozen=True)
class Problem:
    operator: Operator
    echo: Complex  # y, with NaN in both parts wherever M is zero
    prior: Prior
    extent: Shape  # of the data within the frame
    density: float  # the share of that which was measured

    def descend(self, image: Complex, is_zero: bool = False) -> None:
        """Replace x by GᴴM(y − Gx), the data term's negative gradient."""
        if not is_zero:
            self.operator.forward(image)
        _residual(floats(self.echo), floats(image))
        self.operator.adjoint(image)

    def shrink(self, image: Complex, threshold: float) -> None:
        """Apply the prior's prox in place."""
        result = self.prior.prox(image, threshold)
        if result is not image:
            if np.shape(result) != image.shape:
                raise BigsarError("the prior's prox must return an array of the shape it was given")
            image[...] = result


@kernel
def _residual(echo: Real, model: Real) -> None:
    for k in range(echo.size):
        difference = echo[k] - model[k]
        model[k] = np.float32(0) if np.isnan(echo[k]) else difference
