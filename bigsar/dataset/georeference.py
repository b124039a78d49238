"""Where a Dataset lies on the Earth: its orbit, and the velocities, latitudes and longitudes that follow."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.variables import DIMS, TIME_COORDINATES, make_variable
from bigsar.errors import BigsarError
from bigsar.geometry.heights import bilinear
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.times import seconds_after, time_after

ORBIT_VELOCITY = "orbit_velocity"
"""The attribute that repeats the `velocity` which came from the orbit, so that a user's own can be told."""
_STATE = [f"orbit_{name}" for name in ("x", "y", "z", "vx", "vy", "vz")]
_TIES = ("tie_azimuth_time", "tie_slant_range_time")
# Between this many, linear interpolation errs by about a decimetre on a satellite's scene of flat ground.
_MOST_TIES = (64, 256)
_VELOCITY_KNOTS = 9
CENTROID_TABLE = "processed_centroid"
_CENTROID_DIMS, _CENTROID_KNOTS = ("centroid_azimuth_time", "centroid_slant_range_time"), 17
# Along a strip, the effective velocity changes by less than this share.
_SAME_VELOCITY = 1e-3
# With squint, closest approach comes up to this many seconds before or after the echoes.
_SQUINT_TIME = 30.0


def with_orbit(
    dataset: xr.Dataset, orbit: Orbit | None, terrain: Callable[[np.ndarray, np.ndarray], Real] | None = None
) -> xr.Dataset:
    """Add the state vectors as coordinates. An image also gets latitudes and longitudes at tie points.

    `terrain` gives the ground's heights on a grid of the image's lines and pixels.
    """
    if orbit is None:
        return dataset
    coordinates = {
        name: make_variable(name, ("orbit_time",), values)
        for name, values in zip(["orbit_time", *_STATE], [orbit.times, *orbit.states.T], strict=True)
    }
    dataset = dataset.drop_dims("orbit_time", errors="ignore")
    dataset = dataset.assign_coords(coordinates).assign_attrs(look_side=orbit.side)
    if "echo" in dataset:
        return dataset
    lines, pixels = (
        even_indices(dataset.sizes[dim], most) for dim, most in zip(DIMS, _MOST_TIES, strict=True)
    )
    heights = terrain(lines, pixels) if terrain else None
    if (found := geolocate(dataset, lines, pixels, heights)) is None:
        return dataset
    has_heights = terrain or "height" in dataset.coords or "height" in dataset.attrs
    dataset = dataset.drop_dims(_TIES, errors="ignore")
    for tie, name, at in zip(_TIES, TIME_COORDINATES, (lines, pixels), strict=True):
        dataset.coords[tie] = make_variable(tie, (tie,), dataset[name].values[at])
    for name, values in zip(
        ("latitude", "longitude", "height")[: 3 if has_heights else 2], found, strict=False
    ):
        dataset.coords[name] = make_variable(name, _TIES, values)
    return dataset


def orbit_of(dataset: xr.Dataset) -> Orbit | None:
    """Return the orbit that `with_orbit` stored, if there is one."""
    if "look_side" not in dataset.attrs or not all(name in dataset.variables for name in _STATE):
        return None
    states = np.stack([dataset[name].values for name in _STATE], axis=-1)
    return Orbit(dataset["orbit_time"].values, states, dataset.attrs["look_side"])


def _orbit_velocity(raw: xr.Dataset, range_time: Real) -> Real:
    """The effective velocity on the ellipsoid at the middle line. It is NaN where the orbit cannot tell."""
    orbit, times = orbit_of(raw), raw["azimuth_time"].values
    if orbit is None or not orbit.covers(middle := times[[times.size // 2]]):
        return np.full(range_time.shape, np.nan)
    return orbit.effective_velocity(middle[0], range_time)


def with_velocity(raw: xr.Dataset, required: bool = False) -> xr.Dataset:
    """Take the attribute `velocity` from the orbit, where that covers the echoes."""
    if not all(name in raw.variables for name in TIME_COORDINATES):
        return raw
    near, far = raw["slant_range_time"].values[[0, -1]]
    knots = np.linspace(max(near - raw.attrs.get("pulse_duration", 0), 0), far, _VELOCITY_KNOTS)
    pairs = np.stack([knots, _orbit_velocity(raw, knots).round(3)], axis=-1)
    if velocity := pairs[np.isfinite(pairs[:, 1])].tolist():
        return raw.assign_attrs({"velocity": velocity, ORBIT_VELOCITY: velocity})
    if required:
        raise no_ground()
    return raw


def no_ground() -> BigsarError:
    return BigsarError(
        "from this orbit, the echoes' ranges do not reach the ground; check first_sample_time and the orbit"
    )


def has_orbit_velocity(raw: xr.Dataset) -> bool:
    """Whether the attribute `velocity` came from the orbit, and not from a user."""
    velocity, recorded = raw.attrs.get("velocity"), raw.attrs.get(ORBIT_VELOCITY)
    if velocity is None or "azimuth_time" not in raw.variables:
        return False
    if recorded is not None:
        # Equal values at all ranges are shortened to one number.
        values = np.array(recorded)[..., -1] if np.ndim(recorded) else recorded
        return np.array_equal(velocity, recorded) if np.ndim(velocity) else bool(np.all(values == velocity))
    # The first stores kept no record. Their readers gave a value for each of several ranges.
    pairs = np.array(velocity)
    return (
        pairs.ndim == 2
        and pairs.dtype.kind == "f"
        and np.allclose(_orbit_velocity(raw, pairs[:, 0]), pairs[:, -1], rtol=_SAME_VELOCITY)
    )


def even_indices(length: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced indices, from the first to the last."""
    return np.unique(np.rint(np.linspace(0, length - 1, min(length, most))).astype(int))


def control_indices(image: xr.Dataset, most: tuple[int, int]) -> list[np.ndarray]:
    """Lines and pixels spread over an image. On terrain they are tie points where enough of those remain."""
    found = []
    for dim, name, tie, count in zip(DIMS, TIME_COORDINATES, _TIES, most, strict=True):
        indices = np.arange(image.sizes[dim])
        if "height" in image.coords and name in image.coords and tie in image.coords:
            ties = np.union1d(np.flatnonzero(np.isin(image[name], image[tie])), indices[[0, -1]])
            indices = ties if ties.size >= count else indices
        found.append(indices[even_indices(indices.size, count)])
    return found


def is_timed_at_transmission(image: xr.Dataset) -> bool:
    """An image that bigsar focused is, and records its algorithm. Other processors give zero-Doppler time."""
    return "algorithm" in image.attrs


def covering_orbit(image: xr.Dataset, times: np.ndarray) -> Orbit | None:
    """An image's orbit, if it has one that covers these of its times."""
    orbit = orbit_of(image)
    return orbit if orbit and orbit.covers(times, _SQUINT_TIME * is_timed_at_transmission(image)) else None


def with_centroid_table(image: xr.Dataset, times: np.ndarray, range_time: Real, hertz: Real) -> xr.Dataset:
    """Add another processor's Doppler centroids, from a grid of its own, as a coordinate on a small one."""
    wanted = [
        image[name].values[even_indices(image[name].size, _CENTROID_KNOTS)] for name in TIME_COORDINATES
    ]
    table = table_at(xr.DataArray(hertz, [("time", times), ("range", range_time)]), *wanted)
    axes = {dim: make_variable(dim, (dim,), at) for dim, at in zip(_CENTROID_DIMS, wanted, strict=True)}
    return image.assign_coords(axes | {CENTROID_TABLE: make_variable(CENTROID_TABLE, _CENTROID_DIMS, table)})


def table_at(table: xr.DataArray, times: np.ndarray, range_time: Real) -> Real:
    """Interpolate a coordinate that has times and ranges of its own, on a grid of others."""
    known_times, known_ranges = (table[dim].values for dim in table.dims)
    rows = np.interp(
        seconds_after(times[0], times), seconds_after(times[0], known_times), range(known_times.size)
    )
    return bilinear(table.values, rows, np.interp(range_time, known_ranges, range(known_ranges.size)))


def _heights(image: xr.Dataset, times: np.ndarray, range_time: Real) -> Real:
    """The heights that an image was focused for, on a grid of its times."""
    if "height" not in image.coords or image["height"].dims != _TIES:
        return np.full((times.size, range_time.size), float(image.attrs.get("height", 0)))
    return table_at(image["height"], times, range_time)


def geolocate(
    image: xr.Dataset, lines: np.ndarray, pixels: np.ndarray, heights: Real | None = None
) -> tuple[Real, Real, Real] | None:
    """Latitudes, longitudes and heights on a grid of samples, if an orbit covers them.

    The heights are by default the image's own. Longitudes do not jump at ±180°.
    """
    if not all(name in image.variables for name in TIME_COORDINATES):
        return None
    times, range_time = image["azimuth_time"].values[lines], image["slant_range_time"].values[pixels]
    if not (orbit := covering_orbit(image, times)):
        return None
    heights = np.asarray(_heights(image, times, range_time) if heights is None else heights, np.float64)
    # The platform moves on while the pulse is out.
    closest = (
        time_after(times[:, None], range_time / 2) if is_timed_at_transmission(image) else times[:, None]
    )
    latitude, longitude = orbit.geolocate(closest, range_time, heights)
    if not (seen := longitude[np.isfinite(longitude)]).size:
        return None
    return latitude, seen[0] + (longitude - seen[0] + 180) % 360 - 180, heights
