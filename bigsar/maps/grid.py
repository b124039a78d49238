"""A map's CRS and its cells."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from bigsar.arrays import Box, Real, scratch_array
from bigsar.errors import BigsarError
from bigsar.geometry.earth import on_ellipsoid
from bigsar.io.extras import require
from bigsar.io.read.posts import from_degrees

# The metres in a degree of the equator.
_DEGREE = 111_320.0
# What is smooth over a mesh is found exactly at this many places along each side, if that leaves at most
# this error in metres or in posts.
_NODES, _TOLERANCE = 8, 1e-4


class Extent(NamedTuple):
    """A rectangle in the units of a CRS."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of(cls, x: Real, y: Real) -> "Extent | None":
        """Around those of some places that are finite, if any are."""
        x, y = x[known := np.isfinite(x + y)], y[known]
        return cls(*map(float, (x.min(), y.min(), x.max(), y.max()))) if x.size else None

    def __and__(self, other: "Extent") -> "Extent | None":
        west, south = np.maximum(self, other)[:2].tolist()
        east, north = np.minimum(self, other)[2:].tolist()
        return Extent(west, south, east, north) if west < east and south < north else None

    def grown(self, margin: float) -> "Extent":
        return Extent(self.west - margin, self.south - margin, self.east + margin, self.north + margin)

    def nodes(self, count: int) -> list[Real]:
        """The x and the y of a square grid of places, from edge to edge."""
        return list(
            np.meshgrid(np.linspace(self.west, self.east, count), np.linspace(self.north, self.south, count))
        )


@lru_cache(maxsize=16)
def _parsed(crs: str) -> Any:
    return require("pyproj", "a map").CRS(crs)


@dataclass(frozen=True)
class Projection:
    """A map's CRS. In one of degrees, x runs on evenly for half a turn on each side of `longitude`."""

    name: str  # its EPSG code, or else its WKT
    longitude: float

    @classmethod
    def of(cls, crs: object, latitude: float, longitude: float) -> Self:
        """The CRS that a user names, or else the UTM or polar stereographic zone of a place."""
        if crs is None:
            zone = (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)
            return cls(f"EPSG:{3413 if latitude > 84 else 3031 if latitude < -80 else zone}", longitude)
        pyproj = require("pyproj", "a map")
        try:
            given = pyproj.CRS.from_user_input(crs).to_2d()
            given = given.sub_crs_list[0] if given.is_compound else given
            code = given.to_epsg(min_confidence=100)
            found = cls(f"EPSG:{code}" if code else given.to_wkt(), longitude)
            from_degrees(found.name)
        except (pyproj.exceptions.ProjError, TypeError):
            raise BigsarError(
                f"crs {str(crs)[:60]!r} is no CRS of the Earth that PROJ knows; write it like EPSG:32633"
            ) from None
        if not (given.is_projected or (given.is_geographic and given.axis_info[0].unit_name == "degree")):
            raise BigsarError(
                f"crs {given.name} is neither projected nor in degrees; choose one like EPSG:32633"
            )
        return found

    @property
    def crs(self) -> Any:
        return _parsed(self.name)

    @property
    def unit(self) -> float:
        """The metres in one unit of x or y."""
        return _DEGREE if self.crs.is_geographic else float(self.crs.axis_info[0].unit_conversion_factor)

    def degrees(self, x: Real, y: Real) -> tuple[Real, Real]:
        """Latitudes and longitudes, or NaN for a place off the Earth. In degrees, y stops at the poles."""
        longitude, latitude = from_degrees(self.name).transform(x, y, direction="INVERSE")
        known = np.isfinite(latitude) & np.isfinite(longitude)
        return np.where(known, np.clip(latitude, -90, 90), np.nan), np.where(known, longitude, np.nan)

    def places(self, latitude: Real, longitude: Real) -> tuple[Real, Real]:
        """The inverse of `degrees`."""
        x, y = from_degrees(self.name).transform(longitude, latitude)
        x, y = (np.where(np.isfinite(x) & np.isfinite(y), axis, np.nan) for axis in (x, y))
        return x - 360 * np.rint((x - self.longitude) / 360) if self.crs.is_geographic else x, y

    def scale(self, latitude: float, longitude: float) -> tuple[float, float]:
        """The least and the most metres of ground in one unit of x or y, at a place."""
        (x, y), step = self.places(np.array(latitude), np.array(longitude)), 10 / self.unit
        points = on_ellipsoid(
            *self.degrees(x + np.array([0, step, 0]), y - math.copysign(1, latitude) * np.array([0, 0, step]))
        )
        least, most = np.sort(np.linalg.norm(points[1:] - points[0], axis=1) / step).tolist()
        if not 0 < most < math.inf:
            raise BigsarError(
                f"the scene lies outside the crs {self.crs.name}; choose another, or leave it out"
            )
        return max(least, most / 8), most


@dataclass(frozen=True)
class Mesh:
    """Places on a lattice through the origin of a CRS: row i lies at y = −i·step, and column j at x = j·step.

    So meshes of one step line up, whatever their dates. Cell (i, j) has its north-west corner at (i, j).
    """

    projection: Projection
    step: float
    box: Box
    offset: float = 0.0  # added to each row and column

    @classmethod
    def covering(cls, projection: Projection, step: float, extent: Extent) -> Self:
        """The cells that an extent touches by more than a rounding error."""
        spans = (
            range(first := math.floor(low / step + 1e-6), max(math.ceil(high / step - 1e-6), first + 1))
            for low, high in ((-extent.north, -extent.south), (extent.west, extent.east))
        )
        return cls(projection, step, Box(*spans))

    @property
    def extent(self) -> Extent:
        """That of its cells."""
        rows, columns = self.box.lines, self.box.pixels
        return Extent(*(self.step * edge for edge in (columns.start, -rows.stop, columns.stop, -rows.start)))

    @property
    def axes(self) -> tuple[Real, Real]:
        """The y of its rows, and the x of its columns."""
        rows, columns = (
            np.arange(span.start, span.stop) + self.offset for span in (self.box.lines, self.box.pixels)
        )
        return -self.step * rows, self.step * columns

    def centres(self) -> Self:
        return replace(self, offset=0.5)

    def corners(self) -> Self:
        return replace(self, box=Box.at(self.box.origin, tuple(length + 1 for length in self.box.shape)))

    def split(self, parts: int) -> Self:
        """The same ground, with each cell cut into `parts` × `parts`."""
        spans = (range(span.start * parts, span.stop * parts) for span in (self.box.lines, self.box.pixels))
        return replace(self, step=self.step / parts, box=Box(*spans))

    def evaluate(self, function: Callable[[Real, Real], Real]) -> Real:
        """A function from latitudes and longitudes to (k, …) values, at every place of the mesh.

        Projections take far longer than all else, so it is interpolated, unless it proves not to be smooth:
        as longitude is not around a pole. The result lasts until this thread evaluates another.
        """

        def exact(y: Real, x: Real) -> Real:
            return function(*self.projection.degrees(*np.meshgrid(x, y)))

        y, x = self.axes
        if min(self.box.shape) > _NODES:
            nodes = chebpts1(_NODES)
            inverse = np.linalg.inv(chebvander(nodes, _NODES - 1))
            down, across = (
                chebvander(np.linspace(-1, 1, axis.size), _NODES - 1) @ inverse for axis in (y, x)
            )
            known = exact(*((axis[0] + axis[-1] + (axis[-1] - axis[0]) * nodes) / 2 for axis in (y, x)))
            rows, columns = (np.linspace(0, axis.size - 1, 5).astype(int) for axis in (y, x))
            if np.abs(down[rows] @ known @ across[columns].T - exact(y[rows], x[columns])).max() < _TOLERANCE:
                return np.matmul(
                    down @ known, across.T, out=scratch_array("smooth", (len(known), *self.box.shape))
                )
        return np.ascontiguousarray(exact(y, x))


def span_of(samples: Real, margin: float = 0.0) -> range:
    """The whole numbers that a smooth function may reach, between these samples of it on a grid."""
    if not np.isfinite(samples).any():
        return range(0)
    bends = [np.fmax.reduce(np.abs(np.diff(samples, 2, axis)), None, initial=0) for axis in (-2, -1)]
    margin += max(bends)
    return range(math.floor(np.nanmin(samples) - margin), math.ceil(np.nanmax(samples) + margin) + 1)
