"""The Haar step, of which the orthonormal, the undecimated and the averaging transforms are all made."""

import numpy as np

ORTHONORMAL = 0.5**0.5
"""The gain with which a step preserves energy, and is its own inverse."""


def haar_step(first: np.ndarray, second: np.ndarray, gain: float) -> None:
    """Replace two arrays by their sum and their difference, each times `gain`, in place."""
    first += second
    first *= np.float32(gain)
    second *= np.float32(-2 * gain)
    second += first


def haar_rows(rows: np.ndarray, gain: float) -> None:
    """Take a step on each pair of rows: sums go to the even ones. A last row without a partner is left."""
    haar_step(rows[:-1:2], rows[1::2], gain)


def haar_transform(plane: np.ndarray, levels: int, inverse: bool = False) -> None:
    """Transform orthonormally, in place. The approximation lies on rows and columns 2**levels apart."""
    grids = [plane[:: 2**level, :: 2**level] for level in range(levels)]
    halves = [view for grid in grids for view in (grid, grid.T)]
    for view in reversed(halves) if inverse else halves:
        haar_rows(view, ORTHONORMAL)
