"""Opening any source as a lazy Dataset."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store

from bigsar.dataset.maps import INTENSITY, is_map
from bigsar.dataset.parts import Parts, parts_of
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
from bigsar.io.read.conventions import asks_for, with_lines_in_place
from bigsar.io.read.corrections import without_bias, without_interference
from bigsar.io.read.formats import open_path
from bigsar.io.read.parameters import described_radar, with_orbit_file, with_parameters
from bigsar.io.read.parts import chosen_parts, joined, one_burst, with_changed_reference
from bigsar.io.read.request import Product, ReadRequest
from bigsar.io.read.zips import only_file, through_zip
from bigsar.io.reader import Reader, lazy, reader_of, readers_in
from bigsar.io.schema import check_readable
from bigsar.storage import locate
from bigsar.storage.location import Location

Source = (
    xr.Dataset
    | xr.DataTree
    | xr.DataArray
    | np.ndarray
    | da.Array
    | str
    | os.PathLike[str]
    | Sequence[Any]
    | Store
    | zarr.Group
    | zarr.Array
    | Mapping[str, bytes]
)
"""A list holds the frames of one pass, or the files of one spotlight collection."""

_ALSO_KNOWN = {
    "azimuth_time": "line",
    "slant_range_time": "pixel",
    "ground_range": "pixel",
    "y": "line",
    "x": "pixel",
}
# Opening looks at no more samples than this, and at none in a bucket. `write` looks at the rest.
_FIRST_LOOK = 20_000_000


def open(source: Source, *, variable: str | None = None) -> xr.Dataset:
    """A source that must be one Dataset."""
    return only_part(open_parts(source, variable=variable))


def only_part(parts: Parts) -> xr.Dataset:
    if len(parts) > 1:
        raise BigsarError(
            f"this takes one part, and the source has {', '.join(parts)}; "
            "choose one with --swath and --variable, or name its group"
        )
    return next(iter(parts.values()))


def open_parts(
    source: Source,
    params: Settings | None = None,
    *,
    variable: str | None = None,
    swath: str | None = None,
    burst: int | None = None,
    lines: slice | None = None,
    remove_bias: bool = False,
    remove_interference: bool = False,
    orbit: str | os.PathLike[str] | None = None,
    flat: tuple[object, object, object, object] | None = None,
) -> Parts:
    """As `bigsar.open`, except that it estimates no centroid. `flat` describes a flat binary file."""
    ends = (lines.start, lines.stop) if isinstance(lines, slice) and lines.step in (None, 1) else [lines]
    if not all(end is None or (isinstance(end, Integral) and len(ends) == 2) for end in ends):
        raise BigsarError(f"lines must be a slice of whole numbers, like slice(0, 5000), not {lines!r}")
    given = {} if params is None else read_settings(params)[0]
    request = ReadRequest(_as_text("variable", variable), lines, given, _as_text("swath", swath))
    found, name, cropped = _find(source, request, flat)

    def finished(dataset: xr.Dataset) -> xr.Dataset:
        dataset = _described(dataset, params, remove_bias, remove_interference, orbit)
        return dataset if cropped else request.cropped(name_of(dataset), dataset)

    if isinstance(found, Product):
        parts = chosen_parts(found, request.choose(name, found), finished)
    else:
        request.check_lone_part(found)
        # Echoes that are described or corrected anew no longer match those of their reference.
        anew = params is not None or remove_bias or remove_interference or orbit is not None
        parts = {"": finished(with_changed_reference(found, finished) if anew else found)}
    return parts if burst is None else {name: one_burst(part, burst) for name, part in parts.items()}


def _as_text(name: str, value: object) -> str | None:
    """Names as the command line lists them."""
    if value is None:
        return None
    if isinstance(value, str | Integral):
        return str(value)
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return ",".join(value)
    raise BigsarError(f"{name} must be a name, or a list of names, not {value!r}")


def _find(source: Source, request: ReadRequest, flat: Any = None) -> tuple[xr.Dataset | Product, str, bool]:
    """What a source holds, its name, and whether it has been cropped to the lines that were asked for."""
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if isinstance(source, list | tuple) and source:
        frames = [_find(frame, replace(request, lines=None)) for frame in source]
        return joined([found for found, _, _ in frames], _described), frames[0][1], False
    if not isinstance(
        source, str | os.PathLike | xr.Dataset | xr.DataTree | xr.DataArray | np.ndarray | da.Array
    ):
        from bigsar.storage.held import place_of

        source = place_of(source) or source
    if isinstance(source, str | os.PathLike):
        path = through_zip(locate(source))
        real = asks_for("video_offset", request.params)
        found, cropped = (
            (open_flat(only_file(path), *flat, real=real), False) if flat else open_path(path, request)
        )
        if isinstance(found, Product):
            parts = {name: partial(_named, part, str(path)) for name, part in found.parts.items()}
            return found._replace(parts=parts), str(path), cropped
        dataset = _bare(lazy(found)) if isinstance(found, Reader) else found
        dataset.encoding["source"] = str(path)
        return dataset, str(path), cropped
    if isinstance(source, xr.DataTree):
        if "" not in (held := parts_of(source)):
            return (
                Product({name: partial(_in_memory, part) for name, part in held.items()}, True),
                "the tree",
                False,
            )
        source = held[""]
    return (dataset := _in_memory(source)), name_of(dataset), False


def _named(opener: Callable[[], xr.Dataset], name: str) -> xr.Dataset:
    (dataset := opener()).encoding.setdefault("source", name)
    return dataset


def _in_memory(source: object) -> xr.Dataset:
    if isinstance(source, xr.Dataset) and "measurement" in source and "image" not in source:
        return _from_data_array(source["measurement"])  # xarray-sentinel's
    if isinstance(source, xr.Dataset):
        check_readable(source.attrs, "the dataset")
        return source.copy()
    if isinstance(source, xr.DataArray):
        return _from_data_array(source)
    if isinstance(source, np.ndarray | da.Array):
        return _bare(_as_samples(source))
    raise BigsarError(
        f"cannot open a {type(source).__name__}; give a path, a Dataset, an array, or a zarr store"
    )


def _described(
    dataset: xr.Dataset,
    params: Settings | None = None,
    remove_bias: bool = False,
    remove_interference: bool = False,
    orbit: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Decode and check one part, and put the user's parameters and corrections in force."""
    dataset = dataset.copy()
    if CODES in dataset:
        from bigsar.io.read.coded import decoded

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
        given = {} if params is None else read_settings(params)[0]
        if dataset["echo"].dtype.kind != "c" and not asks_for("video_offset", given):
            raise BigsarError(
                f"{name_of(dataset)} is real-valued; echoes must be complex, or I and Q on a last axis of 2. "
                "For offset video, give the key video_offset"
            )
        if (reader := reader_of(dataset["echo"].data)) and not (reader.path and reader.path.remote):
            reader.check_measured(_FIRST_LOOK)
        dataset = with_lines_in_place(dataset, given)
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
    return dataset


def open_image(source: Source, params: Settings | None = None, variable: str | None = None) -> xr.Dataset:
    """A source that must hold an image. `variable` takes the place of `image`, and `params` describe it.

    The y and x of a spotlight image become its lines and pixels, and stay as their coordinates.
    """
    return as_image(open(source, variable=variable), params, variable)


def as_image(dataset: xr.Dataset, params: Settings | None = None, variable: str | None = None) -> xr.Dataset:
    """The same for a part that has been opened. A map's intensities become amplitudes."""
    dataset = with_line_dims(dataset.copy())
    name = chosen_variable(dataset, variable)
    if name == "echo" or name not in dataset:
        raise BigsarError(f"{name_of(dataset)} holds no image; if it holds raw echoes, focus them first")
    dataset["image"] = _lazy(dataset[name].variable, name)
    if name == INTENSITY and is_map(dataset):
        dataset["image"] = make_variable("image", DIMS, da.sqrt(dataset["image"].data))
    if params is not None:
        dataset.attrs |= described_radar(dataset, params).to_mapping()
    return dataset


def as_layer(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """A map with one of its variables in the place of `image`. Flags keep their type."""
    dataset = with_line_dims(dataset.copy())
    item = dataset[name].variable
    is_flags = item.dtype.kind in "bu" and item.dtype.itemsize == 1 and item.dims == DIMS
    dataset["image"] = item.chunk() if is_flags else _lazy(item, name)
    return dataset


def chosen_variable(dataset: xr.Dataset, variable: str | None) -> str:
    """The variable that a verb is to take as the image. A `variable` that is none chose the part."""
    if variable and variable in dataset:
        return variable
    return INTENSITY if is_map(dataset) and "image" not in dataset and INTENSITY in dataset else "image"


def sources_read(dataset: xr.Dataset) -> set[Location]:
    """Return the files and stores that computing the Dataset would read."""
    return {path for reader in readers_in(dataset.__dask_graph__() or {}) for path in reader.paths}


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
    dataset = dataset.assign_coords(array.coords) if named else dataset
    return dataset.rename(image=INTENSITY) if array.name == INTENSITY and is_map(dataset) else dataset
