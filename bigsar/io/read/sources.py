"""Opening any source as a lazy Dataset."""

import os
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.dataset.spotlight import is_phase_history, with_line_dims
from bigsar.dataset.stripmap import radar_attributes
from bigsar.dataset.variables import (
    CHANNEL_DIMS,
    CODES,
    DIMS,
    make_variable,
    name_of,
    sample_dims,
    version_stamp,
)
from bigsar.errors import BigsarError
from bigsar.io.config.text import Settings, read_settings
from bigsar.io.read.array_files import ArrayReader, is_paired, open_flat, sample_shape, sample_type
from bigsar.io.read.coded import decoded
from bigsar.io.read.corrections import without_bias, without_interference
from bigsar.io.read.formats import open_path
from bigsar.io.read.missions.gotcha import join_collection
from bigsar.io.read.parameters import described_radar, with_orbit_file, with_parameters
from bigsar.io.read.request import ReadRequest
from bigsar.io.reader import Reader, lazy, reader_of, readers_in
from bigsar.io.schema import check_readable
from bigsar.storage import locate
from bigsar.storage.location import Location

Source = xr.Dataset | xr.DataArray | np.ndarray | da.Array | str | os.PathLike[str] | Sequence[Any]
"""A list holds the parts of one spotlight collection."""

_ALSO_KNOWN = {
    "azimuth_time": "line",
    "slant_range_time": "pixel",
    "ground_range": "pixel",
    "y": "line",
    "x": "pixel",
}
# Opening looks at no more samples than this, and at none in a bucket. `write` looks at the rest.
_FIRST_LOOK = 20_000_000


def open(
    source: Source,
    params: Settings | None = None,
    *,
    variable: str | None = None,
    lines: slice | None = None,
    remove_bias: bool = False,
    remove_interference: bool = False,
    orbit: str | os.PathLike[str] | None = None,
    flat: tuple[object, object, object, object] | None = None,
) -> xr.Dataset:
    """As `bigsar.open`, except that it estimates no centroid. `flat` describes a flat binary file."""
    ends = (lines.start, lines.stop) if isinstance(lines, slice) and lines.step in (None, 1) else [lines]
    if not all(end is None or (isinstance(end, Integral) and len(ends) == 2) for end in ends):
        raise BigsarError(f"lines must be a slice of whole numbers, like slice(0, 5000), not {lines!r}")
    request, cropped = ReadRequest(variable, lines, {} if params is None else read_settings(params)[0]), False
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, list | tuple) and source:
        parts = [open(part, variable=variable) for part in source]
        dataset = join_collection(parts, [name_of(part) for part in parts])
    elif isinstance(source, str | os.PathLike):
        path = locate(source)
        found, cropped = (open_flat(path, *flat), False) if flat else open_path(path, request)
        dataset = _bare(lazy(found)) if isinstance(found, Reader) else found
        dataset.encoding["source"] = str(path)
    elif isinstance(source, xr.Dataset) and "measurement" in source and "image" not in source:
        dataset = _from_data_array(source["measurement"])  # xarray-sentinel's
    elif isinstance(source, xr.Dataset):
        check_readable(source.attrs, "the dataset")
        dataset = source.copy()
    elif isinstance(source, xr.DataArray):
        dataset = _from_data_array(source)
    elif isinstance(source, np.ndarray | da.Array):
        dataset = _bare(_as_samples(source))
    else:
        raise BigsarError(f"cannot open a {type(source).__name__}; give a path, a Dataset or an array")

    if CODES in dataset:
        dataset = decoded(dataset, name_of(dataset))
    if (params is not None or orbit is not None) and is_phase_history(dataset):
        flag = "--orbit" if params is None else "--params"
        raise BigsarError(
            f"{name_of(dataset)} is spotlight phase history, which has its own geometry; leave out {flag}"
        )
    if params is not None and "echo" not in dataset:
        if "image" not in dataset or radar_attributes(dataset):
            raise BigsarError(f"{name_of(dataset)} holds no raw echoes for radar parameters to describe")
        dataset["echo"] = make_variable("echo", sample_dims(dataset["image"].ndim), dataset["image"].data)
        del dataset["image"]
    if "echo" in dataset:
        dataset["echo"] = _lazy(dataset["echo"].variable, "echo")
        if dataset["echo"].dtype.kind != "c":
            raise BigsarError(
                f"{name_of(dataset)} is real-valued; echoes must be complex, or I and Q on a last axis of 2"
            )
        if (reader := reader_of(dataset["echo"].data)) and not (reader.path and reader.path.remote):
            reader.check_measured(_FIRST_LOOK)
        if remove_bias:
            dataset = without_bias(dataset)
        if params is not None:
            dataset = with_parameters(dataset, params, orbit)
        if remove_interference:
            dataset = without_interference(dataset)
    elif remove_bias or remove_interference:
        raise BigsarError(
            f"bias and interference are removed from echoes; describe {name_of(dataset)} with --params"
        )
    elif "image" in dataset and "channel" in dataset["image"].dims:
        raise BigsarError(
            f"{name_of(dataset)} has shape {dataset['image'].shape}, so it holds the echoes of several "
            "channels; describe them with --params, and their channel_offsets"
        )
    if orbit is not None and params is None:
        dataset = with_orbit_file(dataset, orbit)
    return dataset if cropped else request.cropped(name_of(dataset), dataset)


def open_image(source: Source, params: Settings | None = None, variable: str | None = None) -> xr.Dataset:
    """A source that must hold an image. `variable` takes the place of `image`, and `params` describe it.

    The y and x of a spotlight image become its lines and pixels, and stay as their coordinates.
    """
    dataset = with_line_dims(open(source, variable=variable))
    name = variable if variable and variable in dataset else "image"
    if name == "echo" or name not in dataset:
        raise BigsarError(f"{name_of(dataset)} holds no image; if it holds raw echoes, focus them first")
    dataset["image"] = _lazy(dataset[name].variable, name)
    if params is not None:
        dataset.attrs |= described_radar(dataset, params).to_mapping()
    return dataset


def sources_read(dataset: xr.Dataset) -> set[Location]:
    """Return the files and stores that computing the Dataset would read."""
    return {reader.path for reader in readers_in(dataset.__dask_graph__() or {}) if reader.path}


def _bare(samples: da.Array) -> xr.Dataset:
    return xr.Dataset(
        {"image": make_variable("image", sample_dims(samples.ndim), samples)}, attrs=version_stamp()
    )


def _as_samples(array: Any) -> da.Array:
    if not isinstance(array, da.Array):
        return lazy(ArrayReader(array))
    sample_shape("the array", array)
    return (array[..., 0] + 1j * array[..., 1] if is_paired(array) else array).astype(sample_type(array))


def _lazy(item: xr.Variable, name: str) -> xr.Variable:
    dims = CHANNEL_DIMS if name == "echo" and item.dtype.kind == "c" and item.ndim == 3 else DIMS
    if set(item.dims) != set(dims):
        raise BigsarError(f"{name} has the dimensions {item.dims}; it needs {', '.join(dims)}")
    item = item if item.dims == dims else item.transpose(*dims)
    sample_shape(name, item)
    return xr.Variable(dims, _as_samples(item.data if item.chunks else item), item.attrs, item.encoding)


def _from_data_array(array: xr.DataArray) -> xr.Dataset:
    """Take a DataArray as an image.

    It keeps its coordinates if it has our or xarray-sentinel's dimensions.
    """
    array = array.squeeze("band", drop=True) if array.sizes.get("band") == 1 else array
    array = array.swap_dims({dim: _ALSO_KNOWN[str(dim)] for dim in array.dims if dim in _ALSO_KNOWN})
    named = set(array.dims) - {"channel"} == set(DIMS)
    array = array.transpose(..., *DIMS) if named else array
    dataset = _bare(_as_samples(array.data if array.chunks else array.variable))
    return dataset.assign_coords(array.coords) if named else dataset
