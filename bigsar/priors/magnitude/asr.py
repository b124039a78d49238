"""Adaptive sparse representation: Shen et al. (2015), eq. 12 to 24.

The prior is the l1 norm of what an autoregressive model leaves of the image. The model is fitted to a wavelet
estimate. The paper's predicts from adjacent pixels only, which leaves coarse errors almost free, so here
there is one for neighbours 1, 2 and 4 pixels away.
"""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.priors.magnitude.autoregression import add_adjoint, fit, residual
from bigsar.priors.magnitude.denoiser import Denoiser, soft
from bigsar.priors.magnitude.wavelet import Wavelet

_DISTANCES = (1, 2, 4)
# The augmented Lagrangian's penalty, its rounds, and the conjugate gradient steps in each.
_PENALTY, _ROUNDS, _STEPS = np.float32(2), 6, 4


class Asr(Denoiser):
    """Denoises by an augmented Lagrangian, with autoregressive models fitted once to a wavelet estimate."""

    reach = 40
    weight = 1.5
    doubt = 0.3

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        x = Wavelet()(image, threshold * np.float32(1.4), origin)
        models = [(fit(x, threshold, distance), distance) for distance in _DISTANCES]
        limits = [threshold / (_PENALTY * distance**1.5) for distance in _DISTANCES]
        multipliers = [np.zeros_like(x) for _ in models]
        for _ in range(_ROUNDS):
            gradient = image - x
            for model, limit, multiplier in zip(models, limits, multipliers, strict=True):
                left = residual(x, *model)
                left -= soft(left + multiplier, limit)
                multiplier += left
                add_adjoint(-_PENALTY * (left + multiplier), *model, gradient)
            x += _conjugate_gradients(gradient, models)
        return x


def _conjugate_gradients(left: Real, models: list[tuple[Real, int]]) -> Real:
    """Solve (1 + penalty·AᵀA)·x = `left`, which is used up."""
    x, direction, energy = np.zeros_like(left), left.copy(), np.vdot(left, left)
    for _ in range(_STEPS):
        if not energy:
            break
        product = direction.copy()
        for model in models:
            add_adjoint(_PENALTY * residual(direction, *model), *model, product)
        length = energy / np.vdot(direction, product)
        x += length * direction
        left -= length * product
        energy, before = np.vdot(left, left), energy
        direction = left + energy / before * direction
    return x
