"""Filling the voids of a grid of heights from their edges."""

import math
from collections.abc import Iterable

import numpy as np

from bigsar.arrays import Real

# Narrow voids go first, and the last round is for points that had no height in their row or their column.
_ALL = (8, 64, math.inf, math.inf)


def bridge_voids(heights: Real, rounds: Iterable[float] = _ALL) -> None:
    """Replace NaN in place. Each round bridges voids that are at most that many points wide."""
    for longest in rounds:
        if 0 < np.count_nonzero(missing := np.isnan(heights)) < missing.size:
            heights[missing] = _bridged(heights, missing, longest)


def _bridged(heights: Real, missing: np.ndarray, longest: float) -> Real:
    """The missing heights, from the known ones in four directions. Of two bridges the shorter counts more."""
    total, weights = np.zeros((2, np.count_nonzero(missing)))
    places = np.nonzero(missing)
    for axis, length in enumerate(heights.shape):
        index = np.expand_dims(np.arange(length), 1 - axis)
        before = np.maximum.accumulate(np.where(missing, -1, index), axis)[places]
        after = np.flip(np.minimum.accumulate(np.flip(np.where(missing, length, index), axis), axis), axis)[
            places
        ]
        span = np.where(before < 0, length, places[axis] - before) + np.where(
            after == length, length, after - places[axis]
        )
        for end in (before, after):
            known = heights[(end % length, places[1]) if axis == 0 else (places[0], end % length)]
            weight = (
                ((end >= 0) & (end < length) & (span <= longest))
                / np.abs(end - places[axis])
                / span.astype(float) ** 2
            )
            total, weights = total + weight * np.nan_to_num(known), weights + weight
    return total / np.where(weights > 0, weights, np.nan)
