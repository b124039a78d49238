"""Choosing a map's grid, and finding the ground under it."""

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.earth import HIGHEST, LOWEST, geodetic, on_ellipsoid
from bigsar.io.read.dem import FOOT, Dem, opened_dem
from bigsar.io.read.posts import PostReader
from bigsar.limits import MOST_PIXELS
from bigsar.maps.footprint import (
    SAMPLES,
    beside_the_bounds,
    beside_the_dem,
    extent_around,
    is_seen,
    mapped_extent,
    outline,
)
from bigsar.maps.grid import Extent, Mesh, Projection
from bigsar.maps.relief import Ground, Level, Relief
from bigsar.maps.scenes import Scene
from bigsar.maps.settings import MapSettings
from bigsar.maps.spectra import bands_of

_log = logging.getLogger("bigsar")
# Terrain beyond the map counts for layover and shadow out to this many metres, and this many posts.
_MOST_REACH, _MOST_POSTS = 10_000.0, 2048
# In a CRS of degrees, a spacing below this is in degrees too.
_DEGREES_BELOW = 0.05
# A cell is cut into parts of about two posts, but of no fewer and no more samples on a side than these.
_SAMPLES_A_PART = (4, 64)
# Above this many metres, a geoid cannot pass for the difference between metres and feet.
_TELLING_HEIGHT = 100.0


@dataclass(frozen=True)
class Layout:
    """What all the scenes of a map share."""

    cells: Mesh
    scale: tuple[float, float]  # the least and the most metres on a cell's side, in the middle
    parts: int  # into how many each cell is cut along both axes
    ground: Ground
    post: float  # the metres between posts that are read
    reach: float  # how many metres beyond the map the ground is known
    attrs: dict[str, Any]


def lay_out(scenes: Sequence[Scene], settings: MapSettings) -> Layout:
    """Choose the grid, and survey all of the DEM under the scenes. What cannot give a map is refused."""
    level = outline(scenes, [0.0])
    latitude, longitude, _ = map(float, geodetic(on_ellipsoid(*level).reshape(-1, 3).mean(axis=0)))
    projection = Projection.of(settings.crs, latitude, longitude)
    step = _step(scenes, settings, projection)
    least, most = (step * metres for metres in projection.scale(latitude, longitude))
    anywhere = extent_around(projection, scenes, *outline(scenes, [LOWEST, 0.0, 1500.0, 4000.0, HIGHEST]))
    bounds = settings.bounds and _bounds(settings.bounds, projection, anywhere, settings.crs is not None)
    if bounds and not anywhere & bounds:
        raise beside_the_bounds(level)
    if bounds or settings.spacing:  # Before the DEM is read for it.
        _cells(projection, step, bounds or extent_around(projection, scenes, *level))
    sample = min(math.sqrt(math.prod(swath.spacing)) for scene in scenes for swath in scene.swaths)

    def parts_for(post: float) -> int:
        return math.ceil(0.99 * most / np.clip(2 * post, *np.multiply(_SAMPLES_A_PART, sample)))

    if settings.dem is None:
        height = _level_height(scenes, settings)
        footprint = extent_around(projection, scenes, *outline(scenes, [height]))
        wanted = bounds and footprint & bounds
        if bounds and not (
            wanted and is_seen(scenes, *projection.degrees(*wanted.nodes(SAMPLES)), height).any()
        ):
            raise beside_the_bounds(level)
        cells = _cells(projection, step, bounds or footprint)
        return Layout(
            cells, (least, most), parts_for(math.inf), Level(height), math.inf, 0.0, {"height": height}
        )

    with opened_dem(settings.dem, settings.geoid) as dem:
        if dem.heights.may_be_feet:
            raise dem.heights.in_feet("has a CRS in feet, and no unit for its heights")
        spacings = _post_spacings(PostReader(dem.heights, longitude), *level)
        if not np.isfinite(spacings).all():
            raise beside_the_dem(dem, level)
        parts = parts_for(spacings.max())
        strides = np.maximum(least / parts / 2 // spacings, 1).astype(int)
        posts = PostReader(dem.heights, longitude, (strides[0], strides[1]))
        post = float((spacings * strides).max())
        reach = min(_MOST_REACH, _MOST_POSTS * post)
        area = ((bounds and anywhere & bounds) or anywhere).grown(reach * step / least + step)
        if not (survey := Relief.survey(dem, posts, *projection.degrees(*area.nodes(SAMPLES)))):
            raise beside_the_dem(dem, level)
        extent = mapped_extent(scenes, projection, bounds, dem, survey[0], level)
        _compare_heights(scenes[0].swaths[0].image, dem, survey[0], projection, extent)
        attrs = {"dem": survey[1], "dem_datum": dem.datum}
    return Layout(_cells(projection, step, extent), (least, most), parts, survey[0], post, reach, attrs)


def _step(scenes: Sequence[Scene], settings: MapSettings, projection: Projection) -> float:
    """A cell's side, in the units of the CRS.

    By default an intensity gets about one cell for each cell of resolution. A complex image keeps its finer
    resolution. Both are rounded to 1, 2 or 5 times a power of ten, so that other dates get the same.
    """
    if (metres := settings.spacing) is None:
        resolutions = [
            np.array([np.divide(swath.spacing, bands_of(swath)) for swath in scene.swaths])
            for scene in scenes
        ]
        logs = [
            np.log10(each.min(axis=1) if settings.values == "complex" else each).mean()
            for each in resolutions
        ]
        power, rest = divmod(min(logs), 1)
        digit = min((1, 2, 5, 10), key=lambda each: abs(math.log10(each) - rest))
        metres = float(f"{digit}e{power:.0f}")
    elif projection.crs.is_geographic and metres < _DEGREES_BELOW:
        return metres
    return metres / projection.unit


def _bounds(given: Extent, projection: Projection, scene: Extent, has_own_crs: bool) -> Extent:
    """A user's bounds in the units of the CRS. They may be in those, or in degrees."""
    is_rectangle = given.west < given.east and given.south < given.north
    if max(abs(given.west), abs(given.east)) <= 360 and -90 <= given.south < given.north <= 90:
        # West lies east of east across 180°. The other way round, it would be over half the Earth.
        width = (given.east - given.west) % 360 if given.west > given.east else given.east - given.west
        if given.west < given.east or 0 < width < 180:
            west = given.west - 360 * round((given.west + width / 2 - projection.longitude) / 360)
            degrees: Extent | None = Extent(west, given.south, west + width, given.north)
            if degrees and not projection.crs.is_geographic:
                degrees = Extent.of(*projection.places(*degrees.nodes(SAMPLES + 1)[::-1]))
            is_own = is_rectangle and not projection.crs.is_geographic and given & scene
            if degrees and not (is_own and (has_own_crs or not degrees & scene)):
                return degrees
    if not is_rectangle:
        raise BigsarError(f"the bounds {tuple(given)} enclose nothing; give west, south, east and north")
    return given


def _cells(projection: Projection, step: float, extent: Extent) -> Mesh:
    width, height = (extent.east - extent.west) / step, (extent.north - extent.south) / step
    if max(width, height) > MOST_PIXELS:
        raise BigsarError(
            f"at a spacing of {step * projection.unit:g} m the map would be {width:,.0f} × {height:,.0f} "
            f"cells, beyond the limit of {MOST_PIXELS:,} on a side; give a wider --spacing, or --bounds"
        )
    return Mesh.covering(projection, step, extent)


def _level_height(scenes: Sequence[Scene], settings: MapSettings) -> float:
    """The height of the ground where there is no DEM."""
    image = scenes[0].swaths[0].image
    if settings.height is not None:
        return settings.height
    if "scene_centre" in image.attrs or ("height" in image.attrs and "dem" not in image.attrs):
        height = float(
            image.attrs["scene_centre"][2] if "scene_centre" in image.attrs else image.attrs["height"]
        )
        _log.info("with no DEM, the ground is taken as level, %.1f m above the ellipsoid", height)
        return height
    height = round(float(image["height"].mean()), 1) if "height" in image.coords else 0.0
    warnings.warn(
        f"with no DEM, the ground is taken as level, {height:g} m above the ellipsoid, and any other lands "
        "about as far off as its height differs; give --dem, or for the sea --height",
        BigsarWarning,
        stacklevel=2,
    )
    return height


def _compare_heights(
    image: xr.Dataset, dem: Dem, relief: Relief, projection: Projection, extent: Extent
) -> None:
    """Low ground in feet looks like high ground in metres, unless the image was focused for its heights."""
    stated = np.asarray(image["height"] if "height" in image.coords else image.attrs.get("height", 0))
    _, lowest, highest, _ = relief.roughly(*projection.degrees(*extent.nodes(SAMPLES)))
    found, focused = float(np.median(lowest + highest)) / 2, float(np.median(stated))
    if focused > _TELLING_HEIGHT and abs(found * FOOT / focused - 1) < 0.2 and found > stated.max():
        warnings.warn(
            f"{dem.heights.path} puts the ground at about {found:.0f} m, and the image was focused for "
            f"{focused:.0f} m; if the DEM is in feet, give its band the unit ft",
            BigsarWarning,
            stacklevel=2,
        )


def _post_spacings(posts: PostReader, latitude: Real, longitude: Real) -> Real:
    """The most metres between the DEM's rows, and between its columns, at any of these places."""
    rows, columns = posts.places(latitude.ravel(), longitude.ravel())
    with np.errstate(invalid="ignore"):
        here, *others = (
            on_ellipsoid(*posts.degrees(rows + down, columns + across))
            for down, across in ((0, 0), (1, 0), (0, 1))
        )
    return np.fmax.reduce(np.linalg.norm(np.subtract(others, here), axis=-1), axis=1)
