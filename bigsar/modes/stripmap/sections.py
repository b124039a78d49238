"""Cutting a strip into the sections that follow its orbit and its drifting centroid.

Their places depend only on the scene, so every tiling gives the same image.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from bigsar.arrays import Box, Real
from bigsar.dataset.georeference import no_ground
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.geometry.bands import USUAL_BAND
from bigsar.geometry.earth import geodetic
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.history import RangeHistories, Span
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.geometry.stripmap import Section, StripmapGeometry
from bigsar.geometry.trajectory import Trajectory

# Within a section the centroid changes by at most this share of the processed band.
_CENTROID_STEP = 0.02
# And on level ground the orbit moves a target by at most this many metres in range, or lines in azimuth.
_MOST_MIGRATION, _MOST_DELAY = 0.02, 2.0
# A section lasts at most this many seconds, and at least this share of an aperture, since each has a halo.
_LONGEST_SECONDS, _SHORTEST, _MOST_CUTS = 120.0, 0.1, 4096
# Ranges nearer to the nadir than this many times the platform's height are taken to be like that one.
_NEAREST = 1.03
_LONGEST_FILTER = 96
_VELOCITY_KNOTS = 17
# Ground this high is said to blur a radar if it leaves this many degrees at the edges of the band.
_MOUNTAIN, _VISIBLE = 2000.0, 25.0


def with_sections(
    geometry: StripmapGeometry, radar: Radar, path: Trajectory | None, ground: HeightGrid | None
) -> StripmapGeometry:
    """`radar` has the drift, and `path` is the orbit to follow, if any."""
    image, rate, level = geometry.image, radar.line_rate, radar.height or 0.0
    step = geometry.looks[0] * math.ceil(
        max(
            _SHORTEST * geometry.support(Box(range(1), image.pixels[-1:])).shape[0],
            len(image.lines) / _MOST_CUTS,
        )
        / geometry.looks[0]
    )
    lines = np.append(image.lines[::step], image.lines.stop)
    middle, far = geometry.range_time([float(np.mean(image.pixels)), image.pixels.stop])
    seen = radar.seen_at(lines / rate, middle)
    drift = radar.drift_at(seen)
    changes = [drift / (_CENTROID_STEP * 2 * geometry.doppler_band.signal)]
    if path:
        defocus = (
            -far * LIGHT_SPEED * radar.wavelength / 8 / _squared_velocity(path, lines / rate, far, level)
        )
        delay = 2 * defocus * (geometry.highest_centroid + geometry.doppler_band.edge) * rate
        changes += [
            geometry.migration_error(1.0) * defocus / _MOST_MIGRATION,
            delay / _MOST_DELAY,
            lines / rate / _LONGEST_SECONDS,
        ]

    sections = []
    for start, stop in _runs(np.array(changes)):
        within = drift[start : stop + 1]
        own = radar.shifted((within.min() + within.max()) / 2)
        box, histories = Box(range(lines[start], lines[stop]), image.pixels), None
        if path:
            own, histories = on_orbit(geometry, own, path, ground, box)
        sections.append(Section(box.lines.start, own, histories))
    geometry = replace(geometry, sections=tuple(sections), fixed_image=image)
    if geometry.refocusing > _LONGEST_FILTER:
        raise BigsarError(
            "the orbit or the ground changes too fast along this strip to be followed at this squint; "
            "check the orbit and the DEM, or process fewer lines at a time"
        )
    return geometry


def on_orbit(
    geometry: StripmapGeometry, radar: Radar, path: Trajectory, ground: HeightGrid | None, box: Box
) -> tuple[Radar, RangeHistories]:
    """The radar with the effective velocity of the targets in a box of the image, and their histories."""
    heights = ground.around(box).values if ground else np.array([radar.height or 0.0])
    relief = float(heights.min()), float(heights.max())
    seconds = box.lines.start / geometry.radar.line_rate, box.lines.stop / geometry.radar.line_rate
    histories = RangeHistories.along(path, seconds, _ranges(geometry, path, seconds, relief[0]), relief)
    if not np.isfinite(histories.series).all():
        raise no_ground()
    knots = np.linspace(*histories.ranges, _VELOCITY_KNOTS)
    velocity = tuple(zip(knots.tolist(), histories.velocity(knots).tolist(), strict=True))
    return replace(radar, velocity=velocity), histories


def _runs(changes: Real) -> list[tuple[int, int]]:
    """Cut (measure, place) into runs that share their ends, in which no measure changes by more than 1."""
    runs, start, last = [], 0, changes.shape[1] - 1
    while start < last:
        ahead = changes[:, start:]
        spans = (np.maximum.accumulate(ahead, axis=1) - np.minimum.accumulate(ahead, axis=1)).max(axis=0)
        runs.append((start, stop := start + max(int(np.searchsorted(spans, 1, "right")) - 1, 1)))
        start = stop
    return runs


def _squared_velocity(path: Trajectory, seconds: Real, range_time: float, height: float) -> Real:
    squared = path.range_history(seconds, path.ground(seconds, range_time, height))[0]
    if not (squared > 0).all():
        raise no_ground()
    return squared


def _ranges(geometry: StripmapGeometry, path: Trajectory, seconds: Span, lowest: float) -> Span:
    """The two-way times of the image, with a margin for a solver's halo, as far as they reach the ground."""
    pixels, radar = geometry.image.pixels, geometry.radar
    margin = 2 * geometry.half_pulse + 512 / radar.range_sampling_rate
    near, far = geometry.range_time([pixels.start, pixels.stop])
    altitude = geodetic(path.motion(np.linspace(*seconds, 5)))[2].max() - lowest + 1000
    near = max(near - margin, 2 * _NEAREST * altitude / LIGHT_SPEED)
    return float(near), float(max(far, near) + margin)


def warn_of_terrain(geometry: StripmapGeometry) -> None:
    """Warn if mountains would visibly blur an image that is focused for the ellipsoid."""
    section = geometry.uniform_parts[len(geometry.sections) // 2]
    histories, radar = section.histories, section.radar
    assert histories
    far = section.range_time([section.image.pixels.stop])
    defocus = abs(
        histories.defocus(radar, radar.centroid_at(far), np.mean(histories.seconds), far, _MOUNTAIN).item()
    )
    known = radar.doppler_bandwidth or radar.antenna_length
    band = section.lit_band if known else USUAL_BAND * radar.line_rate
    if (phase := 360 * defocus * (band / 2) ** 2) > _VISIBLE:
        moved = 2 * defocus * section.highest_centroid * section.velocity
        warnings.warn(
            f"the ground is taken to lie on the ellipsoid, and terrain {_MOUNTAIN:.0f} m high would be "
            f"blurred by {phase:.0f}° of phase and moved by {moved:.1f} m along the track; "
            "give --dem, or the key height in --params",
            BigsarWarning,
            stacklevel=2,
        )
