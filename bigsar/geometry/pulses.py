"""Pulses that are unevenly spaced in time, and where they lie on the even lattice of the image's lines."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError

EVEN_WITHIN = 0.004
"""Pulses that lie within this many lines of an even grid are on it. Stamps in whole microseconds do."""
REACH = 12
"""How many lines on each side of a pulse are interpolated to give it, and how many pulses to give a line."""


@dataclass(frozen=True, eq=False)
class PulseTimes:
    """A run of pulses: the source's index of the first, and the time of each in lines of the lattice."""

    first: int
    lines: Real

    @property
    def lattice(self) -> range:
        """The lines from the scene's first pulse to the last of these."""
        return range(math.floor(self.lines[-1] + EVEN_WITHIN) + 1)

    def within(self, lines: range, beyond: int = 0) -> range:
        """The source's indices of the pulses in this span of lines, and of `beyond` more each way."""
        start, stop = np.searchsorted(self.lines, [lines.start, lines.stop]).tolist()
        return range(self.first + max(start - beyond, 0), self.first + min(stop + beyond, self.lines.size))

    def part(self, pulses: range) -> Self:
        return type(self)(pulses.start, self.lines[pulses.start - self.first : pulses.stop - self.first])


def check_rising(name: object, seconds: Real, first_line: int = 0) -> None:
    """Refuse times that are absent, that repeat or that run backwards."""
    if not (known := np.isfinite(seconds)).all():
        raise BigsarError(f"{name} has no time at line {first_line + known.argmin()}; give each line its own")
    if (wrong := np.flatnonzero(np.diff(seconds) < 0.5e-9)).size:
        fault = "runs backwards" if seconds[wrong[0] + 1] < seconds[wrong[0]] else "repeats"
        raise BigsarError(
            f"the time in {name} {fault} at line {first_line + wrong[0] + 1}; each pulse must come after the "
            "one before, so sort the lines and drop any copies, or take one part with --lines"
        )


def is_even(seconds: Real, rate: float, within: float = EVEN_WITHIN) -> bool:
    """Whether these times follow one another at this rate."""
    return bool(np.abs((seconds - seconds[0]) * rate - np.arange(seconds.size)).max() < within)


def mean_rate(seconds: Real) -> float:
    return float((seconds.size - 1) / (seconds[-1] - seconds[0]))
