"""A platform's path in Earth-fixed coordinates, and the ground that it sees on the WGS 84 ellipsoid."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.radar import LIGHT_SPEED

_AXES = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])
_GRAVITY = 3.986004418e14
SPIN = np.array([0.0, 0.0, 7.292115e-5])
# State vectors are extrapolated by at most this many seconds, or by their spacing.
_REACH = 10.0


@dataclass(frozen=True)
class Orbit:
    """A platform's state vectors, and the side to which its radar looks."""

    times: np.ndarray  # datetime64[ns], rising
    states: Real  # (time, 6): position in metres and velocity in m/s
    side: str  # "left" or "right": where the radar looks

    def covers(self, times: np.ndarray) -> bool:
        known, wanted = self._seconds(self.times), self._seconds(times)
        reach = max(_REACH, float(np.diff(known).max(initial=0)))
        return bool(wanted.min() >= -reach and wanted.max() <= known[-1] + reach)

    def _seconds(self, times: np.ndarray) -> Real:
        return (times - self.times[0]) / np.timedelta64(1, "s")

    def _motion(self, seconds: Real) -> list[Real]:
        """Position, velocity and acceleration, from one polynomial through the nearby state vectors."""
        known, states = self._seconds(self.times), self.states
        if known.size == 1:
            known, states = np.array([0.0, 1.0]), np.stack([states[0], _a_second_later(states[0])])
        distance = np.maximum(np.maximum(seconds.min() - known, known - seconds.max()), 0)
        near = distance <= max(np.sort(distance)[:4][-1], _REACH)
        known, states = known[near], states[near]
        middle, half = (known[0] + known[-1]) / 2, (known[-1] - known[0]) / 2
        # A higher degree than the span needs would follow the vectors' rounding.
        basis = np.eye(min(2 * known.size, 4 + int(half / 15), 12))

        def derivative(at: Real, order: int) -> Real:
            return chebyshev.chebval((at - middle) / half, chebyshev.chebder(basis, order, 1 / half)).T

        design = np.vstack([derivative(known, 0), derivative(known, 1) * half])
        fitted = np.linalg.lstsq(design, np.vstack([states[:, :3], states[:, 3:] * half]))[0]
        return [derivative(seconds, order) @ fitted for order in range(3)]

    def _ground(self, position: Real, velocity: Real, range_time: Real) -> Real:
        """(time, range, 3): the point at zero Doppler, or NaN where the range does not reach the ground."""
        along = _unit(velocity)
        down = _unit(np.vecdot(position, along)[:, None] * along - position)
        across = np.cross(down, along) * (1 if self.side == "right" else -1)
        position, down, across = position[:, None], down[:, None], across[:, None]
        distance = (range_time * LIGHT_SPEED / 2)[:, None]

        def point(angle: Real) -> Real:
            return position + distance * (np.cos(angle)[..., None] * down + np.sin(angle)[..., None] * across)

        def above(angle: Real) -> np.ndarray:
            return np.square(point(angle) / _AXES).sum(axis=-1) > 1

        angle = np.zeros((len(position), len(distance)))
        unreached = above(angle)
        for step in np.pi / 4 / 2.0 ** np.arange(36):
            angle += np.where(above(angle + step), 0, step)
        return np.where(unreached[..., None], np.nan, point(angle))

    def geolocate(self, times: np.ndarray, range_time: ArrayLike) -> tuple[Real, Real]:
        """Latitude and longitude in degrees, as (time, range), for zero-Doppler times and two-way seconds."""
        position, velocity, _ = self._motion(self._seconds(times))
        return geodetic(self._ground(position, velocity, np.asarray(range_time)))

    def effective_velocity(self, time: np.datetime64, range_time: ArrayLike) -> Real:
        """√(R·R″) at closest approach: the speed of a straight track with the same range history."""
        position, velocity, acceleration = self._motion(self._seconds(np.array([time])))
        ground = self._ground(position, velocity, np.asarray(range_time))[0]
        squared = np.vecdot(velocity, velocity) + np.vecdot(position - ground, acceleration)
        return np.sqrt(np.where(squared > 0, squared, np.nan))


def geodetic(points: Real) -> tuple[Real, Real]:
    """Latitude and longitude in degrees of (…, 3) Earth-fixed points, by Bowring's formula."""
    (x, y, z), (a, _, b) = np.moveaxis(points, -1, 0), _AXES
    reduced = np.arctan2(a * z, b * np.hypot(x, y))
    north, out = (
        z + (a * a - b * b) / b * np.sin(reduced) ** 3,
        np.hypot(x, y) - (a * a - b * b) / a * np.cos(reduced) ** 3,
    )
    return np.degrees(np.arctan2(north, out)), np.degrees(np.arctan2(y, x))


def _unit(vectors: Real) -> Real:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _a_second_later(state: Real) -> Real:
    """Advance a state vector by one second of free fall about a round Earth."""
    position, velocity = state[:3], state[3:]
    pull = -_GRAVITY * position / np.linalg.norm(position) ** 3
    pull -= np.cross(SPIN, 2 * velocity + np.cross(SPIN, position))
    return np.concatenate([position + velocity + pull / 2, velocity + pull])


def checked_orbit(times: np.ndarray, states: Real, side: str) -> Orbit | None:
    """Keep the state vectors that a platform could have, each once. None if there is no such vector."""
    with np.errstate(over="ignore", invalid="ignore"):
        radius, speed = np.linalg.norm(states[:, :3], axis=1), np.linalg.norm(states[:, 3:], axis=1)
    sane = (radius > 6.3e6) & (radius < 5e7) & (speed > 1) & (speed < 2e4) & ~np.isnat(times)
    times, first = np.unique(times[sane], return_index=True)
    states = states[sane][first]
    if times.size > 2:  # A damaged vector does not lead to either of its neighbours.
        steps = (np.diff(times) / np.timedelta64(1, "s"))[:, None]
        miss = np.diff(states[:, :3], axis=0) - (states[1:, 3:] + states[:-1, 3:]) / 2 * steps
        joined = np.linalg.norm(miss, axis=1) < 1 + 0.05 * steps[:, 0] + 2e-3 * steps[:, 0] ** 3
        kept = np.append(joined, False) | np.append(False, joined)
        times, states = times[kept], states[kept]
    return Orbit(times, states, side) if times.size else None
