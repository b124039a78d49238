"""All of a store except its large arrays, made in memory: the metadata and the small variables."""

import warnings
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from bigsar.arrays import MISSING
from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.chunks import Layout, chunk_shape, compressors
from bigsar.limits import check_extent
from bigsar.storage.base import Location


def regular(dataset: xr.Dataset) -> xr.Dataset:
    """A copy in which only numeric matrices, echoes and estimates are lazy, in blocks of one shape."""
    dataset = dataset.drop_encoding().assign_attrs(schema.stamp())
    for name, item in dataset.variables.items():
        if 0 in item.shape:
            raise BigsarError(f"{name} is empty, with shape {item.shape}; check the selection")
        if str(name) == schema.JOB:
            raise BigsarError(f"a store keeps the name {name} for itself; rename that variable")
        large = item.ndim == 2 and (item.chunks or name not in dataset.coords)
        if (large or item.dims == schema.CHANNEL_DIMS) and item.dtype.kind in "biufc":
            if name != schema.CODES:
                check_extent(name, item.shape)
            data = item.data if item.chunks else da.from_array(item.values, chunks=2048, name=False)
            if name == schema.CODES:
                data = data.rechunk((1, -1))
            uneven = any(len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] for sizes in data.chunks)
            if uneven or data.numblocks[:-2] > (1,):
                data = data.rechunk((*data.shape[:-2], *data.chunksize[-2:]))
            item.data = (
                data.astype(np.complex64)
                if name in ("echo", "image", "sparse") and data.dtype.kind == "c"
                else data
            )
        elif not schema.is_estimate(name, item):
            item.load()
    return dataset


class Blueprint:
    def __init__(self, dataset: xr.Dataset) -> None:
        """Of a `regular` dataset whose estimates are known. It starts out marked as unfinished."""
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        outline = dataset.assign_attrs({schema.UNFINISHED: True})
        self._large = [str(name) for name, item in outline.variables.items() if item.chunks]
        encoding: dict[Any, dict[str, Any]] = {}
        for name, item in outline.variables.items():
            encoding[name] = {"compressors": compressors(str(name), item.dtype)}
            if item.chunks:
                chunk = chunk_shape(item.data.shape[-2:], item.data.chunksize[-2:])
                if name == schema.CODES:
                    chunk = 1, item.shape[1]
                encoding[name]["chunks"] = (1,) * (item.ndim - 2) + chunk
                item.data = da.empty(item.shape, dtype=item.dtype, chunks=-1)
                if item.dtype.kind in "fc":  # A chunk never written must not read as valid zeros.
                    fill = MISSING if item.dtype.kind == "c" else np.nan
                    encoding[name] |= {"fill_value": fill, "_FillValue": None}
        outline.to_zarr(self._store, zarr_format=3, consolidated=False, compute=False, encoding=encoding)  # type: ignore[call-overload]
        self._root = zarr.open_group(self._store, mode="r+")
        self._root.create_group(schema.JOB)

    def layouts(self, store: Location) -> dict[str, Layout]:
        arrays = dict(self._root.arrays())
        return {name: layout for name in self._large if (layout := Layout.of(store / name, arrays[name]))}

    def seal(self, tallies: dict[str, int]) -> None:
        """Mark it as finished."""
        self._root[schema.JOB].attrs["tallies"] = {name: f"{tallies[name]:x}" for name in sorted(tallies)}
        del self._root.attrs[schema.UNFINISHED]

    def objects(self) -> dict[str, bytes]:
        # Consolidated, or xarray would warn. It cannot go stale: one write replaces it with the root's state.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._store)
        return {key: value.to_bytes() for key, value in self._objects.items()}
