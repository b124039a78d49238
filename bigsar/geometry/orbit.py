"""A platform's state vectors in Earth-fixed coordinates, and the ground that it sees."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.earth import geodetic
from bigsar.geometry.times import seconds_after, time_after
from bigsar.geometry.trajectory import Trajectory

# State vectors are extrapolated by at most this many seconds, or by their usual spacing.
_REACH = 10.0


@dataclass(frozen=True)
class Orbit:
    """A platform's state vectors, and the side to which its radar looks."""

    times: np.ndarray  # datetime64[ns], rising
    states: Real  # (time, 6): position in metres and velocity in m/s
    side: str  # "left" or "right": where the radar looks

    def covers(self, times: np.ndarray, slack: float = 0.0) -> bool:
        """Whether a state vector lies near each of these times, or at most `slack` seconds further off."""
        known, wanted = self.seconds(self.times), self.seconds(times)
        reach = max(_REACH, float(np.median(np.diff(known))) if known.size > 1 else 0) + slack
        return bool(
            (np.searchsorted(known, wanted + reach, "right") > np.searchsorted(known, wanted - reach)).all()
        )

    def seconds(self, times: np.ndarray) -> Real:
        """Times as seconds after the first state vector."""
        return seconds_after(self.times[0], times)

    def around(self, times: np.ndarray, reach: float, least: int) -> Self:
        """The vectors within `reach` seconds of the span of these times, and at least that many."""
        known, wanted = self.seconds(self.times), self.seconds(times)
        distance = np.maximum(np.maximum(wanted.min() - known, known - wanted.max()), 0)
        near = distance <= max(np.sort(distance)[:least][-1], reach)
        return replace(self, times=self.times[near], states=self.states[near])

    def trajectory(self, epoch: np.datetime64, seconds: ArrayLike) -> Trajectory:
        """The path over the span of these seconds after `epoch`, from which its own time counts too."""
        span = np.array([np.min(seconds), np.max(seconds)])
        near = self.around(time_after(epoch, span), _REACH, 4)
        known = seconds_after(epoch, near.times)
        return Trajectory.through(known, near.states, (span[0], span[1]), self.side)

    def geolocate(
        self, times: np.ndarray, range_time: ArrayLike, height: ArrayLike = 0.0
    ) -> tuple[Real, Real]:
        """Latitude and longitude in degrees, for zero-Doppler times, two-way seconds and heights.

        The arguments broadcast.
        """
        seconds = self.seconds(times)
        return geodetic(self.trajectory(self.times[0], seconds).ground(seconds, range_time, height))[:2]

    def effective_velocity(self, time: np.datetime64, range_time: ArrayLike, height: float = 0.0) -> Real:
        """√(R·R″) at closest approach: the speed of a straight track with the same range history."""
        path = self.trajectory(time, 0.0)
        squared = path.range_history(0.0, path.ground(0.0, range_time, height))[0]
        return np.sqrt(np.where(squared > 0, squared, np.nan))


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
