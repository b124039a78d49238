"""Digital elevation models and geoids: rasters of heights in any CRS, read by window."""

import logging
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from bigsar.arrays import Real
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.earth import HIGHEST, LOWEST
from bigsar.io.extras import require
from bigsar.io.read.gdal import opened_raster
from bigsar.io.read.zips import through_zip
from bigsar.io.reader import reading
from bigsar.storage import locate
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")
# The cache holds a row of windows, for a file stored in strips.
# GDAL hides an old GeoTIFF's datum unless asked.
_SETTINGS = {"GDAL_CACHEMAX": 256_000_000, "GTIFF_REPORT_COMPD_CS": "YES"}
# PROJ's grids of the global geoids, under their new and their old names.
_EGM96, _EGM2008 = ("us_nga_egm96_15.tif", "egm96_15.gtx"), ("us_nga_egm08_25.tif", "egm08_25.gtx")
FOOT, _NEGLIGIBLE_POSTS = 0.3048, 0.01
# No geoid lies further from the ellipsoid than this many metres.
_MOST_UNDULATION = 120.0
# Everest in feet. A DEM is in feet if over this share of a window lies between that and any real height.
_HIGHEST_FEET, _MOST_IN_FEET = 29_100.0, 0.01
# Voids may lie under this share of a scene without a warning.
_MOST_VOID = 0.25


class HeightRaster:
    """The first band of an open raster, in metres. Rows and columns count from its first post's centre."""

    def __init__(self, path: Location, raster: Any) -> None:
        self.path, self._raster = path, raster
        if not raster.count or raster.dtypes[0].startswith("complex"):
            raise BigsarError(f"{path} has no band of heights; give a raster with one, such as a GeoTIFF")
        if not raster.crs or raster.transform.is_identity:
            raise BigsarError(
                f"{path} has no CRS or no transform, so its heights have no place; georeference it"
            )
        vertical = re.search(r'VERT_CS\["([^"]*)".*UNIT\["[^"]*",([\d.]+)', raster.crs.to_wkt())
        self.datum = vertical[1] if vertical and "ellipsoid" not in vertical[1].lower() else None
        """The name of the geoid that its CRS puts the heights above, if any."""
        unit = (raster.units[0] or "").lower()
        in_feet = re.search(r"foot|feet|(?<![a-z])ft", unit)
        self._unit = float(vertical[2]) if vertical else FOOT if in_feet else 1.0
        self.may_be_feet = not (vertical or unit) and "foot" in raster.crs.linear_units.lower()
        """Whether it names no unit for its heights, and has its places in feet."""

    @property
    def bounds(self) -> list[float]:
        """West, south, east and north, in degrees."""
        return list(
            require("rasterio.warp", "a DEM").transform_bounds(
                self._raster.crs, "EPSG:4326", *self._raster.bounds
            )
        )

    def locate(self, latitude: Real, longitude: Real) -> Real:
        """The rows and columns of places that lie close together, as (2, …). They do not jump at ±180°."""
        with reading(self.path):
            warp = require("rasterio.warp", "a DEM")
            x, y = np.array(
                warp.transform("EPSG:4326", self._raster.crs, longitude.ravel(), latitude.ravel())
            )
        if self._raster.crs.is_geographic:
            x = x[0] + (x - x[0] + 180) % 360 - 180
        inverse = np.reshape(~self._raster.transform, (3, 3))
        columns, rows = inverse[:2, :2] @ [x, y] + inverse[:2, 2:] - 0.5
        return np.reshape([rows, columns], (2, *latitude.shape))

    def sample(self, places: Real, lean: Real, stride: int = 1) -> tuple[Real, np.ndarray]:
        """The heights at (2, …) rows and columns, with NaN for voids, and whether the raster reaches each.

        Each place moves by its `lean` for every metre of height found there. One post in `stride` is read.
        """
        raster, shape = self._raster, places.shape[1:]
        places, lean = places.reshape(2, -1), lean.reshape(2, -1)
        heights, inside = np.full(places.shape[1], np.nan), np.zeros(places.shape[1], bool)
        margin = HIGHEST * np.abs(lean).max() + 2 * stride
        low, high = places.min(axis=1) - margin, places.max(axis=1) + margin
        turn = 360 / raster.transform.a if raster.crs.is_geographic and raster.transform.a else 0.0
        for shift in {0.0, turn, -turn} if np.isfinite([low, high]).all() else ():
            spans = [
                (max(math.floor(first + by), 0), min(math.ceil(last + by) + 1, count))
                for first, last, by, count in zip(low, high, (0, shift), raster.shape, strict=True)
            ]
            if all(start < stop for start, stop in spans):
                counts = [math.ceil((stop - start) / stride) for start, stop in spans]
                steps = np.diff(spans)[:, 0] / counts
                corner = np.array([spans[0][0], spans[1][0] - shift]) + (steps - 1) / 2
                within = (places - corner[:, None]) / steps[:, None]
                reached = ((within > -0.501) & (within < np.array(counts)[:, None] - 0.499)).all(axis=0)
                chosen = slice(None) if reached.all() else reached
                window = self.read(spans, counts)
                heights[chosen] = _interpolated(window, within[:, chosen], lean[:, chosen] / steps[:, None])
                inside |= reached
        return heights.reshape(shape), inside.reshape(shape)

    def read(self, spans: list[tuple[int, int]], counts: list[int]) -> Real:
        """That many rows and columns from these spans of them, with NaN for voids."""
        raster = self._raster
        with reading(self.path):
            stored = raster.read(
                1, window=tuple(spans), out_shape=tuple(counts), masked=True, out_dtype=np.float32
            )
        values = stored.data
        if stored.mask.any():
            values[stored.mask] = np.nan
        if (raster.scales[0], raster.offsets[0], self._unit) != (1, 0, 1):
            with np.errstate(over="ignore", invalid="ignore"):
                values = (values * raster.scales[0] + raster.offsets[0]) * self._unit
        lowest, highest = 2 * LOWEST + 2, HIGHEST + 500
        if np.fmin.reduce(values, None) < lowest or np.fmax.reduce(values, None) > highest:
            too_high = values[(values > highest) & (values < _HIGHEST_FEET)]
            if too_high.size > _MOST_IN_FEET * values.size and np.unique(too_high[:10_000]).size > 20:
                raise self.in_feet(f"has heights up to {too_high.max():.0f}, which no ground has in metres")
            # Many files mark voids by an impossible height, and do not say so.
            values[(values < lowest) | (values > highest)] = np.nan
        return np.asarray(values)

    def in_feet(self, evidence: str) -> BigsarError:
        return BigsarError(
            f"{self.path} {evidence}, so they seem to be in feet; give its band the unit ft, or m if they "
            "are not, as rio edit-info --bidx 1 --units ft does"
        )

    @property
    def lattice(self) -> tuple[str, tuple[float, ...], tuple[int, int]]:
        """Its CRS, the six numbers that GDAL places it by, and its shape."""
        return (
            self._raster.crs.to_wkt(version="WKT2_2019"),
            self._raster.transform.to_gdal(),
            self._raster.shape,
        )


def _interpolated(window: Real, places: Real, lean: Real) -> Real:
    """Interpolate bilinearly, and again where the height that was found moves each place."""
    heights = scipy.ndimage.map_coordinates(window, places, order=1, mode="nearest")
    if np.abs(lean).max(initial=0) * np.nanmax(np.abs(heights), initial=0) < _NEGLIGIBLE_POSTS:
        return heights
    return scipy.ndimage.map_coordinates(
        window, places + np.nan_to_num(heights) * lean, order=1, mode="nearest"
    )


@dataclass(frozen=True)
class Dem:
    """The ground's heights, and the geoid that they are above, if any."""

    heights: HeightRaster
    geoid: HeightRaster | None

    @property
    def datum(self) -> str:
        return f"geoid {self.geoid.path.name}" if self.geoid else "ellipsoid"

    def undulation(self, latitude: Real, longitude: Real, required: bool | np.bool_ = True) -> Real:
        """The metres by which the DEM's datum lies above the ellipsoid.

        Beyond the geoid's edges that is the mean of the rest, or NaN unless it is `required`.
        """
        if not self.geoid:
            return np.zeros(latitude.shape)
        places = self.geoid.locate(latitude, longitude)
        found = self.geoid.sample(places, np.zeros_like(places))[0]
        if (np.abs(found) > _MOST_UNDULATION).any():
            raise BigsarError(
                f"{self.geoid.path} has heights beyond ±{_MOST_UNDULATION:.0f} m, so it is no geoid; "
                "check --geoid"
            )
        if required and (unknown := np.isnan(found)).any():
            if unknown.all():
                raise BigsarError(f"{self.geoid.path} does not cover the scene; give a geoid that does")
            found[unknown] = found[~unknown].mean()
        return found


def described_span(west: float, south: float, east: float, north: float) -> str:
    return f"latitudes {south:.2f} to {north:.2f} and longitudes {west:.2f} to {east:.2f}"


def only_voids(dem: Dem) -> BigsarError:
    return BigsarError(
        f"{dem.heights.path} does not cover the scene: it has only voids there; give another DEM"
    )


def report_voids(dem: Dem, share: float) -> None:
    """Say that voids lie under this share of the scene."""
    if share > _MOST_VOID:
        warnings.warn(
            f"{dem.heights.path} has voids under {share:.0%} of the scene, where the heights of their "
            "edges are used; unless that is sea, give a DEM that covers it",
            BigsarWarning,
            stacklevel=2,
        )
    elif share > 0.001:
        _log.info("voids under %.1f%% of the scene are filled from their edges", 100 * share)


@contextmanager
def opened_heights(path: Location) -> Iterator[HeightRaster]:
    with opened_raster(path, None, **_SETTINGS) as raster:
        yield HeightRaster(path, raster)


@contextmanager
def opened_dem(dem: object, geoid: object) -> Iterator[Dem]:
    """Open a DEM and its geoid, and report which datum is taken."""
    with ExitStack() as stack:

        def opened(name: object, option: str) -> HeightRaster:
            if not isinstance(name, str | os.PathLike):
                raise BigsarError(f"{option} must name a raster file; for level ground give the key height")
            if not (path := through_zip(locate(name))).status() and not path.is_folder():
                raise path.absent()
            return stack.enter_context(opened_heights(path))

        heights = opened(dem, "dem")
        if geoid is None and heights.datum:
            geoid = _installed_geoid(heights)
        found = Dem(heights, None if geoid is None else opened(geoid, "geoid"))
        if found.geoid:
            named = f", which stands for its {heights.datum}" if heights.datum else ""
            _log.info(
                "the heights in %s are taken to be above the %s%s", heights.path.name, found.datum, named
            )
        else:
            _log.info(
                "the heights in %s are taken to be above the ellipsoid, since its CRS names no geoid; "
                "SRTM and Copernicus tiles are above the geoid, and need --geoid",
                heights.path.name,
            )
        yield found


def _grid_folders() -> list[Path]:
    """Where PROJ's grids may be installed."""
    listed = (
        part for name in ("PROJ_DATA", "PROJ_LIB") for part in os.environ.get(name, "").split(os.pathsep)
    )
    prefixes = (sys.prefix, "/usr/local", "/usr", "/opt/homebrew")
    return [*(Path(part) for part in listed if part), *(Path(prefix, "share", "proj") for prefix in prefixes)]


def _installed_geoid(heights: HeightRaster) -> Path:
    """Find a global geoid among PROJ's grids. Other vertical datums lie within a few metres of either."""
    folders = _grid_folders()
    names = _EGM96 + _EGM2008 if "96" in str(heights.datum) else _EGM2008 + _EGM96
    if found := next(
        (folder / name for name in names for folder in folders if (folder / name).is_file()), None
    ):
        return found
    raise BigsarError(
        f"{heights.path} holds {heights.datum}, which is above a geoid, and no grid of one is installed; "
        "give --geoid, or install PROJ's (on Debian, proj-data)"
    )
