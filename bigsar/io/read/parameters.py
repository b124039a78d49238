"""Putting the user's radar parameters and orbit in force on what was opened."""

import logging
import os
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
from bigsar.dataset.stripmap import (
    check_channel_count,
    pulse_seconds,
    radar_attributes,
    raw_coordinates,
    to_estimate,
    without_estimate,
)
from bigsar.dataset.tops import BURST_KEYS, BurstTiming
from bigsar.dataset.variables import TIME_COORDINATES, make_variable, name_of
from bigsar.errors import BigsarError, check_keys
from bigsar.geometry.pulses import is_even, mean_rate
from bigsar.geometry.radar import ANY_VELOCITY, KEYS, Radar
from bigsar.geometry.times import time_after
from bigsar.io.config.orbit_file import checked_side, read_orbit
from bigsar.io.config.text import Settings, read_line_gain, read_pulse_times, read_settings
from bigsar.io.read.conventions import CONVENTIONS, as_chirps_at_baseband, changes_pixels, complex_rate
from bigsar.io.reader import GainReader, lazy, reader_of

_log = logging.getLogger("bigsar")
# Keys that are spent on opening, and so are no part of a `Radar`.
_SPENT = ("line_gain_db", "pulse_times", "look_side", *BURST_KEYS, *CONVENTIONS)
# The keys that each coordinate is made from.
_TIMING = {
    "azimuth_time": ("start_time", "prf"),
    "slant_range_time": ("first_sample_time", "range_sampling_rate"),
}
# Stamps that stray by less than this many lines from a given prf are its own, coarsely recorded.
_JITTER = 0.05


def described_radar(dataset: xr.Dataset, params: Settings, defaults: dict[str, Any] | None = None) -> Radar:
    """The dataset's radar with `params` in force. `defaults` come between the two."""
    given = read_settings(params)[0]
    try:
        check_keys(given, [*KEYS, *_SPENT])
        given |= complex_rate(dataset, given)
        keys = radar_attributes(dataset) | (defaults or {}) | {k: given[k] for k in KEYS if k in given}
        return Radar.from_mapping(without_estimate(keys))
    except BigsarError as error:
        named = isinstance(params, str | os.PathLike)
        raise BigsarError(f"{params}: {error}" if named else str(error)) from None


def with_parameters(raw: xr.Dataset, params: Settings, orbit: object) -> xr.Dataset:
    """Describe echoes by `params`, and by the file `orbit` if that is not None."""
    (given, folder), stored, echo = read_settings(params), radar_attributes(raw), raw["echo"].data
    listed = given.get("pulse_times")
    uneven = _uneven(raw, given) if listed is None else read_pulse_times(listed, folder, echo.shape[-2])
    own_velocity = "velocity" in given or ("velocity" in stored and not has_orbit_velocity(raw))
    from_orbit = orbit is not None or (orbit_of(raw) is not None and not own_velocity)

    defaults: dict[str, Any] = {}
    if from_orbit and "velocity" not in stored:
        defaults["velocity"] = ANY_VELOCITY
    if uneven is not None and uneven.size > 1 and (listed is not None or "prf" not in stored):
        defaults["prf"] = mean_rate(uneven)
    if "slant_range_time" in raw.variables and changes_pixels(raw, given):  # The echoes may be a crop.
        defaults["first_sample_time"] = float(raw["slant_range_time"][0])
    if "doppler_centroid" in given:
        defaults["doppler_drift"] = None
        raw.attrs.pop("doppler_centroid_estimated", None)
    if "velocity" in given:
        raw.attrs.pop("velocity_estimated", None)
    radar = described_radar(raw, params, defaults)
    raw = as_chirps_at_baseband(raw, given, radar)
    values = radar.to_mapping()
    values |= dict.fromkeys(to_estimate(stored | given), "estimate")
    if "velocity" in defaults:
        del values["velocity"]
    if not stored or values.get("channel_offsets") != stored.get("channel_offsets"):
        check_channel_count(radar, raw)
        raw = raw.drop_vars("channel", errors="ignore")

    # Repeating a stored value keeps a coordinate, which may be that of a crop.
    changed = {key for key in given.keys() & values.keys() if values[key] != stored.get(key)}
    _set_coordinates(raw, radar, changed | ({"start_time"} if listed is not None else set()), uneven)
    if given.keys() & set(BURST_KEYS):
        timing = BurstTiming.of_keys(stored | given, radar, echo.shape[-2])
        raw.coords.update(timing.coordinates(raw["azimuth_time"].values[0]))
    _change_range_delay(raw, values, stored, given)
    if (
        "velocity" in given
        and "velocity" in stored
        and orbit_of(raw)
        and "velocity" not in to_estimate(stored)
    ):
        raw.attrs.setdefault(ORBIT_VELOCITY, stored["velocity"])
    raw.attrs = {key: value for key, value in raw.attrs.items() if key not in KEYS} | values

    if (gain := given.get("line_gain_db")) is not None and not raw.attrs.get("line_gain_applied"):
        _apply_gain(raw, read_line_gain(gain, folder, echo.shape[-2]))
    if (side := given.get("look_side")) is not None:
        raw.attrs["look_side"] = checked_side(side)
    if orbit is not None:
        if "velocity" in given:
            _log.info("the orbit gives the velocity, so the one among the parameters is not used")
        return with_orbit_file(raw, orbit)
    moved = given.keys() & {"look_side", "start_time", "pulse_times"} or "velocity" in defaults
    return with_velocity(raw) if from_orbit and moved else raw


def with_orbit_file(dataset: xr.Dataset, name: object) -> xr.Dataset:
    """Give echoes or an image the orbit in a file, in the place of any that they have."""
    if not all(key in dataset.variables for key in TIME_COORDINATES):
        raise BigsarError(
            f"{name_of(dataset)} has no azimuth and slant range times to place on an orbit; "
            "describe it with --params, or leave out --orbit"
        )
    times = dataset["azimuth_time"].values
    start = np.datetime64(dataset.attrs.get("start_time", times[0]), "ns")
    dataset = with_orbit(dataset, read_orbit(name, dataset.attrs.get("look_side"), times, start))
    return with_velocity(dataset, required=True) if "echo" in dataset else dataset


def _uneven(raw: xr.Dataset, given: dict[str, Any]) -> Real | None:
    """The seconds of the echoes' own lines, if those are unevenly spaced."""
    if "azimuth_time" not in raw.variables or raw["azimuth_time"].dtype.kind != "M" or raw.sizes["line"] < 3:
        return None
    seconds, prf = pulse_seconds(raw), given.get("prf")
    restated = isinstance(prf, int | float) and prf != raw.attrs.get("prf") and is_even(seconds, prf, _JITTER)
    return None if restated or is_even(seconds, mean_rate(seconds)) else seconds


def _set_coordinates(raw: xr.Dataset, radar: Radar, changed: set[str], uneven: Real | None) -> None:
    """Add the coordinates that are missing, and replace those whose keys have `changed`."""
    for name, coordinate in raw_coordinates(radar, raw["echo"].shape).items():
        if name == "azimuth_time" and uneven is not None:
            if "start_time" in changed:
                raw.coords[name] = make_variable(name, ("line",), time_after(coordinate.values[0], uneven))
        elif name not in raw.variables or changed.intersection(_TIMING.get(name, ())):
            raw.coords[name] = coordinate


def _apply_gain(raw: xr.Dataset, factors: Real) -> None:
    echo = raw["echo"].data
    reader = reader_of(echo)
    raw["echo"].data = (
        lazy(GainReader(reader, factors)) if reader else echo * factors.astype(np.float32)[:, None]
    )
    raw.attrs["line_gain_applied"] = True


def _change_range_delay(
    raw: xr.Dataset, values: dict[str, Any], stored: dict[str, Any], given: dict[str, Any]
) -> None:
    """Take a new `range_delay` off the ranges, in the place of the one that was removed before."""
    change, ranges = values.get("range_delay", 0.0) - stored.get("range_delay", 0.0), raw["slant_range_time"]
    if "first_sample_time" not in given:
        if change:
            values["first_sample_time"] -= change
            raw.coords["slant_range_time"] = ranges.variable.copy(data=ranges.values - change)
    elif change:
        _log.warning("first_sample_time is taken as it is given, so range_delay is not subtracted from it")
    elif "range_delay" in values and "range_delay" not in given:
        values["range_delay"] *= given["first_sample_time"] == stored.get("first_sample_time")
