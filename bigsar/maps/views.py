"""How a radar sees the ground: where along its track, at what range, and at what angles."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.earth import AXES, east_north_up, geodetic, on_ellipsoid, unit
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.trajectory import Trajectory
from bigsar.kernels.ground import closest_approach

_SQUASHING = float(AXES[0] / AXES[2]) ** 2


class Sight(NamedTuple):
    """The lines of sight to a mesh of points. Those with one `along` form a profile away from the radar."""

    along: Real  # in the view's own unit
    range: Real  # m
    tangent: Real  # of half the look angle; negative on the side that is not seen
    cosine: Real  # of the incidence on the ellipsoid; negative beyond the horizon

    @property
    def visible(self) -> np.ndarray:
        return (self.tangent > 0) & (self.cosine > 0)

    def without_hidden(self) -> Self:
        """Put NaN, in place, at points that share a range with the image but are not what the radar saw."""
        if np.fmin.reduce(self.tangent, None) <= 0 or np.fmin.reduce(self.cosine, None) <= 0:
            hidden = ~self.visible
            for values in self:
                values[hidden] = np.nan
        return self

    def part(self, rows: slice, columns: slice) -> Self:
        return type(self)(*(values[rows, columns] for values in self))


class View(Protocol):
    @property
    def metres(self) -> float:
        """About how far the ground moves for one unit of `along`."""

    @property
    def obliquity(self) -> float:
        """The sine of the angle between the track and the line of sight."""

    def sight(self, feet: Real, heights: Real, out: Real) -> Sight:
        """Of points that stand this high above (3, row, column) places on the ellipsoid. It may use `out`."""

    def ground(self, along: Real, ranges: Real, heights: ArrayLike) -> Real:
        """The (…, 3) points that are seen there. Where a range is too short, one under the radar."""


@dataclass(frozen=True)
class OrbitView:
    """From a trajectory, at zero Doppler. `along` is the trajectory's seconds."""

    path: Trajectory
    obliquity = 1.0

    @property
    def metres(self) -> float:
        position, velocity = (self.path.motion(self.path.middle, order) for order in (0, 1))
        return float(np.linalg.norm(velocity) / np.linalg.norm(position / AXES))

    @property
    def effective_velocity(self) -> float:
        """The mean of the platform's speed and the ground's, to a per cent."""
        return math.sqrt(self.metres * np.linalg.norm(self.path.motion(self.path.middle, 1)))

    def sight(self, feet: Real, heights: Real, out: Real) -> Sight:
        closest_approach(
            feet, heights, _SQUASHING, *self.path.cubics, 1.0 if self.path.side == "right" else -1.0, out
        )
        return Sight(*out)

    def ground(self, along: Real, ranges: Real, heights: ArrayLike) -> Real:
        points = self.path.ground(along, 2 * ranges / LIGHT_SPEED, heights)
        return np.where(np.isnan(points), self.path.motion(along), points)


@dataclass(frozen=True)
class SpotlightView:
    """From the middle of one aperture. `along` is the cosine of the angle from the track.

    Its vectors are east, north and up from the scene's centre.
    """

    centre: Real  # Earth-fixed
    axes: Real  # the rows are east, north and up
    antenna: Real
    heading: Real

    @classmethod
    def of(cls, latitude: float, longitude: float, height: float, aperture: Real) -> Self:
        """`aperture` has the antenna's first, middle and last places."""
        axes = east_north_up(latitude, longitude)
        centre = on_ellipsoid(np.asarray(latitude), np.asarray(longitude)) + height * axes[2]
        # Unlike the whole chord, that to the middle has a direction on a full circle too.
        steps = unit(np.diff(aperture, axis=0))
        heading = steps.sum(axis=0) if steps[0] @ steps[1] > -0.9 else np.cross([0, 0, 1.0], aperture[1])
        return cls(centre, axes, aperture[1], unit(heading))

    @property
    def metres(self) -> float:
        return float(np.linalg.norm(self.antenna))

    @property
    def obliquity(self) -> float:
        return math.sqrt(1 - float(unit(self.antenna) @ self.heading) ** 2)

    @property
    def _down_and_aside(self) -> tuple[Real, Real]:
        down = unit(self.heading * self.heading[2] - [0, 0, 1])
        aside = np.cross(down, self.heading)
        return down, aside * -np.sign(aside @ self.antenna)

    def sight(self, feet: Real, heights: Real, out: Real) -> Sight:
        up = feet * np.reshape([1, 1, _SQUASHING], (3, 1, 1))
        up /= np.sqrt(np.einsum("kij,kij->ij", up, up))
        rays = feet - np.reshape(self.centre + self.antenna @ self.axes, (3, 1, 1)) + heights * up
        ranges = np.sqrt(np.einsum("kij,kij->ij", rays, rays))
        ahead, down, aside = np.tensordot(
            np.array([self.heading, *self._down_and_aside]) @ self.axes, rays, 1
        )
        tangent = aside / (np.sqrt(down * down + aside * aside) + down)
        return Sight(ahead / ranges, ranges, tangent, -np.einsum("kij,kij->ij", rays, up) / ranges)

    def on_plane(self, along: Real, ranges: Real, above: ArrayLike = 0.0) -> tuple[Real, Real]:
        """The east and north of what is seen there, on the level plane that lies `above` the centre."""
        (down, aside), ahead = self._down_and_aside, along * ranges
        below = (above - self.antenna[2] - ahead * self.heading[2]) / down[2]
        beside = np.sqrt(np.maximum(ranges * ranges - ahead * ahead - below * below, 0))
        east, north = (
            self.antenna[k] + ahead * self.heading[k] + below * down[k] + beside * aside[k] for k in (0, 1)
        )
        return east, north

    def ground(self, along: Real, ranges: Real, heights: ArrayLike) -> Real:
        above = np.broadcast_arrays(along, ranges, np.subtract(heights, geodetic(self.centre)[2]))[2]
        for _ in range(3):  # The ground falls away from the plane.
            points = (
                self.centre + np.stack([*self.on_plane(along, ranges, above), above], axis=-1) @ self.axes
            )
            above = above + heights - geodetic(points)[2]
        return points


def sight_of(view: View, latitude: Real, longitude: Real, heights: ArrayLike) -> Sight:
    """The lines of sight to a matrix of places."""
    feet = np.ascontiguousarray(np.moveaxis(on_ellipsoid(latitude, longitude), -1, 0))
    return view.sight(feet, np.add(np.zeros(latitude.shape), heights), np.empty((4, *latitude.shape)))
