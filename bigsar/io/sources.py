"""Opening any source as a lazy Dataset."""

import os
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from bigsar.arrays import Box
from bigsar.errors import BigsarError, check_keys
from bigsar.io import schema
from bigsar.io.array_files import (
    ArrayReader,
    open_array_file,
    pick_variable,
    reading,
    sample_shape,
    sample_type,
)
from bigsar.io.chunks import ChunkReader, Layout
from bigsar.io.destination import local_path
from bigsar.io.readers import GainReader, Reader, lazy, reader_node
from bigsar.io.store import SEAL
from bigsar.io.text import Settings, read_line_gain, read_settings
from bigsar.radar import KEYS, Radar

Source = xr.Dataset | xr.DataArray | np.ndarray | da.Array | str | os.PathLike[str]

# The keys that each coordinate is made from.
_TIMING = {
    "azimuth_time": ("start_time", "prf"),
    "slant_range_time": ("first_sample_time", "range_sampling_rate"),
}


def open(source: Source, params: Settings | None = None, *, variable: str | None = None) -> xr.Dataset:
    """Open a zarr store, a .npy, .npz or .mat file, or an array, as a lazy Dataset.

    An array holds complex values as (line, pixel), or I and Q on a last axis of 2. With `params`, a
    radar.toml or its keys as a mapping, it is taken as echoes; without, as an image. For a store,
    `params` overrides the stored values. `variable` picks one array where a file has several.
    """
    if isinstance(source, xr.Dataset):
        schema.check_readable(source.attrs, "the dataset")
        dataset = source.copy()
    elif isinstance(source, str | os.PathLike):
        dataset = _open_path(local_path(source), variable)
    elif isinstance(source, xr.DataArray):
        named = set(source.dims) == set(schema.DIMS)
        source = source.transpose(*schema.DIMS) if named else source
        dataset = _bare(_as_samples(source.data if source.chunks else source.variable))
        if named:
            dataset = dataset.assign_coords(source.coords)
    elif isinstance(source, np.ndarray | da.Array):
        dataset = _bare(_as_samples(source))
    else:
        raise BigsarError(f"cannot open a {type(source).__name__}; give a path, a Dataset or an array")

    if params is not None and "echo" not in dataset:
        if "image" not in dataset or schema.radar_attributes(dataset):
            raise BigsarError(f"{name_of(dataset)} holds no raw echoes for radar parameters to describe")
        dataset["echo"] = schema.variable("echo", schema.DIMS, dataset["image"].data)
        del dataset["image"]
    if "echo" in dataset:
        dataset["echo"] = _lazy(dataset["echo"].variable, "echo")
        if dataset["echo"].dtype.kind != "c":
            raise BigsarError(
                f"{name_of(dataset)} is real-valued; echoes must be complex, or I and Q on a last axis of 2"
            )
        if params is not None:
            dataset = _with_params(dataset, params)
        if reader := _reader(dataset["echo"].data):
            reader.check_measured()
    return dataset


def open_raw(source: Source) -> tuple[xr.Dataset, Radar]:
    """A source that must hold echoes and their radar parameters."""
    raw = open(source)
    if not schema.radar_attributes(raw):
        raise BigsarError(f"{name_of(raw)} has no radar parameters; describe it with --params radar.toml")
    if "echo" not in raw:
        raise BigsarError(f"{name_of(raw)} holds an image, not raw echoes; give the echoes it was made from")
    return raw, schema.radar_of(raw)


def open_image(source: Source, params: Settings | None = None, variable: str | None = None) -> xr.Dataset:
    """A source that must hold an image. `variable` takes the place of `image`, and `params` describe it."""
    dataset = open(source, variable=variable)
    name = variable if variable and variable in dataset else "image"
    if name == "echo" or name not in dataset:
        raise BigsarError(f"{name_of(dataset)} holds no image; if it holds raw echoes, focus them first")
    dataset["image"] = _lazy(dataset[name].variable, name)
    if params is not None:
        dataset.attrs |= _read_params(dataset, params)[0].to_mapping()
    return dataset


def name_of(dataset: xr.Dataset) -> str:
    return str(dataset.encoding.get("source", "the dataset"))


def _reader(array: da.Array) -> Reader | None:
    node = reader_node(array)
    return None if node is None else node.value


def _bare(samples: da.Array) -> xr.Dataset:
    return xr.Dataset({"image": schema.variable("image", schema.DIMS, samples)}, attrs=schema.stamp())


def _as_samples(array: Any) -> da.Array:
    if not isinstance(array, da.Array):
        return lazy(ArrayReader(array))
    sample_shape("the array", array.shape, array.dtype)
    return (array[..., 0] + 1j * array[..., 1] if array.ndim == 3 else array).astype(sample_type(array))


def _lazy(item: xr.Variable, name: str) -> xr.Variable:
    if set(item.dims) != set(schema.DIMS):
        raise BigsarError(f"{name} has the dimensions {item.dims}; it needs line and pixel")
    sample_shape(name, item.shape, item.dtype)
    item = item if item.dims == schema.DIMS else item.transpose(*schema.DIMS)
    return xr.Variable(
        schema.DIMS, _as_samples(item.data if item.chunks else item), item.attrs, item.encoding
    )


def _open_path(path: Path, variable: str | None) -> xr.Dataset:
    if not path.exists():
        raise BigsarError(f"{path} does not exist; check the path")
    dataset = _open_zarr(path, variable) if path.is_dir() else _bare(lazy(open_array_file(path, variable)))
    dataset.encoding["source"] = str(path)
    return dataset


def _open_zarr(path: Path, variable: str | None) -> xr.Dataset:
    if not any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
        raise BigsarError(f"{path} is a folder but not a zarr store; name a store or an array file")
    with reading(path):
        if isinstance(array := zarr.open(path, mode="r"), zarr.Array):
            return _bare(_foreign(array, path))
        root = zarr.open_group(path, mode="r", use_consolidated=False)
        schema.check_readable(root.attrs, path)
        arrays = dict(root.arrays())
        if "bigsar_format" not in root.attrs and not ("echo" in arrays and "prf" in root.attrs):
            return _bare(_foreign(arrays[pick_variable(path, arrays, variable)], path))
        dataset = xr.open_zarr(path, consolidated=False, chunks=None, decode_timedelta=False)
        for name, item in dataset.variables.items():
            array = arrays[str(name)]
            layout = Layout.of(path / str(name), array) if SEAL in root else None
            if layout:
                item.data = lazy(ChunkReader(layout, (array.shape[0], array.shape[1]), item.dtype))
            elif item.dims == schema.DIMS and item.dtype.kind == "c":
                item.data = _foreign(array, path)
            elif item.ndim < 2:
                item.load()
            else:
                item.data = item.chunk(array.chunks).data
    if variable is not None:
        pick_variable(path, dataset.data_vars, variable)
    return dataset.drop_encoding()


def _foreign(array: zarr.Array[Any], path: Path) -> da.Array:
    reader = ArrayReader(array, path)
    reader.grain = array.chunks[0], array.chunks[1]
    return lazy(reader)


def _read_params(dataset: xr.Dataset, params: Settings) -> tuple[Radar, dict[str, Any], Path]:
    """The dataset's radar with `params` in force; the keys given; and the folder of their file."""
    given, folder = read_settings(params)
    try:
        check_keys(given, [*KEYS, "line_gain_db"])
        radar = Radar.from_mapping(
            schema.radar_attributes(dataset) | {k: given[k] for k in KEYS if k in given}
        )
    except BigsarError as error:
        named = isinstance(params, str | os.PathLike)
        raise BigsarError(f"{params}: {error}" if named else str(error)) from None
    return radar, given, folder


def _with_params(raw: xr.Dataset, params: Settings) -> xr.Dataset:
    radar, given, folder = _read_params(raw, params)
    stored, gain = schema.radar_attributes(raw), given.get("line_gain_db")
    echo = raw["echo"].data
    values = radar.to_mapping()
    for name, coordinate in schema.coordinates(radar, Box.at((0, 0), echo.shape)).items():
        # Repeating a stored value keeps the coordinate, which may be that of a crop.
        if name not in raw.variables or any(
            key in given and values[key] != stored.get(key) for key in _TIMING[name]
        ):
            raw.coords[name] = coordinate
    raw.attrs = {key: value for key, value in raw.attrs.items() if key not in KEYS} | values
    if gain is not None and not raw.attrs.get("line_gain_applied"):
        factors = read_line_gain(gain, folder, echo.shape[0])
        reader = _reader(echo)
        raw["echo"].data = (
            lazy(GainReader(reader, factors)) if reader else echo * factors.astype(np.float32)[:, None]
        )
        raw.attrs["line_gain_applied"] = True
    return raw
