"""A DEM as a lattice of posts, of which any worker reads any window."""

from functools import lru_cache
from typing import Any

import numpy as np

from bigsar.arrays import Box, Real, Shape, split_range
from bigsar.io.extras import require
from bigsar.io.read.dem import HeightRaster, opened_heights
from bigsar.io.reader import Reader
from bigsar.storage.location import Location

# One read takes about this many posts of the file.
_AT_ONCE = 4_000_000
# A place this many posts beyond the file's edge is on it, but for rounding.
_EDGE = 0.5 + 1e-3


@lru_cache(maxsize=16)
def from_degrees(crs: str) -> Any:
    """The pyproj transformer from longitude and latitude to the x and y of a CRS."""
    pyproj = require("pyproj", "a map")
    return pyproj.Transformer.from_crs("EPSG:4326", pyproj.CRS(crs).to_2d(), always_xy=True)


class PostReader(Reader):
    """One post in every `stride`, in metres above the file's own datum, with NaN for voids.

    The lattice has no end. A file in degrees repeats around the Earth, and beyond any other edge the last
    post does. So a scene across 180° has columns that do not jump.
    """

    path: Location
    dtype = np.dtype(np.float32)

    def __init__(self, raster: HeightRaster, longitude: float, stride: Shape = (1, 1)) -> None:
        """Columns run on evenly for half a turn on each side of this longitude."""
        self.path, (self._crs, placing, self.shape) = raster.path, raster.lattice
        self._stride, self._placing = np.array(stride), np.reshape(placing, (2, 3))
        self._turn, self._longitude = 0.0, longitude
        if require("pyproj", "a map").CRS(self._crs).is_geographic and placing[1]:
            self._turn, middle = abs(360 / placing[1]), placing[0] + placing[1] * self.shape[1] / 2
            self._longitude = middle + (longitude - middle + 180) % 360 - 180

    def places(self, latitude: Real, longitude: Real) -> Real:
        """The fractional rows and columns of some places, as (2, …). They are NaN where the CRS has none."""
        x, y = from_degrees(self._crs).transform(longitude, latitude)
        x, y = (np.where(np.isfinite(x + y), axis, np.nan) for axis in (x, y))
        if self._turn:
            x = x - 360 * np.rint((x - self._longitude) / 360)
        offsets = np.stack([x, y], axis=-1) - self._placing[:, 0]
        in_file = (offsets @ np.linalg.inv(self._placing[:, 1:]).T)[..., ::-1] - 0.5
        return np.moveaxis((in_file - self._stride // 2) / self._stride, -1, 0)

    def degrees(self, rows: np.ndarray, columns: np.ndarray) -> tuple[Real, Real]:
        """The latitudes and longitudes of rows and columns, which broadcast."""
        rows, columns = self._in_file(rows, columns)
        x, y = (
            first + across * (columns + 0.5) + down * (rows + 0.5) for first, across, down in self._placing
        )
        longitude, latitude = from_degrees(self._crs).transform(x, y, direction="INVERSE")
        return np.clip(latitude, -90, 90), longitude

    def _in_file(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        down, across = self._stride
        return rows * down + down // 2, columns * across + across // 2

    def _wrapped(self, columns: Real) -> Real:
        """Columns of the file, moved by whole turns to lie nearest its middle."""
        if not self._turn:
            return columns
        return columns - self._turn * np.floor((columns - (self.shape[1] - 1) / 2) / self._turn + 0.5)

    def covers(
        self, rows: np.ndarray, columns: np.ndarray, slack: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which rows, and which columns, lie in the file or within `slack` posts of it."""
        rows, columns = self._in_file(rows, columns)
        down, across = (
            np.abs(at - (count - 1) / 2) <= (count - 1) / 2 + _EDGE + slack * stride
            for at, count, stride in zip(
                (rows, self._wrapped(columns)), self.shape, self._stride, strict=True
            )
        )
        return down, across

    def read_into(self, box: Box, out: np.ndarray) -> None:
        rows, columns = self._in_file(np.array(box.lines), np.array(box.pixels))
        rows, columns = (
            np.rint(at).astype(int).clip(0, count - 1)
            for at, count in zip((rows, self._wrapped(columns)), self.shape, strict=True)
        )
        with opened_heights(self.path) as raster:
            for run in np.split(np.arange(columns.size), np.flatnonzero(np.diff(columns) < 0) + 1):
                _read_posts(raster, rows, columns[run], out[:, run[0] : run[-1] + 1])


def _read_posts(raster: HeightRaster, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Rows and columns never fall, but may skip or repeat."""
    left, right = int(columns[0]), int(columns[-1]) + 1
    stride = int(np.diff(rows).max(initial=1))
    for strip in split_range(range(rows.size), max(_AT_ONCE // (right - left) // stride, 1)):
        own = rows[strip.start : strip.stop]
        top, bottom = int(own[0]), int(own[-1]) + 1
        window = raster.read([(top, bottom), (left, right)], [bottom - top, right - left])
        for axis, wanted in enumerate((own - top, columns - left)):
            window = window if (np.diff(wanted) == 1).all() else window.take(wanted, axis)
        out[strip.start : strip.stop] = window
