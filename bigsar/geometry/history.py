"""How the range histories of targets on a real orbit differ from a hyperbola, and from place to place.

About its closest approach, a target's squared range is R₀² + p₂t² + p₃t³ + p₄t⁴. The terms vary with range,
with time along the orbit, and with the target's height. Azimuth compression takes them at every range, for
one time and one height. What that leaves at other times and heights is very nearly a phase q·f² in Doppler,
and this q, in turns per Hz², is called the *defocus*.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.geometry.trajectory import Trajectory

Span = tuple[float, float]

_TIME_TERMS, _RANGE_TERMS = 6, 8
# The heights from which the dependence on height is found lie this many metres apart.
_HEIGHT_STEP = 1000.0
# A defocus that turns no frequency by more than this many radians is left alone.
_NEGLIGIBLE = 0.003
# By the radians that it turns the band's edges apart, the lines that its filter needs beyond its delay.
_TAILS = ((0.03, 2), (0.12, 4), (0.5, 8), (math.inf, 12))


@dataclass(frozen=True, eq=False)
class RangeHistories:
    """The terms of the squared range over a stretch of an image. Beyond it they stay as at its edges."""

    seconds: Span  # of the image's lines, after the first pulse
    ranges: Span  # two-way seconds
    height: float  # of the ground that azimuth compression is made for
    # Chebyshev series as (time, range, 5): p₂, p₃ and p₄, then the terms of p₂ in the rise and its square.
    series: Real
    relief: Span  # the lowest and highest ground
    ground: HeightGrid | None = None  # if the ground is not level; a task has only its tile's part

    @classmethod
    def along(cls, path: Trajectory, seconds: Span, ranges: Span, relief: Span) -> Self:
        height = (relief[0] + relief[1]) / 2
        nodes = [chebyshev.chebpts1(count) for count in (_TIME_TERMS, _RANGE_TERMS)]
        sent, range_time = (
            np.mean(span) + np.ptp(span) / 2 * at for span, at in zip((seconds, ranges), nodes, strict=True)
        )
        closest = sent[:, None] + range_time / 2
        below, terms, above = (
            path.range_history(closest, path.ground(closest, range_time, height + rise))
            for rise in (-_HEIGHT_STEP, 0.0, _HEIGHT_STEP)
        )
        slope = (above[0] - below[0]) / (2 * _HEIGHT_STEP)
        bend = (above[0] - 2 * terms[0] + below[0]) / (2 * _HEIGHT_STEP**2)
        inverses = (np.linalg.inv(chebyshev.chebvander(at, at.size - 1)) for at in nodes)
        series = np.einsum("it,jr,ktr->ijk", *inverses, np.stack([*terms, slope, bend]))
        return cls(seconds, ranges, height, series, relief)

    def _at(self, seconds: ArrayLike, range_time: ArrayLike) -> Real:
        """The five series on a grid of times and ranges, as (5, time, range)."""
        by_time, by_range = (
            chebyshev.chebvander(
                np.clip((np.atleast_1d(at) - np.mean(span)) / (np.ptp(span) / 2), -1, 1), count - 1
            )
            for at, span, count in zip(
                (seconds, range_time), (self.seconds, self.ranges), self.series.shape, strict=False
            )
        )
        return np.asarray(by_time @ np.moveaxis(self.series, -1, 0) @ by_range.T)

    def _reference(self, range_time: ArrayLike) -> Real:
        return self._at(np.mean(self.seconds), range_time)[:3, 0]

    def velocity(self, range_time: ArrayLike) -> Real:
        """The effective velocity that azimuth compression takes."""
        return np.sqrt(self._reference(range_time)[0])

    def phase(self, carrier: float, doppler: Real, range_time: Real) -> Real:
        """The turns that compress a target in azimuth, as (Doppler, range).

        They leave it the phase of its closest range, and put it where the pulse was sent that met it there.
        """
        square, cubic, quartic = self._reference(range_time)
        doppler, closest = doppler[:, None], range_time * LIGHT_SPEED / 2
        sine = LIGHT_SPEED / carrier * doppler / (2 * np.sqrt(square))
        cosine = np.sqrt(1 - sine**2)
        time = -closest * sine / cosine / np.sqrt(square)
        # The round trip is longer than the hyperbola's by the higher terms, and because the platform moves
        # on while the pulse is out. That also makes a pulse meet its target the later, the further off it is.
        longer = (cubic + quartic * time) * time**3 * cosine / closest + closest * square / LIGHT_SPEED**2
        later = range_time / 2 * (1 / cosine - 1)
        return np.asarray(carrier * (range_time * (cosine - 1) + longer / LIGHT_SPEED) - doppler * later)

    def defocus(
        self, radar: Radar, centroid: Real, seconds: ArrayLike, range_time: Real, heights: ArrayLike
    ) -> Real:
        """The defocus on a grid of times and ranges, about each range's Doppler `centroid`."""
        square, cubic, _, slope, bend = self._at(seconds, range_time)
        usual, usual_cubic, _ = self._reference(range_time)
        rise = np.subtract(heights, self.height)
        square = square + rise * (slope + rise * bend)
        scale = -range_time * LIGHT_SPEED * radar.wavelength / (8 * radar.squint_cosine(range_time, centroid))
        # The change in the cubic term is slight, so it is enough to match its phase at the centroid.
        skew = range_time * LIGHT_SPEED * radar.wavelength * centroid / (4 * usual**3)
        return np.asarray(scale * (1 / square - 1 / usual + skew * (cubic - usual_cubic)))

    def most_defocus(self, radar: Radar) -> float:
        """A bound on the size of the defocus."""
        seconds, range_time = np.linspace(*self.seconds, 9), np.linspace(*self.ranges, 5)
        centroid = radar.centroid_at(range_time)
        return max(
            float(np.abs(self.defocus(radar, centroid, seconds, range_time, h)).max()) for h in self.relief
        )


def filter_reach(defocus: float, centroid: float, half_band: float, line_rate: float) -> int:
    """How many lines on each side a filter needs to take out this much defocus. It is 0 if none is needed."""
    highest = centroid + half_band
    if 2 * math.pi * defocus * highest**2 < _NEGLIGIBLE:
        return 0
    apart = 2 * math.pi * defocus * half_band * (4 * centroid + half_band)
    return math.ceil(2 * defocus * highest * line_rate) + next(
        lines for most, lines in _TAILS if apart < most
    )
