"""Joining the frames of one pass, or the slices of one data take."""

import logging

import numpy as np
import xarray as xr

from bigsar.dataset.georeference import (
    has_orbit_velocity,
    orbit_of,
    with_orbit,
    with_velocity,
)
from bigsar.dataset.stripmap import radar_of, time_coordinates, to_estimate
from bigsar.dataset.tops import BurstTiming, is_tops
from bigsar.dataset.variables import TIME_COORDINATES, keep_source_name, make_variable, name_of, sample_dims
from bigsar.errors import BigsarError
from bigsar.geometry.orbit import checked_orbit
from bigsar.geometry.pulses import is_even
from bigsar.geometry.radar import Radar
from bigsar.geometry.times import seconds_after, time_after
from bigsar.io.read.placing import Placed, on_raster
from bigsar.limits import check_extent

_log = logging.getLogger("bigsar")
# Frames must agree in these attributes. Those of the first stand for the rest.
_SAME = (
    "mission",
    "swath",
    "polarization",
    "look_side",
    "carrier_frequency",
    "range_sampling_rate",
    "chirp_rate",
    "pulse_duration",
    "channel_offsets",
    "steering_rate",
    "line_gain_applied",
    "interference_removed",
)
SAME_PULSE = 0.25
"""Pulses whose times differ by less than this share of their interval are one. Some clocks are coarse."""
# Two pieces are of one burst if their steering agrees within this many pulses.
_SAME_SWEEP = 100
# Frames may leave this many seconds between them.
_LONGEST_GAP = 10.0


def join_frames(frames: list[xr.Dataset]) -> xr.Dataset:
    """Join consecutive or overlapping frames of one pass. Pulses that none has are missing."""
    for frame in frames:
        if "echo" not in frame or not all(name in frame.coords for name in TIME_COORDINATES):
            raise BigsarError(
                f"{name_of(frame)} is not raw echoes with their times; "
                "only frames of one pass, or the parts of one spotlight collection, can be joined"
            )
    frames = sorted(frames, key=lambda frame: frame["azimuth_time"].values[0])
    first, radars = frames[0], [radar_of(frame) for frame in frames]
    start, radar = first["azimuth_time"].values[0], radars[0]
    timing, lines = _timing(first, start), [0]
    for frame in frames[1:]:
        _check_same(first, frame)
        timing, line = _extended(timing, _timing(frame, start), radar, _both(first, frame))
        lines.append(line)

    # The instrument's delay is measured for each product, but is one and the same.
    windows = np.array(
        [own.first_sample_time + (own.range_delay or 0) * bool(radar.range_delay) for own in radars]
    )
    pixels = (windows - windows[0]) * radar.range_sampling_rate
    if first.attrs.get("mission") == "ALOS":
        from bigsar.io.read.missions import alos

        on_grid = np.abs(pixels - np.rint(pixels)) < alos.WINDOW_PRECISION * radar.range_sampling_rate
        pixels = np.where(on_grid, np.rint(pixels), pixels)
    nearest = round(pixels.min())
    placed = [
        Placed(frame["echo"].data, *at) for frame, *at in zip(frames, lines, pixels - nearest, strict=True)
    ]
    shape = timing.seconds.size, max(part.box.pixels.stop for part in placed)
    check_extent("the joined frames", shape)
    ranges = radar.first_sample_time + (nearest + np.arange(shape[1])) / radar.range_sampling_rate
    coordinates = time_coordinates(time_after(start, timing.seconds), ranges)
    coordinates |= timing.coordinates(start) if is_tops(first) else {}
    coordinates |= {"channel": first["channel"].variable} if "channel" in first.coords else {}
    attrs = first.attrs | radar.to_mapping() | {"first_sample_time": float(ranges[0])}
    attrs |= dict.fromkeys(to_estimate(first.attrs), "estimate")
    joined = xr.Dataset(
        {"echo": make_variable("echo", sample_dims(first["echo"].ndim), on_raster(placed, shape))},
        coordinates,
        attrs,
    )
    return keep_source_name(_with_orbits(_with_centroid(joined, frames), frames), first)


def _both(first: xr.Dataset, second: xr.Dataset) -> str:
    names = name_of(first), name_of(second)
    return " and ".join(names) if names[0] != names[1] else f"two pieces of {names[0]}"


def _timing(raw: xr.Dataset, start: np.datetime64) -> BurstTiming:
    """Stripmap echoes are one endless burst."""
    seconds = seconds_after(start, raw["azimuth_time"].values)
    if "steering_time" not in raw.coords or "burst" not in raw.coords:
        return BurstTiming(seconds, np.zeros(seconds.size, int), np.zeros(seconds.size))
    return BurstTiming(seconds, raw["burst"].values - raw["burst"].values[0], raw["steering_time"].values)


def _check_same(first: xr.Dataset, frame: xr.Dataset) -> None:
    for key in _SAME:
        if not np.array_equal(first.attrs.get(key, ""), frame.attrs.get(key, "")):
            raise BigsarError(
                f"{_both(first, frame)} differ in {key}, so they are not frames of one pass; "
                "process them apart"
            )


def _extended(known: BurstTiming, new: BurstTiming, radar: Radar, names: str) -> tuple[BurstTiming, int]:
    """Add a frame's lines to those that are known, and say at which it starts."""
    interval, gap = 1 / radar.prf, new.seconds[0] - known.seconds[-1]
    if gap > _LONGEST_GAP:
        raise BigsarError(
            f"{names} lie {gap:.4g} s apart, so they are not consecutive frames; process them apart"
        )
    if gap < SAME_PULSE * interval:
        return _overlapping(known, new, interval, names)
    if not _goes_on(known, new, radar):
        later = new._replace(burst=new.burst + known.burst[-1] + bool(radar.steering_rate))
        return BurstTiming(*map(np.append, known, later)), known.seconds.size

    # The pulses between are lost ones, and the frame's first burst takes up the rhythm of the last.
    lost, first = round(gap / interval) - 1, new.burst == 0
    elapsed = interval * np.arange(1, lost + 1)
    resumed = (lost + 1) * interval + new.seconds - new.seconds[0]
    seconds = (
        np.append(elapsed, np.where(first, resumed, new.seconds - known.seconds[-1])) + known.seconds[-1]
    )
    bursts = known.burst[-1] + np.append(np.zeros(lost, int), new.burst)
    steering = np.append(elapsed, np.where(first, resumed, new.steering_time - known.steering_time[-1]))
    added = seconds, bursts, steering + known.steering_time[-1]
    return BurstTiming(*map(np.append, known, added)), known.seconds.size + lost


def _overlapping(
    known: BurstTiming, new: BurstTiming, interval: float, names: str
) -> tuple[BurstTiming, int]:
    line = int(np.abs(known.seconds - new.seconds[0]).argmin())
    shared = min(known.seconds.size - line, new.seconds.size)
    late = new.seconds[:shared] - known.seconds[line : line + shared]
    if np.abs(late).max() > SAME_PULSE * interval:
        raise BigsarError(f"{names} overlap, but their pulses were not sent at the same times; check both")
    # Each frame may have placed a burst that it cuts a little differently.
    last = line + shared - 1
    steering = new.steering_time + (new.burst == new.burst[shared - 1]) * (
        known.steering_time[last] - new.steering_time[shared - 1]
    )
    added = new.seconds - late[-1], new.burst + known.burst[line], steering
    return BurstTiming(*(np.append(old, more[shared:]) for old, more in zip(known, added, strict=True))), line


def _goes_on(known: BurstTiming, new: BurstTiming, radar: Radar) -> bool:
    """Whether a frame starts with further pulses of the same burst, or of the same even stripmap."""
    steps = (new.seconds[0] - known.seconds[-1]) * radar.prf
    if radar.steering_rate:
        return bool(abs((new.steering_time[0] - known.steering_time[-1]) * radar.prf - steps) < _SAME_SWEEP)
    even = all(
        is_even(seconds - seconds[0], radar.prf) for seconds in (known.seconds[-64:], new.seconds[:64])
    )
    return even and bool(abs(steps - round(steps)) < SAME_PULSE)


def _with_centroid(joined: xr.Dataset, frames: list[xr.Dataset]) -> xr.Dataset:
    """A centroid that all frames have stays, as does a given one. Else it is estimated for the pass."""
    centroids = [raw.attrs["doppler_centroid"] for raw in frames]
    known = not any("doppler_centroid" in to_estimate(raw.attrs) for raw in frames)
    if known and all(np.array_equal(centroid, centroids[0]) for centroid in centroids):
        return joined
    if known and not any(raw.attrs.get("doppler_centroid_estimated") for raw in frames):
        _log.warning("the frames have different Doppler centroids, so that of the first is used for all")
        return joined
    for key in ("doppler_drift", "doppler_centroid_estimated"):
        joined.attrs.pop(key, None)
    return joined.assign_attrs(doppler_centroid="estimate")


def _with_orbits(joined: xr.Dataset, frames: list[xr.Dataset]) -> xr.Dataset:
    if not (orbits := [orbit for frame in frames if (orbit := orbit_of(frame))]):
        return joined
    times, states = (
        np.concatenate([getattr(orbit, name) for orbit in orbits]) for name in ("times", "states")
    )
    joined = with_orbit(joined, checked_orbit(times, states, orbits[0].side))
    return (
        with_velocity(joined) if has_orbit_velocity(frames[0]) or "velocity" not in joined.attrs else joined
    )
