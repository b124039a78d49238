"""A smooth path through state vectors, and the ground that is at zero Doppler from it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.earth import AXES, GRAVITY, SPIN, free_fall, geodetic, unit, vertical
from bigsar.geometry.radar import LIGHT_SPEED

# The errors of state vectors that were computed on board, in metres and m/s. Their time stamps jitter,
# which moves the positions but hardly changes the velocities.
_POSITION_ERROR, _VELOCITY_ERROR = 0.5, 1e-3
# No position is taken to be better than this.
_BEST_POSITION = 1e-3
# What free fall leaves unexplained takes one more term for every so many seconds, up to a limit.
_SECONDS_A_TERM, _MOST_TERMS = 30.0, 40


@dataclass(frozen=True)
class Trajectory:
    """A platform's position as a Chebyshev series in time, and the side to which its radar looks."""

    middle: float  # of the series' span, in seconds
    half: float  # of its length
    series: Real  # (term, 3)
    side: str

    @classmethod
    def through(cls, seconds: Real, states: Real, span: tuple[float, float], side: str) -> Self:
        """Fit (time, 6) state vectors, for use over `span`.

        Focusing needs the acceleration to 10⁻⁴ of itself, which a few noisy vectors cannot give. So a
        satellite's path is free fall, plus a polynomial with only as many terms as the vectors call for.
        """
        first, last = min(seconds[0], span[0]) - 1, max(seconds[-1], span[1]) + 1
        middle, half = (first + last) / 2, (last - first) / 2
        places, nearest = (seconds - middle) / half, int(np.abs(seconds - middle).argmin())
        falling = _falling(places[nearest], states[nearest], half)
        left = states - np.hstack([_at(falling, places, half, order) for order in (0, 1)])

        most = min(2 * seconds.size, _MOST_TERMS)
        for terms in range(min(3 + int(np.ptp(seconds) / _SECONDS_A_TERM), most), most + 1):
            correction, misfit = _fit(places, left, half, terms)
            if misfit < 3 or terms >= 6 + 2 * np.ptp(seconds) / _SECONDS_A_TERM:
                break
        series = np.zeros((max(len(falling), len(correction)), 3))
        for part in (falling, correction):
            series[: len(part)] += part
        return cls(middle, half, series, side)

    def motion(self, seconds: ArrayLike, order: int = 0) -> Real:
        """The position as (…, 3), or its derivative of this order."""
        return _at(self.series, (np.asarray(seconds) - self.middle) / self.half, self.half, order)

    @cached_property
    def cubics(self) -> tuple[Real, float]:
        """The path as (second, axis, 4) terms about each whole second of its span, and the first of those.

        A straight line comes before and after them, so that distant places have a closest approach too.
        """
        seconds = np.arange(math.floor(self.middle - self.half), math.ceil(self.middle + self.half) + 1.0)
        terms = np.stack([self.motion(seconds, order) / math.factorial(order) for order in range(4)], axis=-1)
        terms[[0, -1], :, 2:] = 0
        return terms, float(seconds[0])

    def ground(self, seconds: ArrayLike, range_time: ArrayLike, height: ArrayLike = 0.0) -> Real:
        """The point at this height that is closest at this time and two-way range. The arguments broadcast.

        It is NaN where the range does not reach the ground.
        """
        height = np.asarray(height, np.float64)
        position, along = self.motion(seconds), unit(self.motion(seconds, 1))
        down = unit(np.vecdot(position, along)[..., None] * along - position)
        across = np.cross(down, along) * (1 if self.side == "right" else -1)
        distance, radius = np.multiply(range_time, LIGHT_SPEED / 2), np.linalg.norm(position, axis=-1)
        earth = radius / np.linalg.norm(position / AXES, axis=-1) + height
        # Newton's method on the look angle, from where it would be on a sphere.
        with np.errstate(divide="ignore", invalid="ignore"):
            angle = np.arccos(
                np.minimum((radius**2 + distance**2 - earth**2) / (2 * radius * distance), 0.999)
            )
            for _ in range(7):
                cosine, sine = np.cos(angle)[..., None], np.sin(angle)[..., None]
                point = position + distance[..., None] * (cosine * down + sine * across)
                latitude, longitude, found = geodetic(point)
                rise = distance * np.vecdot(vertical(latitude, longitude), cosine * across - sine * down)
                angle = angle - np.clip((found - height) / rise, -0.2, 0.2)
        return np.where(((np.abs(found - height) < 1e-3) & (rise > 0))[..., None], point, np.nan)

    def range_history(self, seconds: ArrayLike, points: Real) -> Real:
        """The terms in t², t³ and t⁴ of the squared range to points that are closest at `seconds`.

        They come as (3, …). The first is the square of the effective velocity.
        """
        offset = self.motion(seconds) - points
        velocity, acceleration, jerk, snap = (self.motion(seconds, order) for order in range(1, 5))
        dot = np.vecdot
        return np.stack(
            [
                dot(velocity, velocity) + dot(offset, acceleration),
                dot(velocity, acceleration) + dot(offset, jerk) / 3,
                dot(acceleration, acceleration) / 4 + dot(velocity, jerk) / 3 + dot(offset, snap) / 12,
            ]
        )


def _at(series: Real, places: Real, half: float, order: int) -> Real:
    return np.moveaxis(chebyshev.chebval(places, chebyshev.chebder(series, order, 1 / half)), 0, -1)


def _falling(place: float, state: Real, half: float) -> Real:
    """The series of free fall through one state, by Picard's iteration. An aircraft flies straight on."""
    position, velocity = state[:3], state[3:]
    series = straight = np.stack([position - velocity * half * place, velocity * half])
    inertial = velocity + np.cross(SPIN, position)
    if np.vecdot(inertial, inertial) * np.linalg.norm(position) < 0.3 * GRAVITY:
        return straight
    degree = 7 + math.ceil(half / 100)
    nodes = chebyshev.chebpts1(2 * degree)
    for _ in range(8 + math.ceil(half / 50)):
        pull = free_fall(_at(series, nodes, half, 0), _at(series, nodes, half, 1))
        series = chebyshev.chebint(chebyshev.chebfit(nodes, pull, degree), 2, lbnd=place, scl=half)
        series[:2] += straight
    return series


def _fit(places: Real, states: Real, half: float, terms: int) -> tuple[Real, float]:
    """A series that fits positions and velocities, and its worst miss as a multiple of their errors."""
    design = np.hstack([_at(np.eye(terms), places, half, order) for order in (0, 1)]).reshape(-1, terms)
    values, error = states.reshape(-1, 3), _POSITION_ERROR
    # Positions that lie on a smooth curve are as good as their scatter, and then outweigh the velocities.
    if (spare := places.size - terms) > 2:
        scatter = values[::2] - design[::2] @ np.linalg.lstsq(design[::2], values[::2])[0]
        error = min(max(3 * math.sqrt(np.square(scatter).sum() / spare), _BEST_POSITION), error)
    weights = 1 / np.tile([error, _VELOCITY_ERROR], places.size)[:, None]
    series = np.linalg.lstsq(design * weights, values * weights)[0]
    return series, float(np.abs((values - design @ series) * weights).max())
