"""Our variant of the adaptive sparse representation of Shen et al. (2015). Theirs is `solvers.alm`.

It minimises ½‖x − image‖² + Σₖ Σ huber(Aₖx), each term weighted by the threshold over its distance^1.5.
The paper's one A predicts from adjacent pixels, which leaves coarse errors almost free. Here the axial and
the diagonal predictions are terms of their own, for neighbours 1, 3 and 8 pixels away. They are fitted to a
TV estimate, since a model of the iterate learns its noise. Huber's rounding spares faint texture.
"""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.jit import kernel
from bigsar.kernels.proximal import accelerated
from bigsar.priors.magnitude.autoregression import NEIGHBOURS, Predictor, fit
from bigsar.priors.magnitude.denoiser import Denoiser
from bigsar.priors.magnitude.tv import TotalVariation

_DISTANCES = (1, 3, 8)
# In units of the threshold: the weight of TV in the pilot, and the residual up to which a term is quadratic.
_PILOT, _ROUNDING = np.float32(3.4), 0.35
# The steps of Beck and Teboulle's ascent on the dual, and their length, which the six terms' norm allows.
_STEPS, _LENGTH = 20, 0.05


class Asr(Denoiser):
    reach = 48
    weight = 0.85
    doubt = 0.3

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        terms = [
            (Predictor(model[four], distance * NEIGHBOURS[four]), distance**-1.5)
            for distance, model in zip(_DISTANCES, self.models(image, threshold, origin), strict=True)
            for four in (slice(4), slice(4, 8))
        ]
        duals, ahead = np.zeros((2, len(terms), *image.shape), np.float32)
        x, momentum = image, 1.0
        for step in range(_STEPS):
            momentum, push = accelerated(momentum)
            push, following = push if step < _STEPS - 1 else 0.0, image.copy()
            for (predictor, share), dual, point in zip(terms, duals, ahead, strict=True):
                factors = np.array([share, 1 / (1 + _LENGTH * _ROUNDING / share), push], np.float32)
                _ascend(predictor.apply(x).ravel(), threshold.ravel(), factors, dual.ravel(), point.ravel())
                predictor.subtract_adjoint(point, following)
            x = following
        return x

    def models(self, image: Real, threshold: Real, origin: Shape) -> list[Real]:
        """The coefficients for each distance."""
        pilot = TotalVariation()(image, _PILOT * threshold, origin)
        return [
            fit(pilot, threshold / np.float32(self.weight), distance, firm=True) for distance in _DISTANCES
        ]


@kernel
def _ascend(residual: Real, threshold: Real, factors: Real, dual: Real, ahead: Real) -> None:
    share, damping, push = factors
    for k in range(dual.size):
        limit = share * threshold[k]
        value = min(max((ahead[k] + np.float32(_LENGTH) * residual[k]) * damping, -limit), limit)
        ahead[k] = value + push * (value - dual[k])
        dual[k] = value
