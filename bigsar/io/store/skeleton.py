"""All of a store except its large arrays, made in memory: the metadata and the small variables."""

import warnings
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from bigsar.arrays import MISSING
from bigsar.dataset.variables import CODES, version_stamp
from bigsar.io.schema import DIGEST, JOB, PARTS, ROOT, UNFINISHED, key_in
from bigsar.io.store.chunks import ChunkLayout, chunk_of_blocks, compressors
from bigsar.storage.location import Location


class StoreSkeleton:
    """A store with its metadata and its small variables, but none of the chunks that workers write."""

    def __init__(self, dataset: xr.Dataset, part: str = "") -> None:
        """Lay out a dataset from `storable` whose estimates are known. It starts out marked as unfinished.

        One that is a `part` of a larger store records its name there.
        """
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        outline = dataset.assign_attrs({UNFINISHED: True})
        self._large = [str(name) for name, item in outline.variables.items() if item.chunks]
        encoding: dict[Any, dict[str, Any]] = {}
        for name, item in outline.variables.items():
            encoding[name] = {"compressors": compressors(str(name), item.dtype)}
            # A key that may not list cannot tell a chunk that was left out from one that it may not read.
            encoding[name]["write_empty_chunks"] = True
            if item.chunks:
                # A packet of codes is read whole, so it is one chunk.
                chunk = item.data.chunksize if name == CODES else chunk_of_blocks(item.chunks, item.dims)
                encoding[name]["chunks"] = chunk
                item.data = da.empty(item.shape, dtype=item.dtype, chunks=-1)
                if item.dtype.kind in "fc":  # A chunk never written must not read as valid zeros.
                    fill = MISSING if item.dtype.kind == "c" else np.nan
                    encoding[name] |= {"fill_value": fill, "_FillValue": None}
        outline.to_zarr(self._store, zarr_format=3, consolidated=False, compute=False, encoding=encoding)  # type: ignore[call-overload]
        self._root = zarr.open_group(self._store, mode="r+")
        self._root.create_group(JOB, attributes={"part": part} if part else {})

    def layouts(self, store: Location) -> dict[str, ChunkLayout]:
        arrays = dict(self._root.arrays())
        return {
            name: layout for name in self._large if (layout := ChunkLayout.of(store / name, arrays[name]))
        }

    def seal(self, crc_sums: dict[str, int], job: str | None) -> None:
        """Mark the store as finished, and record each streamed array's CRC sum, and any digest of its job."""
        self._root[JOB].attrs.update({DIGEST: job} if job else {})
        self._root[JOB].attrs["tallies"] = {name: f"{crc_sums[name]:x}" for name in sorted(crc_sums)}
        del self._root.attrs[UNFINISHED]

    def objects(self) -> dict[str, bytes]:
        return _consolidated(self._objects)


def _consolidated(objects: dict[str, Any]) -> dict[str, bytes]:
    # Or xarray would warn. It cannot go stale: one write replaces it with the root's state.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(MemoryStore(objects))
    return {key: value.to_bytes() for key, value in objects.items()}


class TreeSkeleton:
    """The same for the parts of a result. Each group is a whole store, and a lone part is the root itself."""

    def __init__(self, parts: Mapping[str, xr.Dataset], attributes: Mapping[str, dict[str, Any]]) -> None:
        """`attributes` are those of the groups above the parts, by their names."""
        self._parts = {name: StoreSkeleton(dataset, name) for name, dataset in parts.items()}
        self._attributes, self._state = attributes, {UNFINISHED: True}

    def layouts(self, store: Location) -> dict[str, dict[str, ChunkLayout]]:
        """Those of each part."""
        return {name: part.layouts(store / name if name else store) for name, part in self._parts.items()}

    def seal(self, crc_sums: dict[str, int], job: str | None) -> None:
        """`crc_sums` go by each array's key in the store."""
        for name, part in self._parts.items():
            places = ((key.rpartition("/"), value) for key, value in crc_sums.items())
            part.seal({array: value for (group, _, array), value in places if group == name}, job)
        self._state = {}

    def objects(self) -> list[dict[str, bytes]]:
        """The files, in batches to be stored in turn. Each state comes after all that it vouches for."""
        files = {
            key_in(name, key): data
            for name, part in self._parts.items()
            for key, data in part.objects().items()
        }
        states = {key: files.pop(key) for key in (key_in(name, ROOT) for name in self._parts)}
        if "" in self._parts:
            return [files, states]
        # The root's summary leaves out the groups' books, so that xarray shows no nodes for them.
        shown = {key: data for key, data in (files | states).items() if key.split("/")[-2] != JOB}
        held: dict[str, Any] = {key: cpu.Buffer.from_bytes(data) for key, data in shown.items()}
        above = {
            name.rsplit("/", depth)[0] for name in self._parts for depth in range(1, name.count("/") + 1)
        }
        own = dict(self._attributes.get("", {})) | version_stamp() | {PARTS: list(self._parts)} | self._state
        root = zarr.create_group(MemoryStore(held), attributes=own)
        for name in sorted(above):
            root.create_group(name, attributes=self._attributes.get(name, {}))
        groups = {key: data for key, data in _consolidated(held).items() if key not in shown}
        last = {ROOT: groups.pop(ROOT)}
        return [files | groups, states, last]
