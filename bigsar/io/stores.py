"""Opening zarr stores: bigsar's own, and other programs'."""

import json
import math
from typing import Any

import xarray as xr
import zarr

from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.array_files import ZarrReader, is_paired, pick_variable
from bigsar.io.chunks import ChunkReader, Layout
from bigsar.io.readers import Reader, lazy, reading
from bigsar.limits import LARGEST_PIECE, MOST_LINES, check_extent
from bigsar.storage.base import Location

METADATA = ("zarr.json", ".zgroup", ".zarray")


def store_attributes(store: Location) -> dict[str, Any] | None:
    """The root attributes of one of bigsar's stores, or None for anything else."""
    try:
        attributes = json.loads((store / "zarr.json").contents() or b"")["attributes"]
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        return None
    return attributes if isinstance(attributes, dict) and "bigsar_format" in attributes else None


def open_store(path: Location, variable: str | None) -> xr.Dataset | Reader:
    """A Dataset of bigsar's kind, or else the store's one array of samples."""
    store = path.zarr_store()
    with reading(path):
        root = zarr.open(store, mode="r", use_consolidated=False)
        if isinstance(root, zarr.Array):
            return ZarrReader(_checked(root, path), path)
        schema.check_readable(root.attrs, path)
        members = dict(root.members())
        arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
        if "bigsar_format" not in root.attrs and not ("echo" in arrays and "prf" in root.attrs):
            return ZarrReader(_checked(arrays[pick_variable(path, arrays, variable)], path), path)
        for array in arrays.values():
            _checked(array, path)
        dataset = xr.open_zarr(store, consolidated=False, chunks=None, decode_timedelta=False)
        sealed: Any = members[schema.JOB].attrs.get("tallies", {}) if schema.JOB in members else {}
        for name, item in dataset.variables.items():
            array = arrays[str(name)]
            if name in sealed and (layout := Layout.of(path / str(name), array)):
                item.data = lazy(ChunkReader(layout, array.shape, item.dtype, sealed[name]))
            elif (
                item.dims in (schema.DIMS, schema.CHANNEL_DIMS, schema.GROUND_DIMS) and item.dtype.kind == "c"
            ):
                item.data = lazy(ZarrReader(array, path))
            elif item.ndim < 2 or (name in dataset.coords and item.size < 100_000):
                with reading(path / str(name)):
                    item.load()
            else:
                item.data = item.chunk(array.chunks).data
    if variable is not None:
        pick_variable(path, dataset.data_vars, variable)
    return dataset.drop_encoding()


def _checked(array: zarr.Array[Any], path: Location) -> zarr.Array[Any]:
    name = path / array.path
    if array.ndim > 1:
        shape = array.shape[:-1] if is_paired(array) else array.shape
        names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        if isinstance(names, list | tuple) and sorted(map(str, names)) == list(schema.CHANNEL_DIMS):
            shape = tuple(array.shape[names.index(dim)] for dim in schema.CHANNEL_DIMS)
        # A packet is longer than any line, and is bounded as a chunk.
        check_extent(name, (shape[0], 1) if array.path == schema.CODES else shape[-3:])
    elif math.prod(array.shape) > MOST_LINES:
        raise BigsarError(f"{name} has {array.shape[0]:,} values, over {MOST_LINES:,}; check its zarr.json")
    if math.prod(array.chunks) * array.dtype.itemsize > LARGEST_PIECE:
        raise BigsarError(
            f"{name} has chunks of shape {array.chunks}, over 4 GiB each; store it in smaller ones"
        )
    return array
