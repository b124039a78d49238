"""From datetime64 to seconds, and back."""

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real


def time_after(start: np.datetime64 | np.ndarray, seconds: ArrayLike) -> np.ndarray:
    """Add seconds to a time, to the nearest nanosecond."""
    return start + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


def seconds_after(start: np.datetime64 | np.ndarray, times: np.datetime64 | np.ndarray) -> Real:
    """The seconds from `start` to these times."""
    return np.asarray((times - start) / np.timedelta64(1, "s"))
