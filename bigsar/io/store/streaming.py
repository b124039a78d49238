"""Which variables the workers write block by block, and which the client writes with the metadata."""

import uuid
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.dataset.variables import CHANNEL_DIMS, CODES, DIMS, SAMPLE_DIMS, is_estimate, version_stamp
from bigsar.errors import BigsarError
from bigsar.io.schema import JOB
from bigsar.io.store.chunks import common_lines, is_even
from bigsar.limits import check_extent

# A variable above this size is streamed whatever its shape.
_LARGE_BYTES = 16_000_000
# One that has no dask blocks gets blocks of about this size.
_BLOCK_BYTES = 64_000_000


def is_large(item: xr.Variable) -> bool:
    """An index is in memory already, and xarray cannot hold it in blocks."""
    return item.nbytes > _LARGE_BYTES and not isinstance(item, xr.IndexVariable)


def with_files_in_blocks(dataset: xr.Dataset) -> xr.Dataset:
    """Give dask arrays to the large variables that xarray has opened without dask, and would load whole."""
    dataset = dataset.copy()
    for item in dataset.variables.values():
        if item.chunks is None and not item._in_memory and is_large(item):
            item.data = _in_blocks(item)
    return dataset


def _in_blocks(item: xr.Variable) -> da.Array:
    if item.ndim == 2 or item.dims == CHANNEL_DIMS:
        chunks: Any = (2048,) * item.ndim
    else:
        chunks = da.core.normalize_chunks("auto", item.shape, _BLOCK_BYTES, item.dtype)
    return item.chunk(dict(zip(item.dims, chunks, strict=True)), name=uuid.uuid4().hex).data


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy in which only the estimates and the variables to be streamed are lazy, in even blocks."""
    dataset = dataset.drop_encoding().assign_attrs(version_stamp())
    for name, item in dataset.variables.items():
        if 0 in item.shape:
            raise BigsarError(f"{name} is empty, with shape {item.shape}; check the selection")
        if str(name) == JOB:
            raise BigsarError(f"a store keeps the name {name} for itself; rename that variable")
        if _is_streamed(item, name in dataset.coords):
            _prepare(str(name), item)
        elif not is_estimate(name, item):
            item.load()
    return dataset


def _is_streamed(item: xr.Variable, is_coordinate: bool) -> bool:
    """Whether the workers write this variable. Text never is, since zarr v3 has no fixed layout for it."""
    if item.dtype.kind not in "biufc":
        return item.dtype.kind in "mM" and is_large(item)
    if item.ndim == 2 and not is_coordinate:
        return True
    return item.dims == CHANNEL_DIMS or (item.ndim > 1 and item.chunks is not None) or is_large(item)


def _prepare(name: str, item: xr.Variable) -> None:
    """Give a variable the type in which it is stored, in dask blocks that chunks can divide."""
    if item.dims in SAMPLE_DIMS:
        check_extent(name, item.shape)
    if item.chunks is None:
        item.data = _in_blocks(item)
    if item.dtype.kind in "mM":
        numbers = xr.conventions.encode_cf_variable(item)
        item.data, item.attrs = numbers.data, numbers.attrs
    data = item.data.rechunk((1, -1)) if name == CODES else item.data
    in_bursts = item.dims == DIMS and common_lines(data.chunks[0])
    if not all(map(is_even, data.chunks[1:] if in_bursts else data.chunks)):
        data = data.rechunk(data.chunksize)
    is_samples = name in ("echo", "image", "sparse") and item.dims in SAMPLE_DIMS
    item.data = data.astype(np.complex64) if is_samples and data.dtype.kind == "c" else data
