"""The distribution of an image's amplitudes, from histograms that tiles contribute one at a time."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from bigsar.arrays import Real

RAYLEIGH_MEDIAN = math.sqrt(math.log(2))
"""The median amplitude of speckle with an rms of one."""
# Amplitudes are counted by the leading bits of their float32 form: 64 bins an octave, at any scale.
_DROPPED_BITS = 17


def amplitude_histogram(amplitude: Real) -> np.ndarray:
    """Count finite, non-negative amplitudes."""
    bins = amplitude.astype(np.float32, copy=False).ravel().view(np.uint32) >> _DROPPED_BITS
    return np.bincount(bins, minlength=1 << (31 - _DROPPED_BITS)).astype(np.uint32)


def background_level(histograms: Sequence[np.ndarray], factor: float = 1.0) -> np.ndarray:
    """`factor` times the rms of the clutter. It comes from the median, which bright targets hardly move."""
    counts = _pooled(histograms)
    counts[0] = 0  # Zeros are padding, not background.
    return np.array(factor * (_quantile(counts, 0.5) / RAYLEIGH_MEDIAN))


def amplitude_exceeded_by(histograms: Sequence[np.ndarray], share: float) -> np.ndarray:
    """The amplitude above which this share of the pixels lie."""
    return np.array(_quantile(_pooled(histograms), 1 - share))


def _pooled(histograms: Sequence[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.add, histograms, np.zeros(len(histograms[0]), np.int64))


def _quantile(counts: np.ndarray, share: float) -> float:
    """Interpolate within a bin. A rank that falls in a run of empty bins takes the middle of the run."""
    rank, below = share * counts.sum(), np.cumsum(counts)
    index, following = int(np.searchsorted(below, rank)), int(np.searchsorted(below, rank, "right"))
    if not rank or not index:
        return 0.0
    edges = np.array([index, index + 1, following], np.uint32) << _DROPPED_BITS
    low, high, next_low = edges.view(np.float32).tolist()
    if index < following < counts.size:
        return float(high + next_low) / 2
    return float(high - (high - low) * (below[index] - rank) / counts[index])
