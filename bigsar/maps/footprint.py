"""Where images lie on the ground, and how much of that a DEM and a user's bounds cover."""

import logging
import math
from collections.abc import Iterator, Sequence

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.earth import geodetic
from bigsar.io.read.dem import Dem, described_span, only_voids, report_voids
from bigsar.maps.grid import Extent, Projection
from bigsar.maps.relief import Relief
from bigsar.maps.scenes import Scene

_log = logging.getLogger("bigsar")
SAMPLES = 96
"""An area is sampled at this many places along each side."""
# An image's footprint is found in this many patches along each side.
_PATCHES = 12
# A DEM may miss this share of a scene without a word.
_MOST_OUTSIDE = 0.02


def outline(scenes: Sequence[Scene], heights: Sequence[float]) -> tuple[Real, Real]:
    """The latitudes and longitudes of a grid of places over each image, at each of these heights."""
    points = [
        scene.view.ground(*swath.nodes(2 * _PATCHES + 1), np.reshape(heights, (-1, 1, 1)))
        for scene in scenes
        for swath in scene.swaths
    ]
    return geodetic(np.concatenate(points))[:2]


def extent_around(projection: Projection, scenes: Sequence[Scene], latitude: Real, longitude: Real) -> Extent:
    """The rectangle around a footprint. In degrees, one around a pole goes on to it, at all longitudes."""
    x, y = projection.places(latitude, longitude)
    if np.isnan(x).any() or not (extent := Extent.of(x, y)):
        raise BigsarError(
            f"the scene lies outside the crs {projection.crs.name}; choose another, or leave it out"
        )
    pole = math.copysign(90, latitude.flat[0])
    if projection.crs.is_geographic and is_seen(scenes, np.full((1, 1), pole), np.zeros((1, 1)), 0.0).any():
        return Extent(
            projection.longitude - 180,
            min(extent.south, pole),
            projection.longitude + 180,
            max(extent.north, pole),
        )
    return extent


def is_seen(scenes: Sequence[Scene], latitude: Real, longitude: Real, *limits: Real | float) -> np.ndarray:
    """Which places any scene may show. `limits` are the ground's height, or its lowest and its highest."""
    return np.logical_or.reduce(
        [scene.may_see(latitude, longitude, limits[0], limits[-1]) for scene in scenes]
    )


def _described(latitude: Real, longitude: Real) -> str:
    longitude = longitude.flat[0] + (longitude - longitude.flat[0] + 180) % 360 - 180
    return described_span(longitude.min(), latitude.min(), longitude.max(), latitude.max())


def beside_the_bounds(scene: tuple[Real, Real]) -> BigsarError:
    return BigsarError(
        f"the bounds miss the scene, which spans {_described(*scene)}; "
        "give west, south, east and north, in degrees or in the units of the map's CRS"
    )


def beside_the_dem(dem: Dem, scene: tuple[Real, Real]) -> BigsarError:
    return BigsarError(
        f"{dem.heights.path} does not cover the scene: it spans {described_span(*dem.heights.bounds)}, "
        f"and the scene {_described(*scene)}; give a DEM that does"
    )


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


def mapped_extent(
    scenes: Sequence[Scene],
    projection: Projection,
    bounds: Extent | None,
    dem: Dem,
    relief: Relief,
    level: tuple[Real, Real],
) -> Extent:
    """The extent of the map: the bounds, or else as much of the scenes as the DEM covers."""
    footprint = extent_around(
        projection, scenes, *geodetic(np.concatenate(list(_patches(scenes, relief))))[:2]
    )

    def sampled(extent: Extent | None) -> tuple[np.ndarray, Real]:
        """For some places that the scenes show: whether the DEM covers each, and its share of voids there."""
        if not extent:
            return np.zeros(0, bool), np.zeros(0)
        places = projection.degrees(*(axis[1::2, 1::2] for axis in extent.nodes(2 * SAMPLES + 1)))
        covered, lowest, highest, voids = relief.roughly(*places)
        seen = is_seen(scenes, *places, lowest, highest)
        return covered[seen], voids[seen]

    covered = sampled(wanted := footprint & bounds if bounds else footprint)[0]
    if bounds and not covered.size:
        raise beside_the_bounds(level)
    if wanted and not covered.all():
        known = Extent.of(*projection.places(*relief.outline(SAMPLES)))
        wanted = known and known & wanted
    within, voids = sampled(wanted)
    if not (wanted and within.any()):
        raise beside_the_dem(dem, level)
    if voids[within].min() == 1:
        raise only_voids(dem)
    report_voids(dem, float(voids[within].mean()))
    if covered.mean() < 1 - _MOST_OUTSIDE:
        _log.warning(
            "%s covers only %.3g%% of the scene, and the map is NaN beyond it",
            dem.heights.path,
            100 * covered.mean(),
        )
    return bounds or wanted
