"""The variables, coordinates and attributes of bigsar's Datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bigsar import __version__
from bigsar.arrays import Box, Real
from bigsar.errors import BigsarError
from bigsar.radar import KEYS, Radar
from bigsar.spotlight import Aperture

FORMAT = 1
DIMS = ("line", "pixel")
CHANNEL_DIMS = ("channel", *DIMS)
GROUND_DIMS = ("y", "x")
TRACK = ("antenna_x", "antenna_y", "antenna_z", "reference_range")
COORDINATES = ("azimuth_time", "slant_range_time")
TILE_DIMS = ("tile_line", "tile_pixel")
CODES, CODE_DIMS, QUANTISATION = "codes", ("packet", "byte"), "quantisation_error"
UNFINISHED = "bigsar_unfinished"
JOB = "job"
"""The group in which a store keeps its own books. Copies made with xarray leave it behind."""
ESTIMATES = {
    "channel_gain_db": ("channel",),
    "channel_phase_deg": ("channel",),
    "fitted_antenna_length": (),
    "phase_error": ("pulse",),
    "background": (),
    "threshold": (),
}
"""What may be estimated once for a whole scene, before its tiles; and the dimensions of each."""

_LONG_NAMES = {
    "echo": "raw echo; NaN is a missing sample",
    "image": "focused image",
    "sparse": "regularised solution",
    "fully_focused": "whether the whole echo lies inside the data",
    "threshold": "regularisation weight, in image units",
    "orbit_time": "time of the state vector",
    **{f"orbit_{axis}": f"Earth-fixed position along {axis}" for axis in "xyz"},
    **{f"orbit_v{axis}": f"Earth-fixed velocity along {axis}" for axis in "xyz"},
    "tie_azimuth_time": "azimuth_time of the tie points",
    "tie_slant_range_time": "slant_range_time of the tie points",
    "latitude": "latitude on the WGS 84 ellipsoid",
    "longitude": "longitude on the WGS 84 ellipsoid",
    **{f"antenna_{axis}": f"the antenna's {axis}, from the scene's centre" for axis in "xyz"},
    **dict.fromkeys(GROUND_DIMS, "distance from the scene's centre"),
    "reference_range": "range at which a target's phase history is constant",
    "frequency": "transmitted frequency",
    "phase_error": "phase of each pulse, as estimated and removed",
    "background": "the threshold at which a magnitude prior has its usual strength",
    CODES: "coded tiles",
    QUANTISATION: "share of the power that quantising lost",
    "atoms": "blocks of unit norm",
    "channel": "index into channel_offsets",
    "channel_gain_db": "gain of each channel over the first, as estimated and removed",
    "channel_phase_deg": "phase of each channel after the first's, as estimated and removed",
    "fitted_antenna_length": "length whose beam best fits the Doppler spectrum",
    "tile_iterations": "iterations spent on each tile",
    "tile_converged": "whether each tile met the tolerance",
    "azimuth_time": "time of the pulse, or of closest approach",
    "slant_range_time": "two-way time from the start of the pulse",
}
_UNITS = {
    "slant_range_time": "s",
    "tie_slant_range_time": "s",
    **{f"orbit_{axis}": "m" for axis in "xyz"},
    **{f"orbit_v{axis}": "m s-1" for axis in "xyz"},
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    **dict.fromkeys((*TRACK, *GROUND_DIMS), "m"),
    "frequency": "Hz",
    "phase_error": "rad",
    "channel_gain_db": "dB",
    "channel_phase_deg": "degree",
    "fitted_antenna_length": "m",
}


def variable(name: str, dims: tuple[str, ...], data: Any) -> xr.Variable:
    units = {"units": _UNITS[name]} if name in _UNITS else {}
    return xr.Variable(dims, data, {"long_name": _LONG_NAMES[name], **units})


def is_estimate(name: object, item: xr.Variable) -> bool:
    return ESTIMATES.get(str(name)) == item.dims and all(len(sizes) == 1 for sizes in item.chunks or ())


def sample_dims(ndim: int) -> tuple[str, ...]:
    return CHANNEL_DIMS[-ndim:]


def stamp() -> dict[str, Any]:
    return {"bigsar_version": __version__, "bigsar_format": FORMAT}


def check_readable(attrs: Mapping[Any, Any], name: object) -> None:
    """Refuse what a newer bigsar wrote, and what a job has not finished."""
    if attrs.get("bigsar_format", FORMAT) not in range(1, FORMAT + 1):
        raise BigsarError(f"{name} has format {attrs['bigsar_format']}, newer than {FORMAT}; upgrade bigsar")
    if attrs.get(UNFINISHED):
        raise BigsarError(f"{name} is unfinished; run the command that writes it again, which resumes it")


def after(start: np.datetime64, seconds: ArrayLike) -> np.ndarray:
    return start + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


def time_coordinates(azimuth: np.ndarray, slant_range: Real) -> dict[str, xr.Variable]:
    return {
        name: variable(name, (dim,), values)
        for name, dim, values in zip(COORDINATES, DIMS, (azimuth, slant_range), strict=True)
    }


def coordinates(radar: Radar, box: Box, rate: float) -> dict[str, xr.Variable]:
    """For `rate` lines a second."""
    range_time = radar.first_sample_time + np.array(box.pixels) / radar.range_sampling_rate
    return time_coordinates(after(np.datetime64(radar.start_time), np.array(box.lines) / rate), range_time)


def raw_coordinates(radar: Radar, shape: tuple[int, ...]) -> dict[str, xr.Variable]:
    channels = {"channel": variable("channel", ("channel",), np.arange(shape[0]))} if len(shape) > 2 else {}
    return channels | coordinates(radar, Box.at((0, 0), shape[-2:]), radar.prf)


def raw_dataset(echo: Any, radar: Radar) -> xr.Dataset:
    return xr.Dataset(
        {"echo": variable("echo", sample_dims(echo.ndim), echo)},
        raw_coordinates(radar, echo.shape),
        radar.to_mapping() | stamp(),
    )


def radar_attributes(dataset: xr.Dataset) -> dict[str, Any]:
    return {key: dataset.attrs[key] for key in KEYS if key in dataset.attrs}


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
    centroid = params.get("doppler_centroid")
    return isinstance(centroid, str) and centroid.strip().lower() == "estimate"


def without_estimate(params: dict[str, Any]) -> dict[str, Any]:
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


def is_spotlight(raw: xr.Dataset) -> bool:
    return "echo" in raw and any(name in raw.variables for name in ("frequency", *TRACK))


def spotlight_dataset(echo: Any, aperture: Aperture) -> xr.Dataset:
    track = zip(TRACK, [*aperture.antenna.T, aperture.reference], strict=True)
    coordinates = {name: variable(name, DIMS[:1], values) for name, values in track}
    coordinates["frequency"] = variable("frequency", DIMS[1:], aperture.frequency)
    return xr.Dataset({"echo": variable("echo", DIMS, echo)}, coordinates, stamp())


def aperture_of(raw: xr.Dataset) -> Aperture:
    for name, dims in {"echo": DIMS, "frequency": DIMS[1:], **dict.fromkeys(TRACK, DIMS[:1])}.items():
        if name not in raw.variables or raw[name].dims != dims:
            raise BigsarError(f"spotlight phase history needs {name} along {' and '.join(dims)}; add it")
    *antenna, reference = (raw[name].values.astype(float) for name in TRACK)
    return Aperture.of(np.stack(antenna, axis=-1), reference, raw["frequency"].values.astype(float))


def name_of(dataset: xr.Dataset) -> str:
    return str(dataset.encoding.get("source", "the dataset"))


def keep_source_name(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Give `result` the name of the file or store behind `source`, and nothing else of its encoding."""
    result.encoding = {key: value for key, value in source.encoding.items() if key == "source"}
    return result


def with_line_dims(image: xr.Dataset) -> xr.Dataset:
    """Turn the y and x of an image on the ground into its lines and pixels. They stay as coordinates."""
    if set(GROUND_DIMS) <= set(image.dims) and not set(DIMS) & set(image.dims):
        return image.swap_dims(dict(zip(GROUND_DIMS, DIMS, strict=True)))
    return image


def with_ground_dims(image: xr.Dataset) -> xr.Dataset:
    """Undo `with_line_dims`."""
    if all(name in image.coords for name in GROUND_DIMS):
        return image.swap_dims(dict(zip(DIMS, GROUND_DIMS, strict=True)))
    return image


def no_radar_parameters(dataset: xr.Dataset) -> BigsarError:
    return BigsarError(f"{name_of(dataset)} has no radar parameters; describe it with --params radar.toml")
