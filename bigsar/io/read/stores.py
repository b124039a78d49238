"""Opening zarr stores: bigsar's own, and other programs'."""

import json
import math
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
import zarr

from bigsar.dataset.variables import CHANNEL_DIMS, SAMPLE_DIMS
from bigsar.errors import BigsarError
from bigsar.io.read.array_files import ZarrReader, is_paired, pick_variable
from bigsar.io.read.request import METADATA, Entry, Product, ReadRequest
from bigsar.io.read.stored_arrays import ChunkReader, StackReader
from bigsar.io.reader import Reader, lazy, reading
from bigsar.io.schema import JOB, PARTS, check_readable
from bigsar.io.store.chunks import ChunkLayout
from bigsar.io.store.streaming import is_large
from bigsar.limits import LARGEST_PIECE, MOST_LINES, MOST_SAMPLES, check_extent
from bigsar.storage.location import Location


def store_attributes(store: Location) -> dict[str, Any] | None:
    """The root attributes of one of bigsar's stores, or None for anything else."""
    try:
        attributes = json.loads((store / "zarr.json").contents() or b"")["attributes"]
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        return None
    return attributes if isinstance(attributes, dict) and "bigsar_format" in attributes else None


def read_store(entry: Entry, request: ReadRequest) -> xr.Dataset | Reader | Product | None:
    """A Dataset of bigsar's kind, or several in groups, or else the store's one array of samples."""
    if not set(METADATA) & set(entry.files):
        return None
    path, variable, store = entry.path, request.variable, entry.path.zarr_store()
    with reading(path):
        root = zarr.open(store, mode="r", use_consolidated=False)
        if isinstance(root, zarr.Array):
            return ZarrReader(_checked(root, path), path)
        check_readable(root.attrs, path)
        members = {} if PARTS in root.attrs else dict(root.members())
        arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
        if not arrays and (groups := _groups(root)):
            own = replace(request, variable=None) if request.names_parts(groups) else request
            return Product({name: partial(_read_group, path / name, own) for name in groups}, chosen=True)
        if "bigsar_format" not in root.attrs and not ("echo" in arrays and "prf" in root.attrs):
            return ZarrReader(_checked(arrays[pick_variable(path, arrays, variable)], path), path)
        sealed: Any = members[JOB].attrs.get("tallies", {}) if JOB in members else {}
        for name, array in arrays.items():
            _checked(array, path, _is_samples_or_coordinate(array, name in sealed))
        dataset = xr.open_zarr(store, consolidated=False, chunks=None, decode_timedelta=False)
        for name, item in dataset.variables.items():
            array = arrays[str(name)]
            if (
                name in sealed
                and item.dtype.kind in "biufc"
                and (layout := ChunkLayout.of(path / str(name), array))
            ):
                reader = ChunkReader if item.ndim == 2 or item.dims == CHANNEL_DIMS else StackReader
                item.data = lazy(reader(layout, array.shape, item.dtype, sealed[name]))
            elif item.dims in SAMPLE_DIMS and item.dtype.kind == "c":
                item.data = lazy(ZarrReader(array, path))
            elif (item.ndim < 2 and name not in sealed) or (
                name in dataset.coords and name not in sealed and not is_large(item)
            ):
                with reading(path / str(name)):
                    item.load()
            else:
                item.data = item.chunk(array.chunks).data
    if variable is not None and not request.is_own_polarisation(dataset):
        pick_variable(path, dataset.data_vars, variable)
    return dataset.drop_encoding()


def _groups(root: zarr.Group) -> list[str]:
    """The groups that hold parts: those that a store lists, or else those that a copy or a sub-swath has."""
    listed: Any = root.attrs.get(PARTS)
    if isinstance(listed, list) and all(
        isinstance(name, str) and ".." not in name.split("/") for name in listed
    ):
        return [name.strip("/") for name in listed]
    groups = ((name, item) for name, item in root.members(max_depth=1) if isinstance(item, zarr.Group))
    return [name for name, group in groups if "bigsar_format" in group.attrs]


def _read_group(path: Location, request: ReadRequest) -> xr.Dataset:
    if not isinstance(found := read_store(Entry(path), request), xr.Dataset):
        raise BigsarError(f"{path} is missing or damaged; restore it or write the store again")
    found.encoding["source"] = str(path)
    return found


def _dimension_names(array: zarr.Array[Any]) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return list(map(str, names)) if isinstance(names, list | tuple) else []


def _is_samples_or_coordinate(array: zarr.Array[Any], sealed: bool) -> bool:
    """Whether a Dataset's variable is read in whole lines, or whole. Any other is only read in blocks."""
    names = _dimension_names(array)
    if array.ndim < 2:
        return not sealed or array.path in names
    return not names or set(names) in map(set, SAMPLE_DIMS)


def _checked(array: zarr.Array[Any], path: Location, as_samples: bool = True) -> zarr.Array[Any]:
    """Refuse an array whose metadata claim more than could be read."""
    name, names = path / array.path, _dimension_names(array)
    if as_samples and array.ndim > 1:
        shape = array.shape[:-1] if is_paired(array) else array.shape
        if sorted(names) == list(CHANNEL_DIMS):
            shape = tuple(array.shape[names.index(dim)] for dim in CHANNEL_DIMS)
        check_extent(name, shape[-3:])
    elif (size := math.prod(array.shape)) > (most := MOST_LINES if as_samples else MOST_SAMPLES):
        raise BigsarError(f"{name} has {size:,} values, over {most:,}; check its zarr.json")
    if math.prod(array.chunks) * array.dtype.itemsize > LARGEST_PIECE:
        raise BigsarError(
            f"{name} has chunks of shape {array.chunks}, over 4 GiB each; store it in smaller ones"
        )
    return array
