"""The lq quasi-norm, which dims bright pixels less than l1 does."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.errors import BigsarError, number
from bigsar.kernels.jit import kernel
from bigsar.kernels.pixels import line_power, scale_line
from bigsar.priors.l1 import L1
from bigsar.priors.prior import Prior

_TABLE_STEPS = 4096


class Lq(Prior):
    """R(x) ∝ Σ|x|^q for 0 < q < 1, weighted so that the prox zeroes amplitudes below λ, as l1's does.

    The prox keeps the phase. In units of the cut-off, amplitude a goes to the larger root of
    x + w·q·x^(q−1) = a, where w is such that this root and zero tie at a = 1.
    """

    pixelwise = True
    convex = False
    step = 1.0

    def __init__(self, q: float) -> None:
        self._q = q
        jump = 2 * (1 - q) / (2 - q)
        weight = jump ** (2 - q) / (2 * (1 - q))
        # Tabulated against 1/a, which maps every amplitude that is kept into [0, 1].
        amplitude = 1 / np.maximum(np.linspace(0, 1, _TABLE_STEPS + 1), 1e-12)
        root = amplitude.copy()
        for _ in range(60):  # Newton's method descends to the larger root, as the function is convex.
            slope = 1 - weight * q * (1 - q) * root ** (q - 2)
            root = np.maximum(root - (root + weight * q * root ** (q - 1) - amplitude) / slope, jump)
        self._gains = np.append(root / amplitude, 0).astype(np.float32)

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        cutoff = threshold * step ** (1 / (2 - self._q))
        _shrink(image.view(np.float32), np.float32(1 / cutoff), self._gains)


@kernel
def _shrink(parts: Real, reciprocal: np.float32, gains: Real) -> None:
    gain = np.empty(parts.shape[3] // 2, np.float32)
    for line in range(parts.shape[1]):
        line_power(parts, line, reciprocal, gain)
        for j in range(gain.size):
            if gain[j] > 1:
                place = np.float32(_TABLE_STEPS) / np.sqrt(gain[j])
                k = int(place)
                gain[j] = gains[k] + (place - k) * (gains[k + 1] - gains[k])
            else:
                gain[j] = 0
        scale_line(parts, line, gain)


def lq_prior(q: object = 0.5) -> Prior:
    """Check `q`, and return its prior. At q = 1 that is l1, which is convex and has a closed form."""
    exponent = number("q", q)
    if not 0 < exponent <= 1:
        raise BigsarError(f"q must be above 0 and at most 1, not {exponent:g}; 0.5 is usual")
    prior = L1() if exponent == 1 else Lq(exponent)
    prior.attrs = {"q": exponent}
    return prior
