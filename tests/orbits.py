"""Real orbits from the sample data, and exact geometry that uses nothing from bigsar."""

import os
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import rasterio
from numpy.polynomial import Chebyshev
from rasterio import Affine
from scipy.optimize import least_squares

from tests.products import EARTH, fixed_state

EPOCH = np.datetime64("2020-01-01", "ns")
_ECCENTRICITY = (2 - 1 / 298.257223563) / 298.257223563


def times(seconds, epoch=EPOCH):
    return epoch + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


def earth_fixed(latitude, longitude, height):
    north, east = np.radians(latitude), np.radians(longitude)
    normal = EARTH / np.sqrt(1 - _ECCENTRICITY * np.sin(north) ** 2)
    out, up = (normal + height) * np.cos(north), (normal * (1 - _ECCENTRICITY) + height) * np.sin(north)
    return np.stack([out * np.cos(east), out * np.sin(east), up], axis=-1)


def circular(seconds):
    """The times and states of a polar orbit about a round Earth."""
    return times(seconds), np.array([np.concatenate(fixed_state(t)) for t in seconds])


def alos():
    """The times and states of ALOS's orbit, a minute apart, over the Amazon."""
    [path] = Path(os.environ["BIGSAR_DATA"], "alos-l0b").iterdir()
    with h5py.File(path) as file:
        group = file["science/LSAR/RRSD/lowRateTelemetry/orbit"]
        states = np.hstack([group["position"][:], group["velocity"][:]])
        return times(group["time"][:], np.datetime64("2011-01-13", "ns")), states


def downlinked():
    """The times and states that Sentinel-1 sent among its packets, a second apart."""
    words = np.load(Path(os.environ["BIGSAR_DATA"], "sentinel1-packets", "subcommutated.npz"))
    runs = np.flatnonzero(words["index"][:-22] == 1)[:, None] + np.arange(22)
    runs = runs[(words["index"][runs] == np.arange(1, 23)).all(axis=1)]
    layout = [("position", ">f8", 3), ("velocity", ">f4", 3), ("time", ">u8")]
    found = np.frombuffer(words["word"][runs].astype(">u2").tobytes(), layout)
    found = found[np.unique(found["time"], return_index=True)[1]]
    seconds = (found["time"] - found["time"][0]) / 2**24
    return times(seconds), np.hstack([found["position"], found["velocity"]]).astype(float)


def annotations():
    """ESA's annotations of the three sub-swaths of an IW product of 2020."""
    [path] = Path(os.environ["BIGSAR_DATA"], "sentinel1-metadata").glob("S1A_IW_SLC*.zip")
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if "annotation/s1a" in name and "-vv-" in name]
        return [ElementTree.fromstring(archive.read(name)) for name in names]


def write_table(path, when, states):
    rows = (
        " ".join([str(time), *map(repr, state)]) for time, state in zip(when, states.tolist(), strict=True)
    )
    path.write_text("\n".join(rows) + "\n")
    return path


START = np.datetime64("2000-01-01", "ns")


class Pass:
    """A few minutes of an orbit, moved in time so that a scene starts at `START`, and their file."""

    def __init__(self, folder, vectors, first_second, side="right", middle=30):
        when, states = vectors
        seconds = (when - when[0]) / np.timedelta64(1, "s") - first_second
        near = abs(seconds - middle) < 250 + middle
        self.file = write_table(folder / "orbit.txt", times(seconds[near], START), states[near])
        self.keys = {"orbit": str(self.file), "look_side": side}
        self._axes = [Chebyshev.fit(seconds[near], column, 8) for column in states[near, :3].T]

    def motion(self, second, order=0):
        return np.array([axis.deriv(order)(second) for axis in self._axes]).T

    def place(self, second, slant_range, terrain):
        """The latitude, longitude and height of the ground that is closest at this time and range."""
        position, heading = self.motion(second), self.motion(second, 1) / 7500
        aside = np.cross(heading, position) * (1 if self.keys["look_side"] == "right" else -1)
        x, y, z = position + 5e5 * aside / np.linalg.norm(aside)

        def misses(place, ground):
            sight = earth_fixed(*place, ground(*place)) - position
            return [np.linalg.norm(sight) - slant_range, sight @ heading]

        place = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        for share in (0, 0.25, 0.5, 0.75, 1):
            place = least_squares(misses, place, args=(lambda *at, k=share: k * terrain(*at),), xtol=1e-15).x
        assert np.abs(misses(place, terrain)).max() < 1e-5
        return *place.tolist(), float(terrain(*place))

    def write_dem(self, path, terrain, seconds, ranges, step=1 / 1200, **profile):
        """A DEM in degrees that covers these times and ranges, with room for 9 km of height."""
        corners = np.array([self.place(t, r, lambda *_: 0.0)[:2] for t in seconds for r in ranges])
        (south, west), (north, east) = corners.min(axis=0) - 0.15, corners.max(axis=0) + 0.15
        latitude, longitude = np.arange(north, south, -step), np.arange(west, east, step)
        transform = Affine(step, 0, west - step / 2, 0, -step, north + step / 2)
        return write_heights(path, terrain(latitude[:, None], longitude), transform, **profile)


def polar_pass(folder, side="right"):
    """The circular orbit, ten minutes after it crossed the equator."""
    return Pass(folder, circular(np.arange(0, 1200, 60.0)), 600, side)


def write_heights(path, heights, transform, crs="EPSG:4326", dtype="float32", **profile):
    with rasterio.open(
        path, "w", "GTiff", *heights.shape[::-1], 1, crs, transform, dtype, **profile
    ) as raster:
        raster.write(heights.astype(dtype), 1)
    return path


def mountains(latitude, longitude):
    """From 0 to 4500 m, with ridges a few km apart whose slopes reach 27°."""
    massif = np.clip(1.3 * np.sin(9 * latitude + 5 * longitude), -1, 1)
    ridges = np.sin(110 * latitude + 1) * np.cos(130 * longitude)
    return 2250 + 2250 * massif + 330 * (1 - massif**2) * ridges
