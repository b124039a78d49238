"""Stripmap echoes as a Dataset: from radar parameters to coordinates and attributes, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real
from bigsar.dataset.variables import (
    DIMS,
    TIME_COORDINATES,
    make_variable,
    name_of,
    sample_dims,
    version_stamp,
)
from bigsar.errors import BigsarError
from bigsar.geometry.pulses import EVEN_WITHIN, PulseTimes, check_rising, is_even, mean_rate
from bigsar.geometry.radar import ANY_VELOCITY, KEYS, Radar, utc
from bigsar.geometry.times import seconds_after, time_after

_EVEN_PIXELS = 0.01
_STAND_INS = {"doppler_centroid": 0.0, "velocity": ANY_VELOCITY}
# A pulse this near to a line is on it, but for the rounding of times to nanoseconds.
_ON_A_LINE = 1e-4
_MOST_LINES_A_PULSE = 20


def time_coordinates(azimuth: np.ndarray, slant_range: Real) -> dict[str, xr.Variable]:
    return {
        name: make_variable(name, (dim,), values)
        for name, dim, values in zip(TIME_COORDINATES, DIMS, (azimuth, slant_range), strict=True)
    }


def grid_coordinates(radar: Radar, box: Box, rate: float) -> dict[str, xr.Variable]:
    """Return the azimuth and slant range times of a box, for `rate` lines a second."""
    range_time = radar.first_sample_time + np.array(box.pixels) / radar.range_sampling_rate
    return time_coordinates(
        time_after(np.datetime64(radar.start_time), np.array(box.lines) / rate), range_time
    )


def raw_coordinates(radar: Radar, shape: tuple[int, ...]) -> dict[str, xr.Variable]:
    channels = (
        {"channel": make_variable("channel", ("channel",), np.arange(shape[0]))} if len(shape) > 2 else {}
    )
    return channels | grid_coordinates(radar, Box.at((0, 0), shape[-2:]), radar.prf)


def raw_dataset(echo: Any, radar: Radar) -> xr.Dataset:
    return xr.Dataset(
        {"echo": make_variable("echo", sample_dims(echo.ndim), echo)},
        raw_coordinates(radar, echo.shape),
        radar.to_mapping() | version_stamp(),
    )


def radar_attributes(dataset: xr.Dataset) -> dict[str, Any]:
    """Return those attributes that are keys of radar.toml."""
    return {key: dataset.attrs[key] for key in KEYS if key in dataset.attrs}


def no_radar_parameters(dataset: xr.Dataset) -> BigsarError:
    return BigsarError(f"{name_of(dataset)} has no radar parameters; describe it with --params radar.toml")


def radar_of(raw: xr.Dataset) -> Radar:
    """The parameters in the attributes, with the origins, rates and channels that the coordinates show.

    A centroid that has yet to be estimated is zero. The prf of uneven pulses is as stated, or their mean.
    """
    params = radar_attributes(raw)
    if "azimuth_time" in raw.variables:
        seconds, stated = pulse_seconds(raw), params.get("prf")
        if seconds.size > 1:
            params["prf"] = _even_rate(seconds, stated, EVEN_WITHIN) or stated or mean_rate(seconds)
    if "slant_range_time" in raw.variables:
        times = raw["slant_range_time"].values
        if times.dtype != np.float64 or times.shape != (raw.sizes["pixel"],):
            raise BigsarError("slant_range_time must be float64 seconds along pixel; convert it or drop it")
        rate = _even_rate(times, params.get("range_sampling_rate"), _EVEN_PIXELS)
        if rate is None and times.size > 1:
            raise BigsarError(
                "slant_range_time does not rise in even steps; "
                "keep missing samples as NaN instead of dropping them"
            )
        params |= {"first_sample_time": times[0], "range_sampling_rate": rate}
    radar = Radar.from_mapping(without_estimate(params))
    if "azimuth_time" in raw.variables:
        first = raw["azimuth_time"].values[0]
        radar = radar.starting_at(first) if "start_time" in params else replace(radar, start_time=utc(first))
    if radar.channel_offsets and "channel" in raw.variables:
        labels = raw["channel"].values.ravel().tolist()
        if raw["channel"].dtype.kind in "iu" and set(labels) <= set(range(radar.channels)):
            offsets = [radar.channel_offsets[k] for k in labels]
            radar = Radar.from_mapping(radar.to_mapping() | {"channel_offsets": offsets})
    check_channel_count(radar, raw)
    return radar


def to_estimate(params: Mapping[Any, Any]) -> list[str]:
    """Which of the Doppler centroid and the velocity are given as "estimate"."""
    return [
        key
        for key in _STAND_INS
        if isinstance(value := params.get(key), str) and value.strip().lower() == "estimate"
    ]


def without_estimate(params: dict[str, Any]) -> dict[str, Any]:
    """Put valid numbers in the place of what is yet to be estimated."""
    return params | {key: _STAND_INS[key] for key in to_estimate(params)}


def check_channel_count(radar: Radar, raw: xr.Dataset) -> None:
    count = raw["echo"].sizes.get("channel", 1)
    if count != radar.channels:
        listed = f"lists {radar.channels}" if radar.channel_offsets else "is missing"
        raise BigsarError(
            f"the echoes have {count} channel{'s' * (count > 1)} and channel_offsets {listed}; "
            "give one offset for each, and the echoes as (channel, line, pixel)"
        )


def pulse_seconds(raw: xr.Dataset) -> Real:
    """The time of each line after the first, checked to rise."""
    times = raw["azimuth_time"].values
    if times.dtype.kind != "M" or times.shape != (raw.sizes["line"],):
        raise BigsarError("azimuth_time must be datetime64 along line; convert it or drop it")
    seconds = seconds_after(times[0], times)
    check_rising("azimuth_time", seconds)
    return seconds


def uneven_pulses(raw: xr.Dataset, radar: Radar) -> PulseTimes | None:
    """Where the pulses lie on the lattice of `radar_of(raw)`. None if each has a line of its own."""
    if "azimuth_time" not in raw.variables or is_even(seconds := pulse_seconds(raw), radar.prf):
        return None
    lines = seconds * radar.prf
    if lines[-1] > _MOST_LINES_A_PULSE * lines.size + 2000:
        line = int(np.diff(seconds).argmax()) + 1
        raise BigsarError(
            f"azimuth_time jumps by {seconds[line] - seconds[line - 1]:.4g} s at line {line}, so at a prf of "
            f"{radar.prf:g} Hz nearly all of the image would be empty; take one part with --lines"
        )
    return PulseTimes(0, np.where(np.abs(lines - np.rint(lines)) < _ON_A_LINE, np.rint(lines), lines))


def _even_rate(seconds: Real, stated: Any, within: float) -> Any:
    """The sampling rate of these times, or None if they are uneven.

    It is the stated one, exactly, if they fit that or a whole stride of it.
    """
    if seconds.size < 2:
        return stated
    if not seconds[-1] > seconds[0]:
        return None
    rates = [measured := mean_rate(seconds)]
    if isinstance(stated, int | float) and stated > 0:
        rates.insert(0, stated / max(round(stated / measured), 1))
    return next((rate for rate in rates if is_even(seconds, rate, within)), None)
