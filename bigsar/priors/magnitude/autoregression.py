"""The weighted autoregressive model of Shen et al. (2015), eq. 12 to 16.

Each pixel is the mean of two predictions, from its four axial and its four diagonal neighbours. Their
coefficients are fitted in an 11 × 11 window, in which pixels of similar structure count most. Each set adds
up to one, so that a flat image leaves nothing.
"""

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import kernel

_HALF = 5
_NEIGHBOURS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1), (-1, 1), (1, -1)])
# The lower triangles of the axial and of the diagonal normal equations.
_PAIRS = [(first + i, first + j) for first in (0, 4) for i in range(4) for j in range(i + 1)]
_SIMILARITY, _RIDGE = 0.45, 0.2


def fit(image: Real, floor: Real, distance: int) -> Real:
    """Fit the coefficients, as (neighbour, line, pixel).

    Structure below `floor`, the paper's η, is ignored.
    """
    wide = np.pad(image, _HALF + distance, "edge")
    lines, pixels = (length + 2 * _HALF for length in image.shape)
    places = distance * (1 + np.vstack([_NEIGHBOURS, (0, 0)]))
    around = np.array([wide[top : top + lines, left : left + pixels] for top, left in places])
    floor = np.pad(floor, _HALF, "edge") + np.float32(1e-20)
    structure = (around + floor) / (np.abs(around).max(axis=0) + floor)
    around -= around[-1].copy()
    return _fit(structure, np.array([around[i] * around[j] for i, j in _PAIRS]))


@kernel
def _fit(structure: Real, products: Real) -> Real:
    lines, pixels = structure.shape[1] - 2 * _HALF, structure.shape[2] - 2 * _HALF
    model = np.empty((8, lines, pixels), np.float32)
    sums, weights = np.empty((20, pixels), np.float32), np.empty(pixels, np.float32)
    for i in range(lines):
        sums[:] = 0
        for down in range(2 * _HALF + 1):
            for across in range(2 * _HALF + 1):
                weights[:] = 0
                for k in range(9):
                    here, there = structure[k, i + _HALF][_HALF:], structure[k, i + down][across:]
                    for j in range(pixels):
                        weights[j] += (here[j] - there[j]) * (here[j] - there[j])
                for j in range(pixels):  # (1 − t/8)⁸ is near enough to exp(−t), and vectorises.
                    weight = max(
                        np.float32(1) - weights[j] * np.float32(1 / (8 * _SIMILARITY**2)), np.float32(0)
                    )
                    weight *= weight
                    weight *= weight
                    weights[j] = weight * weight
                for k in range(20):
                    total, there = sums[k], products[k, i + down][across:]
                    for j in range(pixels):
                        total[j] += weights[j] * there[j]
        for group in range(2):
            _coefficients(sums[10 * group : 10 * group + 10], model[4 * group : 4 * group + 4, i])
    return model


@kernel
def _coefficients(c: Real, out: Real) -> None:
    """Make them proportional to C⁻¹·1, by an LDLᵀ factorisation of each pixel's C with a ridge."""
    for j in range(c.shape[1]):
        ridge = _RIDGE * (c[0, j] + c[2, j] + c[5, j] + c[9, j]) / 4 + 1e-30
        d0 = c[0, j] + ridge
        l10, l20, l30 = c[1, j] / d0, c[3, j] / d0, c[6, j] / d0
        d1 = c[2, j] + ridge - l10 * l10 * d0
        l21, l31 = (c[4, j] - l20 * l10 * d0) / d1, (c[7, j] - l30 * l10 * d0) / d1
        d2 = c[5, j] + ridge - l20 * l20 * d0 - l21 * l21 * d1
        l32 = (c[8, j] - l30 * l20 * d0 - l31 * l21 * d1) / d2
        d3 = c[9, j] + ridge - l30 * l30 * d0 - l31 * l31 * d1 - l32 * l32 * d2
        y1 = 1 - l10
        y2 = 1 - l20 - l21 * y1
        a3 = (1 - l30 - l31 * y1 - l32 * y2) / d3
        a2 = y2 / d2 - l32 * a3
        a1 = y1 / d1 - l21 * a2 - l31 * a3
        a0 = 1 / d0 - l10 * a1 - l20 * a2 - l30 * a3
        half = 0.5 / (a0 + a1 + a2 + a3)
        out[0, j], out[1, j], out[2, j], out[3, j] = a0 * half, a1 * half, a2 * half, a3 * half


@kernel
def residual(image: Real, model: Real, distance: int) -> Real:
    """Return A·image, what the model does not predict. It is zero where a neighbour would lie outside."""
    result, count = np.zeros_like(image), image.shape[1] - 2 * distance
    for i in range(distance, image.shape[0] - distance):
        out, here = result[i][distance:], image[i][distance:]
        for k in range(8):
            there = image[i + distance * _NEIGHBOURS[k, 0]][distance * (1 + _NEIGHBOURS[k, 1]) :]
            weights = model[k, i][distance:]
            for j in range(count):
                out[j] += weights[j] * (here[j] - there[j])
    return result


@kernel
def add_adjoint(values: Real, model: Real, distance: int, total: Real) -> None:
    """Add Aᵀ·values to `total`."""
    count = values.shape[1] - 2 * distance
    for i in range(distance, values.shape[0] - distance):
        here, own = values[i][distance:], total[i][distance:]
        for j in range(count):
            own[j] += here[j]
        for k in range(8):
            there = total[i + distance * _NEIGHBOURS[k, 0]][distance * (1 + _NEIGHBOURS[k, 1]) :]
            weights = model[k, i][distance:]
            for j in range(count):
                there[j] -= weights[j] * here[j]
