"""Block matching: for 8 × 8 patches on a grid, finding the most similar ones nearby."""

import numpy as np

from bigsar.arrays import Real, Shape
from bigsar.kernels.jit import kernel

SIDE, GROUP, SEARCH = 8, 16, 12
"""A patch's side, how many patches make a group, and how many pixels away they are sought."""
STRIDE = SIDE // 2
"""The spacing of the reference patches, which therefore share their quarters."""

_WIDTH = 2 * SEARCH + 1
# A candidate's offset rides in the lowest bits of its distance, so that sorting needs only one array.
_OFFSET_BITS = 2**10 - 1
# What lies outside the image is so far from any guide that no patch there is chosen, even for one with NaN.
_FAR, _MOST = np.float32(1e12), 1e9
_PERIOD = 1021
_CHANCES = (np.random.PCG64(0).random_raw(_PERIOD) >> 40).astype(np.float32) / 2**24


def similar_patches(guide: Real, origin: Shape, handicaps: Real, jitter: float) -> np.ndarray:
    """Return the top left corners of each group's patches, as (row, column, member, axis).

    The first member is the reference, which starts on a multiple of `STRIDE` in a scene whose index at the
    first pixel is `origin`. The others follow by their mean squared distance from it, plus their offset's
    entry in `handicaps`, plus a share of `jitter` that is drawn by their place in the scene. That chance
    decides among patches that differ by noise alone, which else would be chosen for having the same noise.
    """
    first = [-start % STRIDE for start in origin]
    rows, columns = ((size - start) // STRIDE - 1 for size, start in zip(guide.shape, first, strict=True))
    guide = np.fmin(np.fmax(guide, -_MOST), _MOST)
    wide = np.pad(guide, ((SEARCH, SEARCH), (SEARCH, SEARCH + 2 * STRIDE)), constant_values=_FAR)
    wide = wide[first[0] :, first[1] : first[1] + STRIDE * (columns + 2) + 2 * SEARCH]
    # With every fourth pixel side by side, one vector serves neighbouring references.
    planes = np.ascontiguousarray(wide.reshape(len(wide), -1, STRIDE).swapaxes(1, 2))
    chances = np.resize(_CHANCES, _PERIOD + columns) * np.float32(jitter * SIDE**2)
    row, column = ((start + skipped) // STRIDE for start, skipped in zip(origin, first, strict=True))
    corners = np.empty((rows, columns, GROUP, 2), np.int32)
    handicaps = (handicaps * SIDE**2).astype(np.float32).ravel()
    _match(planes, handicaps, chances, int(row), int(column), corners)
    corners += np.array(first, np.int32)
    return corners


@kernel
def _match(planes: Real, handicaps: Real, chances: Real, row: int, column: int, corners: np.ndarray) -> None:
    rows, columns = corners.shape[:2]
    quarters = np.empty((2, _WIDTH**2, columns + 1), np.float32)
    distances, best = np.empty(columns, np.float32), np.empty((GROUP, columns), np.int32)
    keys = distances.view(np.int32)
    _compare_quarters(planes, 0, quarters[0])
    for i in range(rows):
        _compare_quarters(planes, i + 1, quarters[(i + 1) % 2])
        best[0], best[1:] = _WIDTH**2 // 2, np.iinfo(np.int32).max
        for offset in range(_WIDTH**2):
            if offset == _WIDTH**2 // 2:
                continue
            upper, lower, handicap = quarters[i % 2, offset], quarters[(i + 1) % 2, offset], handicaps[offset]
            chance = chances[((row + i) * 389 + offset * 211 + column) % _PERIOD :]
            for j in range(columns):
                distances[j] = upper[j] + upper[j + 1] + lower[j] + lower[j + 1] + handicap + chance[j]
            for j in range(columns):
                keys[j] = keys[j] & ~_OFFSET_BITS | offset
            for member in range(1, GROUP, 3):
                first, second, third = best[member], best[member + 1], best[member + 2]
                for j in range(columns):
                    key, one, two, three = keys[j], first[j], second[j], third[j]
                    first[j], key = min(one, key), max(one, key)
                    second[j], key = min(two, key), max(two, key)
                    third[j], keys[j] = min(three, key), max(three, key)
        for j in range(columns):
            for member in range(GROUP):
                down, across = divmod(best[member, j] & _OFFSET_BITS, _WIDTH)
                corners[i, j, member, 0] = STRIDE * i + down - SEARCH
                corners[i, j, member, 1] = STRIDE * j + across - SEARCH


@kernel
def _compare_quarters(planes: Real, row: int, sums: Real) -> None:
    """Sum the squared differences between a row of 4 × 4 squares and those at each offset from them."""
    sums[:] = 0
    for line in range(STRIDE * row, STRIDE * (row + 1)):
        own = planes[line + SEARCH]
        a, b = own[0][SEARCH // STRIDE :], own[1][SEARCH // STRIDE :]
        c, d = own[2][SEARCH // STRIDE :], own[3][SEARCH // STRIDE :]
        for down in range(_WIDTH):
            other = planes[line + down]
            for k in range(_WIDTH):
                p, q = other[k % 4][k // 4 :], other[(k + 1) % 4][(k + 1) // 4 :]
                r, s = other[(k + 2) % 4][(k + 2) // 4 :], other[(k + 3) % 4][(k + 3) // 4 :]
                total = sums[down * _WIDTH + k]
                for j in range(total.size):
                    total[j] += (
                        (a[j] - p[j]) ** 2 + (b[j] - q[j]) ** 2 + (c[j] - r[j]) ** 2 + (d[j] - s[j]) ** 2
                    )
