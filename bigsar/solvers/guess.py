"""Choosing l1's λ from one matched-filter image, where that shows clearly what kind of scene it is.

A gap can be filled only as far as the scene's power varies along an aperture. Where it does, as on land, the
best λ is about the level of the clutter. On even clutter λ must lie above all of it, or x would fit the
speckle. A few targets on almost nothing have their clutter hidden by the gaps' smear, and need a search.
"""

from typing import NamedTuple

import numpy as np

from bigsar.arrays import Real
from bigsar.solvers.problem import Problem

# Powers are averaged over blocks of these lines and pixels, to tame the speckle.
_BLOCK = (8, 4)
# With fewer samples or blocks than these, the smear of the gaps or chance would decide.
_LEAST_DENSITY, _FEWEST_BLOCKS = 0.4, 2000
# Below this share of clutter in the scene's power, the image cannot tell how much there is.
_LEAST_CLUTTER = 0.25
# The most texture that even clutter shows, since the data's edges blur it.
_SPECKLE = 0.01
# λ is this many times the rms for each share of clutter. Below this texture it rises, as far as this many
# times the rms. All were chosen on RADARSAT-1 and on simulated clutter.
_PER_CLUTTER, _TEXTURED, _HIGHEST = 1.17, 0.04, 4.0
# λ rises by this share for each unit of a gap's root length, and where less than this share is white.
_PER_GAP, _NARROW = 0.13, 0.2


class Gaps(NamedTuple):
    """What is known of a problem's gaps."""

    length: int  # the usual run of missing samples
    white: float  # the share of the echoes that linear prediction cannot fill in; 1 where it is not used


class Guess(NamedTuple):
    """What one image says of λ."""

    threshold: float | None  # None if that is unsure
    at_stake: float  # about the share of the gaps' energy that can be predicted


def guess_threshold(problem: Problem, gaps: Gaps) -> Guess:
    """It costs one matched filter."""
    density, (lines, pixels) = problem.density, np.floor_divide(problem.extent, _BLOCK)
    if density < _LEAST_DENSITY or lines < 16 or pixels < 4 or lines * pixels < _FEWEST_BLOCKS:
        return Guess(None, 1.0)
    if not problem.level:
        return Guess(None, 0.0)
    power = _block_power(problem)
    # Gaps spread a share 1 − density of all power evenly along the aperture, and so dilute any variation.
    flatness, texture = _flatness(power, lines // 4), (_texture(power) - _SPECKLE) / density**2
    clutter, rms = 1 - (1 - flatness) / density, problem.level / density**0.5
    if clutter < _LEAST_CLUTTER:
        return Guess(None, 1 - max(clutter, 0))
    evenness = _TEXTURED / min(max(texture, 1e-6), _TEXTURED)
    # A long gap amplifies errors. And under a narrow beam, weak clutter is better left to linear prediction.
    caution = (1 + _PER_GAP * (min(gaps.length, 100) ** 0.5 - 1)) * (
        1 + clutter * max(1 - gaps.white / _NARROW, 0)
    )
    factor = min(_PER_CLUTTER * clutter * evenness * caution, _HIGHEST)
    return Guess(factor * rms, (1 - clutter + 0.01) / evenness)


def _block_power(problem: Problem) -> Real:
    parts = problem.matched_filter().view(np.float32)
    parts *= np.float32(1 / problem.level)
    lines, width = len(parts) // _BLOCK[0], 2 * _BLOCK[1]
    rows = parts[: lines * _BLOCK[0]].reshape(lines, _BLOCK[0], -1)
    power = np.einsum("ikj,ikj->ij", rows, rows)[:, : parts.shape[1] // width * width]
    return power.reshape(lines, -1, width).sum(axis=2, dtype=np.float64) + 1e-20


def _flatness(power: Real, window: int) -> float:
    """The geometric mean of the power over a `window` of lines, over its arithmetic mean."""
    logs = np.cumsum(np.log(np.concatenate([power, power[:window]])), axis=0)
    return float(np.exp((logs[window:] - logs[:-window]) / window).sum() / power.sum())


def _texture(power: Real) -> float:
    """How far blocks that are neighbours in range agree on the contrast with those 16 lines on.

    Their speckle is independent, so this is near zero on even clutter however narrow its band is.
    """
    total = power[2:] + power[:-2]
    contrast, weights = (power[2:] - power[:-2]) / total, total[:, 1:] + total[:, :-1]
    return float(np.average(contrast[:, 1:] * contrast[:, :-1], weights=weights))
