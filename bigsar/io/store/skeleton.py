"""All of a store except its large arrays, made in memory: the metadata and the small variables."""

import warnings
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from bigsar.arrays import MISSING
from bigsar.dataset.variables import CODES
from bigsar.io.schema import JOB, UNFINISHED
from bigsar.io.store.chunks import ChunkLayout, chunk_shape, compressors
from bigsar.storage.location import Location


class StoreSkeleton:
    """A store with its metadata and its small variables, but none of the chunks that workers write."""

    def __init__(self, dataset: xr.Dataset) -> None:
        """Lay out a dataset from `storable` whose estimates are known. It starts out marked as unfinished."""
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        outline = dataset.assign_attrs({UNFINISHED: True})
        self._large = [str(name) for name, item in outline.variables.items() if item.chunks]
        encoding: dict[Any, dict[str, Any]] = {}
        for name, item in outline.variables.items():
            encoding[name] = {"compressors": compressors(str(name), item.dtype)}
            if item.chunks:
                block = item.data.chunksize  # A packet of codes is read whole, so it is one chunk.
                encoding[name]["chunks"] = (
                    block if name == CODES else chunk_shape(item.shape, block, item.dims)
                )
                item.data = da.empty(item.shape, dtype=item.dtype, chunks=-1)
                if item.dtype.kind in "fc":  # A chunk never written must not read as valid zeros.
                    fill = MISSING if item.dtype.kind == "c" else np.nan
                    encoding[name] |= {"fill_value": fill, "_FillValue": None}
        outline.to_zarr(self._store, zarr_format=3, consolidated=False, compute=False, encoding=encoding)  # type: ignore[call-overload]
        self._root = zarr.open_group(self._store, mode="r+")
        self._root.create_group(JOB)

    def layouts(self, store: Location) -> dict[str, ChunkLayout]:
        arrays = dict(self._root.arrays())
        return {
            name: layout for name in self._large if (layout := ChunkLayout.of(store / name, arrays[name]))
        }

    def seal(self, crc_sums: dict[str, int]) -> None:
        """Mark the store as finished, and record the CRC sum of each streamed array."""
        self._root[JOB].attrs["tallies"] = {name: f"{crc_sums[name]:x}" for name in sorted(crc_sums)}
        del self._root.attrs[UNFINISHED]

    def objects(self) -> dict[str, bytes]:
        # Consolidated, or xarray would warn. It cannot go stale: one write replaces it with the root's state.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(self._store)
        return {key: value.to_bytes() for key, value in self._objects.items()}
