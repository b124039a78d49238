"""Laying out echoes that belong together: the frames of a pass, its polarisations, or one burst."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.georeference import (
    ORBIT_VELOCITY,
    has_orbit_velocity,
    orbit_of,
    with_orbit,
    with_velocity,
)
from bigsar.dataset.parts import Reference, reference_of, with_reference
from bigsar.dataset.stripmap import is_to_estimate, radar_attributes, radar_of, time_coordinates
from bigsar.dataset.tops import BurstTiming, burst_spans, is_tops
from bigsar.dataset.variables import TIME_COORDINATES, keep_source_name, make_variable, name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry.orbit import checked_orbit
from bigsar.geometry.pulses import is_even
from bigsar.geometry.radar import Radar
from bigsar.geometry.times import seconds_after, time_after
from bigsar.io.read.missions import alos
from bigsar.io.read.placing import ON_A_PIXEL, Placed, on_raster
from bigsar.limits import check_extent

_log = logging.getLogger("bigsar")
# Frames must agree in these attributes. Those of the first stand for the rest.
_SAME = (
    *(
        "mission",
        "swath",
        "polarization",
        "look_side",
        "carrier_frequency",
        "range_sampling_rate",
        "chirp_rate",
    ),
    *("pulse_duration", "channel_offsets", "steering_rate", "line_gain_applied", "interference_removed"),
)
# Pulses whose times differ by less than this share of their interval are one. Some clocks count milliseconds.
_SAME_PULSE = 0.25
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
    for frame, own in zip(frames[1:], radars[1:], strict=True):
        _check_same(first, frame)
        timing, line = _extended(timing, _timing(frame, start), radar, own, _both(first, frame))
        lines.append(line)

    # The instrument's delay is measured for each product, but is one and the same.
    windows = np.array(
        [own.first_sample_time + (own.range_delay or 0) * bool(radar.range_delay) for own in radars]
    )
    pixels = (windows - windows[0]) * radar.range_sampling_rate
    if first.attrs.get("mission") == "ALOS":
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
    joined = xr.Dataset(
        {"echo": make_variable("echo", _dims(first), on_raster(placed, shape))}, coordinates, attrs
    )
    return keep_source_name(_with_orbits(_with_centroid(joined, frames), frames), first)


def _both(first: xr.Dataset, second: xr.Dataset) -> str:
    names = name_of(first), name_of(second)
    return " and ".join(names) if names[0] != names[1] else f"two pieces of {names[0]}"


def _dims(raw: xr.Dataset) -> tuple[str, ...]:
    return tuple(map(str, raw["echo"].dims))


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


def _extended(
    known: BurstTiming, new: BurstTiming, radar: Radar, own: Radar, names: str
) -> tuple[BurstTiming, int]:
    """Add a frame's lines to those known, and say at which it starts."""
    interval, gap = 1 / radar.prf, new.seconds[0] - known.seconds[-1]
    if gap > _LONGEST_GAP:
        raise BigsarError(
            f"{names} lie {gap:.4g} s apart, so they are not consecutive frames; process them apart"
        )
    if gap < _SAME_PULSE * interval:
        line = int(np.abs(known.seconds - new.seconds[0]).argmin())
        shared = min(known.seconds.size - line, new.seconds.size)
        late = new.seconds[:shared] - known.seconds[line : line + shared]
        if np.abs(late).max() > _SAME_PULSE * interval:
            raise BigsarError(
                f"{names} overlap, but their pulses were not sent at the same times; check both"
            )
        added = new.seconds - late[-1], new.burst + known.burst[line], new.steering_time
        return BurstTiming(
            *(np.append(old, more[shared:]) for old, more in zip(known, added, strict=True))
        ), line

    # Where the frame goes on with the same pulses, those between are lost ones.
    steps = round(gap / interval)
    if radar.steering_rate:
        goes_on = abs(new.steering_time[0] - known.steering_time[-1] - gap) < radar.prf**-1 * 50
    else:
        even = is_even(known.seconds[-64:] - known.seconds[-64:][0], radar.prf) and own.prf == radar.prf
        goes_on = even and abs(gap / interval - steps) < _SAME_PULSE
    if not goes_on:
        added = new.seconds, new.burst + known.burst[-1] + bool(radar.steering_rate), new.steering_time
        return BurstTiming(*map(np.append, known, added)), known.seconds.size
    between, own_first = interval * np.arange(1, steps), new.burst == 0
    steering = np.where(
        own_first, known.steering_time[-1] + interval * (steps + np.arange(own_first.size)), new.steering_time
    )
    added = (
        np.append(known.seconds[-1] + between, new.seconds + own_first * (steps * interval - gap)),
        known.burst[-1] + np.append(np.zeros(between.size, int), new.burst),
        np.append(known.steering_time[-1] + between, steering),
    )
    return BurstTiming(*map(np.append, known, added)), known.seconds.size + between.size


def _with_centroid(joined: xr.Dataset, frames: list[xr.Dataset]) -> xr.Dataset:
    """A centroid that was given serves all frames. Any other is estimated for the whole pass."""
    given = [
        raw
        for raw in frames
        if not is_to_estimate(raw.attrs) and not raw.attrs.get("doppler_centroid_estimated")
    ]
    centroids = [raw.attrs["doppler_centroid"] for raw in frames]
    if all(
        not is_to_estimate(raw.attrs) and np.array_equal(at, centroids[0])
        for raw, at in zip(frames, centroids, strict=True)
    ):
        return joined
    if len(given) == len(frames):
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


def on_raster_of(reference: xr.Dataset, raw: xr.Dataset) -> xr.Dataset | None:
    """Give a polarisation the raster and the geometry of another. None if they have little in common.

    Their files may begin, end or lose pulses apart, and with four polarisations the pulses alternate.
    """
    if not all(name in part.coords for part in (reference, raw) for name in TIME_COORDINATES):
        return None
    keys = "prf", "range_sampling_rate", "pulse_duration"
    theirs, ours = ([part.attrs.get(key, np.nan) for key in keys] for part in (reference, raw))
    if not np.allclose(theirs, ours, rtol=1e-3, atol=0):
        return None
    known, own = (
        seconds_after(raw["azimuth_time"].values[0], part["azimuth_time"].values) for part in (reference, raw)
    )
    line = int(np.abs(known - own[own.size // 2]).argmin()) - own.size // 2
    shared = np.arange(max(line, 0), min(line + own.size, known.size))
    late: Real = own[shared - line] - known[shared]
    if shared.size < 0.9 * own.size or np.ptp(late) * raw.attrs["prf"] > _SAME_PULSE:
        return None
    if shared.size < own.size:
        _log.warning(
            "%d pulses of %s are left out, since %s has no lines for them",
            own.size - shared.size,
            *_names(raw, reference),
        )

    pixel = (
        float(raw["slant_range_time"][0] - reference["slant_range_time"][0])
        * raw.attrs["range_sampling_rate"]
    )
    echo, shape = raw["echo"].data, reference["echo"].shape[-2:]
    if line or abs(pixel) > ON_A_PIXEL or echo.shape[-2:] != shape:
        echo = on_raster([Placed(echo, line, pixel)], (shape[0], shape[1]))
    geometry = ("start_time", "prf", "first_sample_time", "velocity", ORBIT_VELOCITY, "look_side")
    attrs = raw.attrs | {key: reference.attrs[key] for key in geometry if key in reference.attrs}
    if len({name[0] for name in _names(raw, reference)}) > 1 and abs(
        offset := round(float(np.median(late)), 9)
    ):
        attrs["pulse_offset"] = offset
    return keep_source_name(
        xr.Dataset({"echo": make_variable("echo", _dims(raw), echo)}, reference.coords, attrs), raw
    )


def _names(*parts: xr.Dataset) -> list[str]:
    return [str(part.attrs.get("polarization", "?")) for part in parts]


def one_burst(dataset: xr.Dataset, burst: Any) -> xr.Dataset:
    """The lines of this burst."""
    spans = burst_spans(dataset)
    if (span := spans.get(whole_number("burst", burst, -(2**31)))) is None:
        name = " ".join([name_of(dataset), *([dataset.attrs["swath"]] if "swath" in dataset.attrs else [])])
        held = (
            f"it has {', '.join(map(str, spans))}" if spans else "it is not in bursts, so leave out --burst"
        )
        raise BigsarError(f"{name} has no burst {burst}; {held}")
    if "echo" in dataset and reference_of(dataset) is None:  # Alone, it is to be imaged as among the others.
        dataset = with_reference(dataset, Reference(dataset))
    cropped = dataset.isel(line=slice(span.start, span.stop))
    if "echo" in dataset and radar_attributes(dataset) and len(span) < dataset.sizes["line"]:
        # Unlike a slice of the dask array, this leaves the tasks to read for themselves.
        cropped["echo"].data = on_raster(
            [Placed(dataset["echo"].data, -span.start, 0)], (len(span), dataset.sizes["pixel"])
        )
    return cropped
