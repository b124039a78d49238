"""The weighted autoregressive model of Shen et al. (2015), eq. 12 to 16.

Each pixel has two predictions, from its four axial and from its four diagonal neighbours. Their coefficients
are fitted in an 11 × 11 window, in which pixels of similar structure count most.
"""

from typing import NamedTuple

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import inner_kernel, kernel

_HALF = 5
NEIGHBOURS = np.array([(-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1), (-1, 1), (1, -1)])
"""The axial ones, and then the diagonal ones."""
# The lower triangle of the normal equations of four neighbours.
_PAIRS = [(i, j) for i in range(4) for j in range(i + 1)]
SIMILARITY = 0.4
"""The h of eq. 12, which the paper does not give."""
# Ridges, as shares of the diagonal's mean. The slight one only settles flat areas, where any fit is exact.
_FIRM, _SLIGHT = 0.6, 1e-5
_STRIP = 128


class Predictor(NamedTuple):
    """The linear map A = I − D, which leaves what neighbours do not predict of each pixel.

    It gives zero for a pixel that has a neighbour outside the image.
    """

    coefficients: Real  # (neighbour, line, pixel)
    offsets: np.ndarray  # (neighbour, axis)

    def apply(self, image: Real) -> Real:
        return _residual(image, *self)

    def adjoint(self, values: Real) -> Real:
        self.subtract_adjoint(-values, result := np.zeros_like(values))
        return result

    def subtract_adjoint(self, values: Real, total: Real) -> None:
        _subtract_adjoint(values, *self, total)


def fit(image: Real, floor: Real, distance: int = 1, firm: bool = False) -> Real:
    """Fit the coefficients of neighbours this far away by eq. 14, as (neighbour, line, pixel).

    Structure below `floor`, the paper's η, is ignored. With `firm`, each four add up to one, so that a flat
    image leaves nothing; and they are drawn towards a quarter, so that they follow noise less.
    """
    wide, floor = np.pad(image, _HALF + distance, "edge"), np.pad(floor, _HALF, "edge") + np.float32(1e-20)
    places, model = distance * (1 + np.vstack([NEIGHBOURS, (0, 0)])), np.empty((8, *image.shape), np.float32)
    for first in range(0, len(image), _STRIP):
        eta = floor[first : first + _STRIP + 2 * _HALF]
        around = np.array([wide[first + top :, left:][: len(eta), : eta.shape[1]] for top, left in places])
        structure = (around + eta) / (np.abs(around).max(axis=0) + eta)
        products = []
        for four in (around[:4], around[4:8]):
            terms = four - around[8] if firm else four
            products += [terms[i] * terms[j] for i, j in _PAIRS]
            if not firm:  # The unknowns are the departures from a quarter, which keeps float32 exact enough.
                products += list(four * (around[8] - four.mean(axis=0)))
        model[:, first : first + _STRIP] = _fit(structure, np.array(products), firm)
    return model


@kernel
def _fit(structure: Real, products: Real, firm: bool) -> Real:
    lines, pixels = structure.shape[1] - 2 * _HALF, structure.shape[2] - 2 * _HALF
    model, count = np.empty((8, lines, pixels), np.float32), len(products) // 2
    sums, weights = np.empty((2 * count, pixels), np.float32), np.empty(pixels, np.float32)
    for i in range(lines):
        sums[:] = 0
        for down in range(2 * _HALF + 1):
            for across in range(2 * _HALF + 1):
                _similarities(structure, i, down, across, weights)
                for k in range(2 * count):
                    total, there = sums[k], products[k, i + down][across:]
                    for j in range(pixels):
                        total[j] += weights[j] * there[j]
        for group in range(2):
            _solve(sums[count * group : count * (group + 1)], firm, model[4 * group : 4 * group + 4, i])
    return model


@inner_kernel
def _similarities(structure: Real, line: int, down: int, across: int, weights: Real) -> None:
    """Eq. 12, between a line's pixels and those at one place in their windows."""
    weights[:] = 0
    for k in range(0, 9, 3):
        a, b, c = structure[k, line + _HALF], structure[k + 1, line + _HALF], structure[k + 2, line + _HALF]
        p, q, r = structure[k, line + down], structure[k + 1, line + down], structure[k + 2, line + down]
        a, b, c, p, q, r = a[_HALF:], b[_HALF:], c[_HALF:], p[across:], q[across:], r[across:]
        for j in range(weights.size):
            weights[j] += (a[j] - p[j]) ** 2 + (b[j] - q[j]) ** 2 + (c[j] - r[j]) ** 2
    for j in range(weights.size):  # (1 − t/256)²⁵⁶ is within 0.002 of exp(−t), and vectorises.
        weight = max(np.float32(1) - weights[j] * np.float32(1 / (256 * SIMILARITY**2)), np.float32(0.93))
        for _ in range(8):
            weight *= weight
        weights[j] = weight


@inner_kernel
def _solve(c: Real, firm: bool, out: Real) -> None:
    """Solve each pixel's normal equations C by an LDLᵀ factorisation. Firm coefficients follow C⁻¹·1."""
    for j in range(c.shape[1]):
        ridge = (_FIRM if firm else _SLIGHT) * (c[0, j] + c[2, j] + c[5, j] + c[9, j]) / 4 + 1e-30
        b0, b1, b2, b3 = 1.0, 1.0, 1.0, 1.0
        if not firm:
            b0, b1, b2, b3 = c[10, j], c[11, j], c[12, j], c[13, j]
        d0 = c[0, j] + ridge
        l10, l20, l30 = c[1, j] / d0, c[3, j] / d0, c[6, j] / d0
        d1 = c[2, j] + ridge - l10 * l10 * d0
        l21, l31 = (c[4, j] - l20 * l10 * d0) / d1, (c[7, j] - l30 * l10 * d0) / d1
        d2 = c[5, j] + ridge - l20 * l20 * d0 - l21 * l21 * d1
        l32 = (c[8, j] - l30 * l20 * d0 - l31 * l21 * d1) / d2
        d3 = c[9, j] + ridge - l30 * l30 * d0 - l31 * l31 * d1 - l32 * l32 * d2
        y1 = b1 - l10 * b0
        y2 = b2 - l20 * b0 - l21 * y1
        a3 = (b3 - l30 * b0 - l31 * y1 - l32 * y2) / d3
        a2 = y2 / d2 - l32 * a3
        a1 = y1 / d1 - l21 * a2 - l31 * a3
        a0 = b0 / d0 - l10 * a1 - l20 * a2 - l30 * a3
        gain, start = (1 / (a0 + a1 + a2 + a3), 0.0) if firm else (1.0, 0.25)
        out[0, j], out[1, j] = start + gain * a0, start + gain * a1
        out[2, j], out[3, j] = start + gain * a2, start + gain * a3


@kernel
def _residual(image: Real, coefficients: Real, offsets: np.ndarray) -> Real:
    edge = np.abs(offsets).max()
    result, count = np.zeros_like(image), image.shape[1] - 2 * edge
    for i in range(edge, image.shape[0] - edge):
        out, here = result[i][edge:], image[i][edge:]
        for j in range(count):
            out[j] = here[j]
        for k in range(len(offsets)):
            there, weights = image[i + offsets[k, 0]][edge + offsets[k, 1] :], coefficients[k, i][edge:]
            for j in range(count):
                out[j] -= weights[j] * there[j]
    return result


@kernel
def _subtract_adjoint(values: Real, coefficients: Real, offsets: np.ndarray, total: Real) -> None:
    edge = np.abs(offsets).max()
    count = values.shape[1] - 2 * edge
    for i in range(edge, values.shape[0] - edge):
        here, own = values[i][edge:], total[i][edge:]
        for j in range(count):
            own[j] -= here[j]
        for k in range(len(offsets)):
            there, weights = total[i + offsets[k, 0]][edge + offsets[k, 1] :], coefficients[k, i][edge:]
            for j in range(count):
                there[j] += weights[j] * here[j]
