"""The problem that every solver sees: min ½‖M(y − Gx)‖² + λ·R(x)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bigsar.arrays import Complex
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
    echo: Complex  # y, with NaN wherever M is zero
    prior: Prior
    density: float  # the share of the samples inside the data that were measured

    def descend(self, image: Complex, is_zero: bool = False) -> None:
        """Replace x by GᴴM(y − Gx), the data term's negative gradient."""
        if not is_zero:
            self.operator.forward(image)
        _residual(self.echo.reshape(-1), image.reshape(-1))
        self.operator.adjoint(image)

    def shrink(self, image: Complex, threshold: float) -> None:
        """Apply the prior's prox in place."""
        result = self.prior.prox(image, threshold)
        if result is not image:
            if np.shape(result) != image.shape:
                raise BigsarError("the prior's prox must return an array of the shape it was given")
            image[...] = result


@kernel
def _residual(echo: Complex, model: Complex) -> None:
    for k in range(echo.size):
        model[k] = np.complex64(0) if np.isnan(echo[k].real) else echo[k] - model[k]
