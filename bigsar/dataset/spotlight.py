"""Spotlight phase history and its image as Datasets."""

from typing import Any

import numpy as np
import xarray as xr

from bigsar.dataset.variables import DIMS, GROUND_DIMS, TRACK, make_variable, version_stamp
from bigsar.errors import BigsarError
from bigsar.geometry.spotlight import Aperture


def is_phase_history(raw: xr.Dataset) -> bool:
    """Whether a Dataset holds echoes with any of the coordinates of a spotlight collection."""
    return "echo" in raw and any(name in raw.variables for name in ("frequency", *TRACK))


def spotlight_dataset(echo: Any, aperture: Aperture) -> xr.Dataset:
    """Give phase history of shape (pulse, frequency) the coordinates of its aperture."""
    track = zip(TRACK, [*aperture.antenna.T, aperture.reference], strict=True)
    coordinates = {name: make_variable(name, DIMS[:1], values) for name, values in track}
    coordinates["frequency"] = make_variable("frequency", DIMS[1:], aperture.frequency)
    return xr.Dataset({"echo": make_variable("echo", DIMS, echo)}, coordinates, version_stamp())


def aperture_of(raw: xr.Dataset) -> Aperture:
    """Read and check the antenna's track and the frequencies."""
    for name, dims in {"echo": DIMS, "frequency": DIMS[1:], **dict.fromkeys(TRACK, DIMS[:1])}.items():
        if name not in raw.variables or raw[name].dims != dims:
            raise BigsarError(f"spotlight phase history needs {name} along {' and '.join(dims)}; add it")
    *antenna, reference = (raw[name].values.astype(float) for name in TRACK)
    return Aperture.of(np.stack(antenna, axis=-1), reference, raw["frequency"].values.astype(float))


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
