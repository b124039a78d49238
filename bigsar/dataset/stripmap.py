"""Stripmap echoes as a Dataset: from radar parameters to coordinates and attributes, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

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
from bigsar.geometry.radar import KEYS, Radar


def time_after(start: np.datetime64, seconds: ArrayLike) -> np.ndarray:
    """Add seconds to a time, to the nearest nanosecond."""
    return start + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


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

    A centroid that has yet to be estimated is zero.
    """
    params = radar_attributes(raw)
    if "azimuth_time" in raw.variables:
        times = raw["azimuth_time"].values
        if times.dtype.kind != "M" or times.shape != (raw.sizes["line"],):
            raise BigsarError("azimuth_time must be datetime64 along line; convert it or drop it")
        params["start_time"] = times[0]
        seconds = (times - times[0]) / np.timedelta64(1, "s")
        params["prf"] = _rate("azimuth_time", seconds, params.get("prf"))
    if "slant_range_time" in raw.variables:
        times = raw["slant_range_time"].values
        if times.dtype != np.float64 or times.shape != (raw.sizes["pixel"],):
            raise BigsarError("slant_range_time must be float64 seconds along pixel; convert it or drop it")
        params["first_sample_time"] = times[0]
        params["range_sampling_rate"] = _rate(
            "slant_range_time", times - times[0], params.get("range_sampling_rate")
        )
    params = without_estimate(params)
    radar = Radar.from_mapping(params)
    if radar.channel_offsets and "channel" in raw.variables:
        labels = raw["channel"].values.ravel().tolist()
        if raw["channel"].dtype.kind in "iu" and set(labels) <= set(range(radar.channels)):
            radar = Radar.from_mapping(
                params | {"channel_offsets": [radar.channel_offsets[k] for k in labels]}
            )
    check_channel_count(radar, raw)
    return radar


def is_to_estimate(params: Mapping[Any, Any]) -> bool:
    """Whether the Doppler centroid is given as "estimate"."""
    centroid = params.get("doppler_centroid")
    return isinstance(centroid, str) and centroid.strip().lower() == "estimate"


def without_estimate(params: dict[str, Any]) -> dict[str, Any]:
    """Put 0 Hz in the place of a centroid that is yet to be estimated."""
    return params | {"doppler_centroid": 0.0} if is_to_estimate(params) else params


def check_channel_count(radar: Radar, raw: xr.Dataset) -> None:
    count = raw["echo"].sizes.get("channel", 1)
    if count != radar.channels:
        listed = f"lists {radar.channels}" if radar.channel_offsets else "is missing"
        raise BigsarError(
            f"the echoes have {count} channel{'s' * (count > 1)} and channel_offsets {listed}; "
            "give one offset for each, and the echoes as (channel, line, pixel)"
        )


def _rate(name: str, seconds: np.ndarray, stated: Any) -> Any:
    """The sampling rate of these times: the stated one, exactly, if they fit it or a whole stride of it."""
    if seconds.size < 2:
        return stated
    steps = np.arange(seconds.size)
    if seconds[-1] > 0:
        measured = float(steps[-1] / seconds[-1])
        rates = [measured]
        if isinstance(stated, int | float) and stated > 0:
            rates.insert(0, stated / max(round(stated / measured), 1))
        for rate in rates:
            if np.abs(seconds * rate - steps).max() < 0.01:
                return rate
    gaps = np.diff(seconds)
    changes = np.flatnonzero(np.abs(gaps - gaps[0]) > 2e-9 + 1e-6 * gaps[0])
    if (
        name == "azimuth_time"
        and changes.size > 2
        and (gaps[[0, changes[2]]] > 0).all()
        and changes[2] == changes[0] + 2
    ):
        line = changes[0] + 1 if abs(gaps[changes[0]] - gaps[changes[2]]) > 2e-9 else changes[0]
        raise BigsarError(
            f"the PRF changes from {1 / gaps[0]:.6g} to {1 / gaps[changes[2]]:.6g} Hz at line {line}; "
            f"take one part, with --lines :{line} or --lines {line}: (in Python, isel)"
        )
    raise BigsarError(
        f"{name} does not rise in even steps; keep missing samples as NaN instead of dropping them"
    )
