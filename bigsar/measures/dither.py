"""The absolute Doppler centroid from uneven pulses: the phase between two grows with their interval."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.measures.centroid import pooled

_STEPS_A_PRF, _RUN, _BINS_A_LINE = 32, 64, 2000
# The intervals decide the ambiguity number if this share of them differs from the one before, and if the best
# number leads by this many standard errors. A slow change would be mistaken for one in the scene.
_DITHERED, _SIGNIFICANT = 0.2, 5.0


def pulse_products(echoes: Complex) -> np.ndarray:
    """The inner product of each pulse with the one before, weighted to count by its amplitude."""
    echoes = echoes / (scale := np.abs(echoes).max() or 1)
    power = np.vecdot(echoes, echoes).real.astype(float)
    return np.vecdot(echoes[:-1], echoes[1:]) * (scale / np.sqrt(power[1:] + power[:-1] + 1e-30))


def dithered_centroid(
    intervals: Real, products: np.ndarray, reach: float, expected: float
) -> tuple[float, bool]:
    """The centroid within ±`reach`, and whether the intervals showed its ambiguity number.

    Where they did not, it is the one nearest to `expected`. Intervals count lines, and frequencies PRFs.
    """
    frequencies = np.arange(-reach - 0.5, reach + 0.5, 1 / _STEPS_A_PRF)
    bins, sums = pooled([np.rint(intervals * _BINS_A_LINE)], [products])

    def best(among: np.ndarray) -> float:
        """The frequency that fits best, refined by the phase that it leaves."""
        turned = np.exp(-2j * np.pi * np.outer(frequencies[among], bins / _BINS_A_LINE)) @ sums
        return float(
            frequencies[among][k := turned.real.argmax()]
            + np.angle(turned[k]) / (2 * np.pi * np.median(intervals))
        )

    found = best(np.ones(frequencies.size, bool))
    rivals = np.abs(frequencies - found) > 0.5
    if np.mean(np.abs(np.diff(intervals)) > 1e-3) > _DITHERED and rivals.any() and intervals.size > 4 * _RUN:
        ours, theirs = (
            (products * np.exp(-2j * np.pi * at * intervals)).real for at in (found, best(rivals))
        )
        leads = np.add.reduceat(ours - theirs, np.arange(0, intervals.size, _RUN))
        # The best frequency may only be an alias of one beyond the search, if it lies at its edge.
        if abs(found) < reach - 0.5 and leads.mean() > max(
            _SIGNIFICANT * leads.std() / np.sqrt(leads.size), 1e-4 * abs(ours.sum()) / leads.size
        ):
            return found, True
    return best(np.abs(frequencies - np.clip(expected, -reach, reach)) <= 0.5), False
