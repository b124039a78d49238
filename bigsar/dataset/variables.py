"""The names, dimensions and units of the variables that bigsar's Datasets hold."""

from typing import Any

import xarray as xr

from bigsar import __version__

FORMAT = 1
DIMS = ("line", "pixel")
CHANNEL_DIMS = ("channel", *DIMS)
GROUND_DIMS = ("y", "x")
SAMPLE_DIMS = (DIMS, CHANNEL_DIMS, GROUND_DIMS)
"""The dimensions that echoes and images may have."""
TRACK = ("antenna_x", "antenna_y", "antenna_z", "reference_range")
TIME_COORDINATES = ("azimuth_time", "slant_range_time")
TILE_DIMS = ("tile_line", "tile_pixel")
CODES, CODE_DIMS, QUANTISATION = "codes", ("packet", "byte"), "quantisation_error"
INTERFERENCE = "interference"
CONVERTED, RANGE_AXIS = "converted_from", "range_axis"
"""Attributes: the conventions that echoes were converted from; and "line" if an image's rows are range."""
ESTIMATES = {
    "channel_gain_db": ("channel",),
    "channel_phase_deg": ("channel",),
    "fitted_antenna_length": (),
    "doppler_spectrum": ("doppler_offset",),
    "fitted_doppler_bandwidth": (),
    "gap_margin": (),
    "phase_error": ("pulse",),
    "background": (),
    "speckle_looks": (),
    "speckle_band": ("image_axis",),
    "speckle_window": ("image_axis",),
    "speckle_centre": ("image_axis",),
    "threshold": (),
}
"""What may be estimated once for a whole scene, before its tiles; and the dimensions of each."""

_LONG_NAMES = {
    "echo": "raw echo; NaN is a missing sample",
    "image": "focused image",
    "sparse": "regularised solution",
    "fully_focused": "whether the whole echo lies inside the data, with no long run of it lost",
    "threshold": "regularisation weight, in image units",
    "orbit_time": "time of the state vector",
    **{f"orbit_{axis}": f"Earth-fixed position along {axis}" for axis in "xyz"},
    **{f"orbit_v{axis}": f"Earth-fixed velocity along {axis}" for axis in "xyz"},
    "tie_azimuth_time": "azimuth_time of the tie points",
    "tie_slant_range_time": "slant_range_time of the tie points",
    "centroid_azimuth_time": "azimuth_time of the table of centroids",
    "centroid_slant_range_time": "slant_range_time of the table of centroids",
    "processed_centroid": "Doppler centroid that the image was focused for",
    "intensity": "mean intensity of the image in the cell; NaN outside the swath",
    "incidence_angle": "angle between the line of sight and the ellipsoid's normal",
    "layover_shadow": "whether the ground is in shadow (1), in layover (2), or in both (3)",
    "illuminated_area": "area that the lit ground shows the radar, over its area in the slant plane",
    "time": "middle of the acquisition",
    "latitude": "WGS 84 latitude of the ground",
    "longitude": "WGS 84 longitude of the ground",
    "height": "height of the ground above the WGS 84 ellipsoid",
    **{f"antenna_{axis}": f"the antenna's {axis}, from the scene's centre" for axis in "xyz"},
    **dict.fromkeys(GROUND_DIMS, "distance from the scene's centre"),
    "reference_range": "range at which a target's phase history is constant",
    "frequency": "transmitted frequency",
    "phase_error": "phase of each pulse, as estimated and removed",
    "background": "the threshold at which a magnitude prior has its usual strength",
    "speckle_looks": "equivalent number of looks of the image's speckle",
    "speckle_band": "share of the sampling rate that its spectrum fills, along line and along pixel",
    "speckle_window": "Hamming coefficient that best fits that spectrum",
    "speckle_centre": "centre of that spectrum in cycles a sample; NaN if it varies, or is lost by detection",
    CODES: "coded tiles",
    QUANTISATION: "share of the power that quantising lost",
    INTERFERENCE: "flags that say what was taken out of each pulse as interference",
    "coverage": "share of the aperture and pulse that was measured",
    "atoms": "blocks of unit norm",
    "channel": "index into channel_offsets",
    "channel_gain_db": "gain of each channel over the first, as estimated and removed",
    "channel_phase_deg": "phase of each channel after the first's, as estimated and removed",
    "fitted_antenna_length": "length whose beam best fits the Doppler spectrum",
    "doppler_spectrum": "share of the echoes' power at each 1/64 of the PRF, within two PRFs of the centroid",
    "fitted_doppler_bandwidth": "band about the centroid that the echoes fill, up to the PRF",
    "gap_margin": "samples left out on each side of a transmit gap",
    "tile_iterations": "iterations spent on each tile",
    "tile_converged": "whether each tile met the tolerance",
    "burst": "number of the burst that the line is from",
    "steering_time": "time of the pulse after that at which its burst's beam is not steered",
    "burst_number": "number of the burst",
    "burst_time": "time at which the burst's beam is not steered",
    "burst_centroid": "Doppler centroid of the image at burst_time",
    "centroid_rate": "rate at which the image's Doppler centroid rises with azimuth_time",
    "fm_rate": "azimuth FM rate",
    "azimuth_time": "time of the pulse, or of closest approach",
    "slant_range_time": "two-way time from the start of the pulse",
}
_UNITS = {
    "slant_range_time": "s",
    "tie_slant_range_time": "s",
    "centroid_slant_range_time": "s",
    "processed_centroid": "Hz",
    "incidence_angle": "degree",
    **{f"orbit_{axis}": "m" for axis in "xyz"},
    **{f"orbit_v{axis}": "m s-1" for axis in "xyz"},
    "latitude": "degrees_north",
    "longitude": "degrees_east",
    "height": "m",
    **dict.fromkeys((*TRACK, *GROUND_DIMS), "m"),
    "frequency": "Hz",
    "steering_time": "s",
    "burst_centroid": "Hz",
    "centroid_rate": "Hz s-1",
    "fm_rate": "Hz s-1",
    "fitted_doppler_bandwidth": "Hz",
    "phase_error": "rad",
    "channel_gain_db": "dB",
    "channel_phase_deg": "degree",
    "fitted_antenna_length": "m",
}


def make_variable(name: str, dims: tuple[str, ...], data: Any) -> xr.Variable:
    """Return a variable with the long name and the units that belong to its name."""
    units = {"units": _UNITS[name]} if name in _UNITS else {}
    return xr.Variable(dims, data, {"long_name": _LONG_NAMES[name], **units})


def is_estimate(name: object, item: xr.Variable) -> bool:
    """Whether a variable is one of `ESTIMATES`, and comes from a single task."""
    return ESTIMATES.get(str(name)) == item.dims and all(len(sizes) == 1 for sizes in item.chunks or ())


def sample_dims(ndim: int) -> tuple[str, ...]:
    return CHANNEL_DIMS[-ndim:]


def version_stamp() -> dict[str, Any]:
    """Return the attributes that say which bigsar, and which format, made a Dataset."""
    return {"bigsar_version": __version__, "bigsar_format": FORMAT}


def name_of(dataset: xr.Dataset) -> str:
    """Return what messages call a Dataset: its file or store, if it has one."""
    return str(dataset.encoding.get("source", "the dataset"))


def keep_source_name(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Give `result` the name of the file or store behind `source`, and nothing else of its encoding."""
    result.encoding = {key: value for key, value in source.encoding.items() if key == "source"}
    return result
