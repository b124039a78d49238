"""Where a Dataset lies on the Earth: its orbit, and the latitudes and longitudes that follow from it."""

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.variables import DIMS, TIME_COORDINATES, make_variable
from bigsar.geometry.orbit import Orbit

_STATE = [f"orbit_{name}" for name in ("x", "y", "z", "vx", "vy", "vz")]
_TIES = ("tie_azimuth_time", "tie_slant_range_time")
# Between this many, linear interpolation errs by about a decimetre on a satellite's scene.
_MOST_TIES = (64, 256)


def with_orbit(dataset: xr.Dataset, orbit: Orbit | None) -> xr.Dataset:
    """Add the state vectors as coordinates. An image also gets latitudes and longitudes at tie points."""
    if orbit is None:
        return dataset
    coordinates = {
        name: make_variable(name, ("orbit_time",), values)
        for name, values in zip(["orbit_time", *_STATE], [orbit.times, *orbit.states.T], strict=True)
    }
    dataset = dataset.assign_coords(coordinates).assign_attrs(look_side=orbit.side)
    if "echo" in dataset:
        return dataset
    lines, pixels = (
        even_indices(dataset.sizes[dim], most) for dim, most in zip(DIMS, _MOST_TIES, strict=True)
    )
    if (found := geolocate(dataset, lines, pixels)) is None:
        return dataset
    for tie, name, at in zip(_TIES, TIME_COORDINATES, (lines, pixels), strict=True):
        dataset.coords[tie] = make_variable(tie, (tie,), dataset[name].values[at])
    for name, values in zip(("latitude", "longitude"), found, strict=True):
        dataset.coords[name] = make_variable(name, _TIES, values)
    return dataset


def orbit_of(dataset: xr.Dataset) -> Orbit | None:
    """Return the orbit that `with_orbit` stored, if there is one."""
    if "look_side" not in dataset.attrs or not all(name in dataset.variables for name in _STATE):
        return None
    states = np.stack([dataset[name].values for name in _STATE], axis=-1)
    return Orbit(dataset["orbit_time"].values, states, dataset.attrs["look_side"])


def even_indices(length: int, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced indices, from the first to the last."""
    return np.unique(np.rint(np.linspace(0, length - 1, min(length, most))).astype(int))


def _is_timed_at_transmission(image: xr.Dataset) -> bool:
    """An image that bigsar focused is, and records its algorithm. Other processors give zero-Doppler time."""
    return "algorithm" in image.attrs


def geolocate(image: xr.Dataset, lines: np.ndarray, pixels: np.ndarray) -> tuple[Real, Real] | None:
    """Latitudes and longitudes of these samples, if an orbit covers them. Longitudes do not jump at ±180°."""
    orbit = orbit_of(image)
    if orbit is None or not all(name in image.variables for name in TIME_COORDINATES):
        return None
    times, range_time = image["azimuth_time"].values[lines], image["slant_range_time"].values[pixels]
    if not orbit.covers(times):
        return None
    if _is_timed_at_transmission(image):  # The platform moves on while the pulse is out.
        times = times + np.timedelta64(round(range_time.mean() / 2 * 1e9), "ns")
    latitude, longitude = orbit.geolocate(times, range_time)
    if not (seen := longitude[np.isfinite(longitude)]).size:
        return None
    return latitude, seen[0] + (longitude - seen[0] + 180) % 360 - 180
