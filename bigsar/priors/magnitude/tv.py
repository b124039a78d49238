"""Isotropic total variation, whose prox is found by Chambolle and Pock's accelerated iteration."""

import math

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.jit import kernel
from bigsar.priors.magnitude.denoiser import Denoiser

_ITERATIONS = 40


class TotalVariation(Denoiser):
    reach = 32
    weight = 0.95
    doubt = 0.15

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return _prox(image, threshold)


@kernel
def _prox(image: Real, threshold: Real) -> Real:
    """Periodic down the lines. The last pixel of a line has no neighbour."""
    lines, pixels = image.shape
    x, ahead = image.copy(), image.copy()
    down, across = np.zeros_like(image), np.zeros((lines, pixels + 1), np.float32)
    primal = 2.0
    for _ in range(_ITERATIONS):
        dual = np.float32(1 / (8 * primal))
        for i in range(lines):
            here, below, p, q, limit = ahead[i], ahead[(i + 1) % lines], down[i], across[i][1:], threshold[i]
            right = here[1:]
            for j in range(pixels - 1):
                q[j] += dual * (right[j] - here[j])
            for j in range(pixels):
                a, b = p[j] + dual * (below[j] - here[j]), q[j]
                gain = min(limit[j] / np.sqrt(a * a + b * b + np.float32(1e-30)), np.float32(1))
                p[j], q[j] = a * gain, b * gain
        momentum = 1 / math.sqrt(1 + primal)
        share, push = np.float32(primal / (1 + primal)), np.float32(momentum)
        for i in range(lines):
            p, above, q, left = down[i], down[i - 1], across[i][1:], across[i]
            row, given, out = x[i], image[i], ahead[i]
            for j in range(pixels):
                change = share * (given[j] + p[j] - above[j] + q[j] - left[j] - row[j])
                row[j] += change
                out[j] = row[j] + push * change
        primal *= momentum
    return x
