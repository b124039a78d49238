"""What proximal iterations on real arrays share."""

import math

import numpy as np

from bigsar.arrays import Real


def soft(values: Real, limit: Real | np.float32) -> Real:
    """Apply the soft threshold to real values."""
    return values - np.clip(values, -limit, limit)


def accelerated(momentum: float) -> tuple[float, float]:
    """Beck and Teboulle's next momentum, which starts at 1; and the share of the last change to repeat."""
    following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
    return following, (momentum - 1) / following
