"""Choosing a map's grid, and finding the ground under it."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.earth import HIGHEST, LOWEST, geodetic, on_ellipsoid
from bigsar.io.read.dem import FOOT, Dem, described_span, only_voids, opened_dem, report_voids
from bigsar.io.read.posts import PostReader
from bigsar.limits import MOST_PIXELS
from bigsar.maps.grid import Extent, Mesh, Projection
from bigsar.maps.relief import Ground, Level, Relief
from bigsar.maps.scenes import Scene
from bigsar.maps.settings import MapSettings
from bigsar.maps.spectra import bands_of

_log = logging.getLogger("bigsar")
# An image's footprint is found in this many patches along each side, and sampled at this many places.
_PATCHES, _SAMPLES = 12, 96
# Terrain beyond the map counts for layover and shadow out to this many metres, and this many posts.
_MOST_REACH, _MOST_POSTS = 10_000.0, 2048
# In a CRS of degrees, a spacing below this is in degrees too.
_DEGREES_BELOW = 0.05
# A cell is cut into parts of about two posts, but of no fewer and no more samples on a side than these.
_SAMPLES_A_PART = (4, 64)
# A DEM may miss this share of a scene without a word.
_MOST_OUTSIDE = 0.02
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
    """Reads all of the DEM that lies under the scenes, and refuses what cannot give a map."""
    level = _outline(scenes, [0.0])
    latitude, longitude, _ = map(float, geodetic(on_ellipsoid(*level).reshape(-1, 3).mean(axis=0)))
    projection = Projection.of(settings.crs, latitude, longitude)
    step = _step(scenes, settings, projection)
    least, most = (step * metres for metres in projection.scale(latitude, longitude))
    anywhere = _extent(projection, scenes, *_outline(scenes, [LOWEST, 0.0, 1500.0, 4000.0, HIGHEST]))
    bounds = settings.bounds and _bounds(settings.bounds, projection, anywhere, settings.crs is not None)
    if bounds and not anywhere & bounds:
        raise _beside_the_bounds(level)
    if bounds or settings.spacing:  # Before the DEM is read for it.
        _cells(projection, step, bounds or _extent(projection, scenes, *level))
    sample = min(math.sqrt(math.prod(swath.spacing)) for scene in scenes for swath in scene.swaths)

    def parts_for(post: float) -> int:
        return math.ceil(0.99 * most / np.clip(2 * post, *np.multiply(_SAMPLES_A_PART, sample)))

    if settings.dem is None:
        height = _level_height(scenes, settings)
        footprint = _extent(projection, scenes, *_outline(scenes, [height]))
        wanted = bounds and footprint & bounds
        if bounds and not (
            wanted and _seen(scenes, *projection.degrees(*wanted.nodes(_SAMPLES)), height).any()
        ):
            raise _beside_the_bounds(level)
        cells = _cells(projection, step, bounds or footprint)
        return Layout(
            cells, (least, most), parts_for(math.inf), Level(height), math.inf, 0.0, {"height": height}
        )

    with opened_dem(settings.dem, settings.geoid) as dem:
        if dem.heights.may_be_feet:
            raise dem.heights.in_feet("has a CRS in feet, and no unit for its heights")
        spacings = _post_spacings(PostReader(dem.heights, longitude), *level)
        if not np.isfinite(spacings).all():
            raise _beside_the_dem(dem, level)
        parts = parts_for(spacings.max())
        strides = np.maximum(least / parts / 2 // spacings, 1).astype(int)
        posts, post = (
            PostReader(dem.heights, longitude, (strides[0], strides[1])),
            float((spacings * strides).max()),
        )
        reach = min(_MOST_REACH, _MOST_POSTS * post)
        area = ((bounds and anywhere & bounds) or anywhere).grown(reach * step / least + step)
        if not (survey := Relief.survey(dem, posts, *projection.degrees(*area.nodes(_SAMPLES)))):
            raise _beside_the_dem(dem, level)
        extent = _mapped(scenes, projection, bounds, dem, survey[0], level)
        _compare_heights(scenes[0].swaths[0].image, dem, survey[0], projection, extent)
        attrs = {"dem": survey[1], "dem_datum": dem.datum}
    return Layout(_cells(projection, step, extent), (least, most), parts, survey[0], post, reach, attrs)


def _outline(scenes: Sequence[Scene], heights: Sequence[float]) -> tuple[Real, Real]:
    """The latitudes and longitudes of a grid of places over each image, at each of these heights."""
    points = [
        scene.view.ground(*swath.nodes(2 * _PATCHES + 1), np.reshape(heights, (-1, 1, 1)))
        for scene in scenes
        for swath in scene.swaths
    ]
    return geodetic(np.concatenate(points))[:2]


def _extent(projection: Projection, scenes: Sequence[Scene], latitude: Real, longitude: Real) -> Extent:
    """The rectangle around a footprint. In degrees, one around a pole goes on to it, at all longitudes."""
    x, y = projection.places(latitude, longitude)
    if np.isnan(x).any() or not (extent := Extent.of(x, y)):
        raise BigsarError(
            f"the scene lies outside the crs {projection.crs.name}; choose another, or leave it out"
        )
    pole = math.copysign(90, latitude.flat[0])
    if projection.crs.is_geographic and _seen(scenes, np.full((1, 1), pole), np.zeros((1, 1)), 0.0).any():
        return Extent(
            projection.longitude - 180,
            min(extent.south, pole),
            projection.longitude + 180,
            max(extent.north, pole),
        )
    return extent


def _seen(scenes: Sequence[Scene], latitude: Real, longitude: Real, *limits: Real | float) -> np.ndarray:
    """`limits` are the ground's height, or its lowest and its highest."""
    return np.logical_or.reduce(
        [scene.may_see(latitude, longitude, limits[0], limits[-1]) for scene in scenes]
    )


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
        metres = float(f"{min((1, 2, 5, 10), key=lambda round: abs(math.log10(round) - rest))}e{power:.0f}")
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
                degrees = Extent.of(*projection.places(*degrees.nodes(_SAMPLES + 1)[::-1]))
            is_own = is_rectangle and not projection.crs.is_geographic and given & scene
            if degrees and not (is_own and (has_own_crs or not degrees & scene)):
                return degrees
    if not is_rectangle:
        raise BigsarError(
            f"bounds {' '.join(f'{edge:.10g}' for edge in given)} enclose nothing; give west, south, east and north"
        )
    return given


def _cells(projection: Projection, step: float, extent: Extent) -> Mesh:
    width, height = (extent.east - extent.west) / step, (extent.north - extent.south) / step
    if max(width, height) > MOST_PIXELS:
        raise BigsarError(
            f"at a spacing of {step * projection.unit:g} m the map would be {width:,.0f} × {height:,.0f} cells, "
            f"beyond the limit of {MOST_PIXELS:,} on a side; give a wider --spacing, in metres, or --bounds"
        )
    return Mesh.covering(projection, step, extent)


def _described(latitude: Real, longitude: Real) -> str:
    longitude = longitude.flat[0] + (longitude - longitude.flat[0] + 180) % 360 - 180
    return described_span(longitude.min(), latitude.min(), longitude.max(), latitude.max())


def _beside_the_bounds(scene: tuple[Real, Real]) -> BigsarError:
    return BigsarError(
        f"the bounds miss the scene, which spans {_described(*scene)}; "
        "give west, south, east and north, in degrees or in the units of the map's CRS"
    )


def _beside_the_dem(dem: Dem, scene: tuple[Real, Real]) -> BigsarError:
    return BigsarError(
        f"{dem.heights.path} does not cover the scene: it spans {described_span(*dem.heights.bounds)}, "
        f"and the scene {_described(*scene)}; give a DEM that does"
    )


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
    _, lowest, highest, _ = relief.roughly(*projection.degrees(*extent.nodes(_PATCHES)))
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


def _patches(scenes: Sequence[Scene], relief: Relief) -> Iterator[Real]:
    """The corners of each patch of each image, at the lowest and the highest ground that it may show.

    The narrower those heights, the less ground it may show, which narrows them again.
    """
    for scene in scenes:
        for swath in scene.swaths:
            windows = np.lib.stride_tricks.sliding_window_view(swath.nodes(_PATCHES + 1), (2, 2), (1, 2))
            along, ranges = windows.reshape(2, -1, 1, 4)
            heights = np.tile(relief.extremes, (len(along), 1))
            for _ in range(3):
                points = scene.view.ground(along, ranges, heights[..., None])
                heights = relief.narrowed(*geodetic(points.reshape(len(along), -1, 3))[:2], heights)
            yield scene.view.ground(along, ranges, heights[..., None])


def _mapped(
    scenes: Sequence[Scene],
    projection: Projection,
    bounds: Extent | None,
    dem: Dem,
    relief: Relief,
    level: tuple[Real, Real],
) -> Extent:
    """The extent of the map: the bounds, or else as much of the scenes as the DEM covers."""
    footprint = _extent(projection, scenes, *geodetic(np.concatenate(list(_patches(scenes, relief))))[:2])

    def sampled(extent: Extent | None) -> tuple[np.ndarray, Real]:
        """For some places that the scenes show: whether the DEM covers each, and its share of voids there."""
        if not extent:
            return np.zeros(0, bool), np.zeros(0)
        places = projection.degrees(*(axis[1::2, 1::2] for axis in extent.nodes(2 * _SAMPLES + 1)))
        covered, lowest, highest, voids = relief.roughly(*places)
        seen = _seen(scenes, *places, lowest, highest)
        return covered[seen], voids[seen]

    covered = sampled(wanted := footprint & bounds if bounds else footprint)[0]
    if bounds and not covered.size:
        raise _beside_the_bounds(level)
    if wanted and not covered.all():
        known = Extent.of(*projection.places(*relief.outline(_SAMPLES)))
        wanted = known and known & wanted
    within, voids = sampled(wanted)
    if not (wanted and within.any()):
        raise _beside_the_dem(dem, level)
    if voids[within].min() == 1:
        raise only_voids(dem)
    report_voids(dem, float(voids[within].mean()))
    if covered.mean() < 1 - _MOST_OUTSIDE:
        _log.warning(
            "%s covers only %.2g%% of the scene, and the map is NaN beyond it",
            dem.heights.path,
            100 * covered.mean(),
        )
    return bounds or wanted
