"""From a DEM to the height of the ground under each part of an image.

For each line, the ground is followed outwards in the plane of zero Doppler. Every point of that profile has a
range, which gives the height at each range. In layover several points share a range, and their mean is taken.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from bigsar.arrays import Real, split_range
from bigsar.dataset.georeference import no_ground
from bigsar.errors import BigsarError
from bigsar.geometry.earth import AXES, HIGHEST, LOWEST, geodetic, unit, vertical
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.geometry.trajectory import Trajectory
from bigsar.geometry.voids import bridge_voids
from bigsar.io.read.dem import Dem, described_span, only_voids, report_voids

# In metres: between the nodes along the track and in slant range, and between the points of a profile.
_ALONG, _ACROSS, _PROFILE = 80.0, 40.0, 50.0
# The geometry is found exactly at this many places, in a block of this many profiles and points, and
# interpolated between them. One window of the DEM is read for each block.
_EXACT, _BLOCK = (4, 7), (256, 512)
# A DEM may miss this share of the image.
_MOST_OUTSIDE = 0.02
_RISE = 4000.0
# What each point of a profile is, and at each node what share of its points are that.
_HEIGHT, _VOID, _OUTSIDE = range(3)


def ground_under(geometry: StripmapGeometry, path: Trajectory, dem: Dem) -> HeightGrid:
    """The heights under the whole image. Voids are bridged from their edges."""
    radar, image = geometry.radar, geometry.image
    step = (
        8 * max(round(_ALONG * radar.line_rate / geometry.velocity / 8), 1),
        max(round(2 * _ACROSS * radar.range_sampling_rate / LIGHT_SPEED), 1),
    )
    shape = [math.ceil((length - 1) / n) + 1 for length, n in zip(image.shape, step, strict=True)]
    heights = np.empty(shape, np.float32)
    lines, pixels = (
        first + n * np.arange(count) for first, n, count in zip(image.origin, step, shape, strict=True)
    )
    ranges = geometry.range_time(pixels) * LIGHT_SPEED / 2
    seconds = lines / radar.line_rate + ranges.mean() / LIGHT_SPEED
    if np.isnan(path.ground(seconds[[0, -1]], 2 * ranges[-1] / LIGHT_SPEED, HIGHEST / 2)).any():
        raise no_ground()
    shares, spacing = np.zeros(3), step[1] * LIGHT_SPEED / 2 / radar.range_sampling_rate
    for rows in split_range(range(lines.size), _BLOCK[0]):
        distances, points = _profiles(path, dem, seconds[rows.start : rows.stop], ranges)
        found = _onto_ranges((distances - ranges[0]) / spacing, points, ranges.size)
        heights[rows.start : rows.stop] = found[_HEIGHT]
        shares += np.nansum(found, axis=(1, 2)) / heights.size

    known = np.flatnonzero(np.isfinite(heights[:, 0]))
    if shares[_OUTSIDE] > _MOST_OUTSIDE:
        latitude, longitude, _ = geodetic(
            path.ground(seconds[[0, -1], None], 2 * ranges[[0, -1]] / LIGHT_SPEED)
        )
        scene = [float(end(axis)) for end in (np.nanmin, np.nanmax) for axis in (longitude, latitude)]
        raise BigsarError(
            f"{dem.heights.path} does not cover {shares[_OUTSIDE]:.0%} of the scene: "
            f"it spans {described_span(*dem.heights.bounds)}, and the scene {described_span(*scene)}; "
            "give a DEM that does, and reaches a few km further from the track"
        )
    if not known.size:
        raise only_voids(dem)
    report_voids(dem, shares[_VOID])
    for column in heights.T if known.size < lines.size else ():
        column[:] = np.interp(np.arange(lines.size), known, column[known])
    return HeightGrid.of(image.origin, step, heights)


def _profiles(path: Trajectory, dem: Dem, seconds: Real, ranges: Real) -> tuple[Real, Real]:
    """The ground that may lie at these ranges: the range of each point, and (3, time, point) what it is."""
    altitudes = geodetic(path.motion(seconds))[2]
    radius, lowest, highest = AXES[0], altitudes.min(), altitudes.max()
    # A point's place is √(ρ² − H²) for its foot's range ρ and the platform's height H, which grows evenly
    # along the ground.
    near = (ranges[0] ** 2 - (highest - 2 * LOWEST) ** 2) * radius / (radius + 2 * LOWEST)
    far = (ranges[-1] ** 2 - max(lowest - HIGHEST, 0) ** 2) * radius / (radius + HIGHEST)
    near = math.sqrt(max(near, (0.1 * highest) ** 2))
    places = np.arange(near, max(math.sqrt(max(far, 0)), near) + 3 * _PROFILE, _PROFILE)

    shape = seconds.size, places.size
    heights, undulation, foot, nearness = (np.empty(shape) for _ in range(4))
    inside = np.empty(shape, bool)
    for part in split_range(range(places.size), math.ceil(places.size / math.ceil(places.size / _BLOCK[1]))):
        block = np.s_[:, part.start : part.stop]
        heights[block], inside[block], undulation[block], foot[block], nearness[block] = _block(
            path, dem, seconds, places[block[1]]
        )
    points = np.stack([heights + undulation, inside & np.isnan(heights), ~inside], dtype=np.float32)
    bridge_voids(points[_HEIGHT])
    heights = np.nan_to_num(points[_HEIGHT])
    return np.sqrt(foot**2 + heights * (heights - 2 * nearness)), points


def _block(
    path: Trajectory, dem: Dem, seconds: Real, places: Real
) -> tuple[Real, np.ndarray, Real, Real, Real]:
    """For these points: the DEM's heights, whether it reaches them, the height of its datum, the range of
    their feet, and how far above those the platform is."""
    nodes, spreads = [], []
    for values, count in zip((seconds, places), _EXACT, strict=True):
        middle, half = (values[0] + values[-1]) / 2, max(float(np.ptp(values)) / 2, 1e-3)
        nodes.append(middle + half * chebpts1(count))
        spreads.append(
            chebvander((values - middle) / half, count - 1)
            @ np.linalg.inv(chebvander(chebpts1(count), count - 1))
        )

    def spread(exact: Real) -> Real:
        return np.asarray(spreads[0] @ exact @ spreads[1].T)

    times = nodes[0][:, None]
    position, along = path.motion(times), unit(path.motion(times, 1))
    foot = np.hypot(nodes[1], geodetic(position)[2])
    feet = path.ground(times, 2 * foot / LIGHT_SPEED)
    if np.isnan(feet).any():
        raise no_ground()
    latitude, longitude, _ = geodetic(feet)
    # The plane of zero Doppler is not quite vertical, so higher ground in it lies over another place.
    up = vertical(latitude, longitude)
    up = unit(up - np.vecdot(up, along)[..., None] * along)
    both = geodetic(np.stack([feet, feet + _RISE * up]))
    low, high = dem.heights.locate(both[0], both[1]).swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        posts = np.hypot(*(low[:, 0, -1] - low[:, 0, 0])) / np.ptp(nodes[1]) * _PROFILE
        stride = max(int(posts / 2), 1) if np.isfinite(posts) else 1
        heights, inside = dem.heights.sample(spread(low), spread((high - low) / _RISE), stride)

    undulation = dem.undulation(latitude, longitude, required=inside.any())
    return heights, inside, spread(undulation), spread(foot), spread(np.vecdot(position - feet, up))


def _onto_ranges(places: Real, points: Real, count: int) -> Real:
    """Average what each profile holds wherever it crosses the nodes 0 to `count` − 1, as (3, time, node).

    `places` are the points' ranges, counted in nodes.
    """
    edges = np.ceil(places).clip(0, count).astype(np.intp)
    crossed = np.abs(np.diff(edges, axis=1, append=edges[:, -1:])).ravel()
    # For each crossing: the point before it, and its node.
    before = np.repeat(np.arange(crossed.size), crossed)
    edges, flat = edges.ravel(), places.ravel()
    node = (
        np.minimum(edges[before], edges[before + 1])
        + np.arange(before.size)
        - (np.cumsum(crossed) - crossed)[before]
    )
    way = (node - flat[before]) / (flat[before + 1] - flat[before])
    target, shape = before // places.shape[1] * count + node, (len(places), count)
    crossings = np.bincount(target, minlength=math.prod(shape)).reshape(shape)
    found = []
    for values in points:
        # A range that is too short to reach the ground takes the nearest that does.
        means = np.where(np.arange(count) < places[:, :1], values[:, :1], values[:, -1:]).astype(float)
        if values.any():
            start, stop = values.ravel()[before], values.ravel()[before + 1]
            sums = np.bincount(target, start + way * (stop - start), crossings.size).reshape(shape)
            np.divide(sums, crossings, out=means, where=crossings > 0)
        found.append(means)
    return np.array(found)
