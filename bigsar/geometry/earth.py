"""The WGS 84 Earth: its shape, its spin and its gravity. Points are (…, 3) Earth-fixed metres."""

import numpy as np

from bigsar.arrays import Real

AXES = np.array([6_378_137.0, 6_378_137.0, 6_356_752.314245])
SPIN = np.array([0.0, 0.0, 7.292115e-5])
GRAVITY = 3.986004418e14
# The zonal harmonic that the flattening causes. The others add about a hundredth as much.
_J2 = 1.08263e-3
LOWEST, HIGHEST = -500.0, 9000.0
"""The heights above the ellipsoid, in metres, between which all ground lies."""


def geodetic(points: Real) -> tuple[Real, Real, Real]:
    """Latitude and longitude in degrees, and height in metres, by Bowring's formula."""
    (x, y, z), (a, _, b) = np.moveaxis(points, -1, 0), AXES
    out = np.hypot(x, y)
    reduced = np.arctan2(a * z, b * out)
    latitude = np.arctan2(
        z + (a * a - b * b) / b * np.sin(reduced) ** 3, out - (a * a - b * b) / a * np.cos(reduced) ** 3
    )
    sine, cosine = np.sin(latitude), np.cos(latitude)
    height = out * cosine + z * sine - np.hypot(a * cosine, b * sine)
    return np.degrees(latitude), np.degrees(np.arctan2(y, x)), height


def on_ellipsoid(latitude: Real, longitude: Real) -> Real:
    """The point of no height at these degrees."""
    stretched = vertical(latitude, longitude) * AXES
    return unit(stretched) * AXES


def east_north_up(latitude: float, longitude: float) -> Real:
    """The rows are the unit vectors of those directions at a place."""
    east, up = (
        np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0]),
        vertical(np.asarray(latitude), np.asarray(longitude)),
    )
    return np.stack([east, np.cross(up, east), up])


def vertical(latitude: Real, longitude: Real) -> Real:
    """The unit vector that points up at these degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def free_fall(position: Real, velocity: Real) -> Real:
    """The acceleration of a satellite, with the Coriolis and centrifugal terms of the turning frame."""
    radius = np.linalg.norm(position, axis=-1, keepdims=True)
    flattening = 1.5 * _J2 * (AXES[0] / radius) ** 2 * ([1, 1, 3] - 5 * (position[..., 2:] / radius) ** 2)
    pull = -GRAVITY * position / radius**3 * (1 + flattening)
    return pull - np.cross(SPIN, 2 * velocity + np.cross(SPIN, position))


def unit(vectors: Real) -> Real:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
