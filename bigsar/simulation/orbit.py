"""A made-up scene's platform on an orbit, and the exact light times to its targets.

Like the rest of the simulator it shares nothing with the processor: not its interpolation of the state
vectors, nor its way of finding the ground.
"""

from dataclasses import dataclass
from math import factorial
from typing import Any, Self

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.radar import LIGHT_SPEED

_EQUATOR, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_NEIGHBOURS = 4


def earth_fixed(latitude: float, longitude: float, height: float) -> Real:
    """The position, in metres, of a place given in degrees and metres on WGS 84."""
    north, east, squashed = np.radians(latitude), np.radians(longitude), (1 - _FLATTENING) ** 2
    normal = _EQUATOR / np.sqrt(np.cos(north) ** 2 + squashed * np.sin(north) ** 2)
    out = (normal + height) * np.cos(north)
    return np.array([out * np.cos(east), out * np.sin(east), (normal * squashed + height) * np.sin(north)])


@dataclass(frozen=True)
class Flight:
    """Hermite interpolation of the four nearest state vectors, which are taken as exact."""

    path: Any  # a piecewise polynomial from seconds to a position
    side: str

    @classmethod
    def through(cls, seconds: Real, states: Real, side: str) -> Self:
        from scipy.interpolate import KroghInterpolator, PPoly  # Focusing would wait 0.2 s for it.

        if seconds.size < 2:
            raise BigsarError("a simulated orbit needs at least two state vectors; give more")
        count, pieces = min(_NEIGHBOURS, seconds.size), []
        for k, start in enumerate(seconds[:-1]):
            first = min(max(k - 1, 0), seconds.size - count)
            near = slice(first, first + count)
            through = KroghInterpolator(np.repeat(seconds[near] - start, 2), states[near].reshape(-1, 3))
            pieces.append(
                [term / factorial(n) for n, term in enumerate(through.derivatives(0.0, 2 * count))][::-1]
            )
        return cls(PPoly(np.swapaxes(pieces, 0, 1), seconds), side)

    def target(self, time: float, slant_range: float, height: float) -> Real:
        """The place at this height that is closest at this time and range."""
        from scipy.optimize import root

        position, velocity = self.path(time), self.path(time, 1)
        heading = velocity / np.linalg.norm(velocity)
        aside = np.cross(heading, position) * (1 if self.side == "right" else -1)
        altitude = np.linalg.norm(position) - np.linalg.norm(earth_fixed(_degrees(position)[0], 0, height))
        guess = position + aside / np.linalg.norm(aside) * np.sqrt(max(slant_range**2 - altitude**2, 1))

        def misses(place: Real) -> list[float]:
            sight = earth_fixed(place[0], place[1], height) - position
            return [np.sqrt(sight @ sight) - slant_range, sight @ heading]

        place = root(misses, _degrees(guess), tol=1e-14).x
        if not np.abs(misses(place)).max() < 1e-5:
            raise BigsarError(
                f"no ground {height:g} m high lies {slant_range:.0f} m from this orbit; check the point"
            )
        return earth_fixed(place[0], place[1], height)

    def closest_range(self, target: Real) -> float:
        """Its least distance, to about a metre."""
        seconds = np.arange(self.path.x[0], self.path.x[-1], 0.05)
        return float(np.linalg.norm(self.path(seconds) - target, axis=1).min())

    def light_paths(self, sent: Real, target: Real, offset: float) -> tuple[Real, Real]:
        """Half of each pulse's path, out and back to a receiver `offset` metres ahead; and its rate.

        The platform moves on while the pulse is out, but is taken to stand still for the pulse's own length.
        """
        out = self.path(sent) - target
        back = out
        for _ in range(4):
            received = sent + (np.linalg.norm(out, axis=1) + np.linalg.norm(back, axis=1)) / LIGHT_SPEED
            velocity = self.path(received, 1)
            back = (
                self.path(received) + offset * velocity / np.linalg.norm(velocity, axis=1)[:, None] - target
            )
        legs = np.stack([out, back])
        lengths = np.linalg.norm(legs, axis=2)
        return lengths.mean(axis=0), (np.vecdot(legs, [self.path(sent, 1), velocity]) / lengths).mean(axis=0)


def _degrees(position: Real) -> Real:
    """The geocentric latitude and the longitude."""
    return np.degrees(
        [np.arctan2(position[2], np.hypot(*position[:2])), np.arctan2(position[1], position[0])]
    )
