"""Writing Datasets as zarr v3 stores, one task a block."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import get_scheduler
from dask.core import reverse_dict
from dask.optimization import cull
from dask.task_spec import DataNode, List, Task, TaskRef

from bigsar.arrays import MISSING, Box
from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.chunks import Layout, chunk_shape, compressors
from bigsar.io.destination import Destination
from bigsar.io.readers import paths_read

Graph = dict[Any, Any]
Run = Callable[[Graph, list[Any], str], list[Any]]
"""Computes the keys of a graph. The text says what they are, for a progress display."""

SEAL = "job"
"""A group whose presence says that every chunk was written. Copies made with xarray leave it behind."""


def write(dataset: xr.Dataset, dest: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Compute `dataset` on the active dask scheduler, and store it at `dest`.

    An existing store is replaced only with `overwrite`, and only once the new one is complete.
    The dataset's own source is never replaced, nor anything that is not a bigsar store.
    """
    write_with(_run_on_active_scheduler, dataset, dest, overwrite)


def _run_on_active_scheduler(graph: Graph, keys: list[Any], stage: str) -> list[Any]:
    return list(get_scheduler(cls=da.Array)(graph, keys))


def sources_of(dataset: xr.Dataset) -> set[Path]:
    encodings = [dataset.encoding, *(item.encoding for item in dataset.variables.values())]
    named = [encoding.get("source") for encoding in encodings]
    graph = dict(dataset.__dask_graph__() or {})
    return paths_read(graph) | {Path(name).resolve() for name in named if isinstance(name, str)}


def write_with(run: Run, dataset: xr.Dataset, dest: str | os.PathLike[str], overwrite: bool) -> None:
    if not isinstance(dataset, xr.Dataset):
        raise BigsarError(f"write takes a Dataset, not {type(dataset).__name__}")
    schema.check_readable(dataset.attrs, "the dataset")
    destination = Destination.claim(dest, overwrite, sources_of(dataset))
    dataset = _regular(dataset)
    graph = dict(dataset.__dask_graph__() or {})

    # Everything else waits for λ, and the store should record it from the start.
    if "threshold" in dataset.data_vars and dataset["threshold"].ndim == 0:
        threshold = dataset["threshold"].data
        if isinstance(threshold, da.Array):
            key = (threshold.name,)
            [threshold] = run(cull(graph, [key])[0], [key], "choosing the threshold")
            graph[key] = DataNode(key, threshold)
        dataset["threshold"] = dataset["threshold"].copy(data=np.asarray(threshold))
        dataset.attrs["threshold"] = float(threshold)

    destination.prepare()
    layouts = _create(dataset, destination.work)
    keys = _add_writers(graph, {layouts[name]: dataset[name].data for name in layouts})
    if keys:
        run(_fused(graph, keys), keys, "writing")
    _finish(destination.work)
    destination.commit()


def _regular(dataset: xr.Dataset) -> xr.Dataset:
    """A copy in which only numeric matrices are lazy, in blocks of one shape."""
    dataset = dataset.drop_encoding().assign_attrs(schema.stamp())
    for name, item in dataset.variables.items():
        if 0 in item.shape:
            raise BigsarError(f"{name} is empty, with shape {item.shape}; check the selection")
        if item.ndim == 2 and item.dtype.kind in "biufc":
            data = item.data if item.chunks else da.from_array(item.values, chunks=2048, name=False)
            if any(len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] for sizes in data.chunks):
                data = data.rechunk(data.chunksize)
            item.data = (
                data.astype(np.complex64)
                if name in ("echo", "image", "sparse") and data.dtype.kind == "c"
                else data
            )
        elif name != "threshold":
            item.load()
    return dataset


def _create(dataset: xr.Dataset, path: Path) -> dict[Any, Layout]:
    """Write the metadata and the small variables, marked as unfinished."""
    encoding: dict[Any, dict[str, Any]] = {}
    for name, item in dataset.variables.items():
        encoding[name] = {"compressors": compressors(str(name), item.dtype)}
        if item.chunks:
            encoding[name]["chunks"] = chunk_shape(item.data.shape, item.data.chunksize)
            if item.dtype.kind in "fc":  # A chunk never written must not read as valid zeros.
                encoding[name] |= {
                    "fill_value": MISSING if item.dtype.kind == "c" else np.nan,
                    "_FillValue": None,
                }
    dataset.assign_attrs(bigsar_unfinished=True).to_zarr(
        path, mode="a", zarr_format=3, consolidated=False, compute=False, encoding=encoding
    )
    group = zarr.open_group(path, mode="r")
    layouts = {}
    for name, item in dataset.variables.items():
        if item.chunks and isinstance(array := group[str(name)], zarr.Array):
            layout = Layout.of(path / str(name), array)
            assert layout is not None
            layouts[name] = layout
    return layouts


def _finish(path: Path) -> None:
    group = zarr.open_group(path, mode="r+")
    group.create_group(SEAL)
    del group.attrs["bigsar_unfinished"]
    # Only now, because it would go stale. Without it xarray warns on opening.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(str(path))


def _add_writers(graph: Graph, arrays: dict[Layout, da.Array]) -> list[Any]:
    """Add one task for each block index, which writes that block of every array that has as many."""
    blocks = defaultdict(list)
    for layout, array in arrays.items():
        lines, pixels = (list(accumulate(sizes, initial=0)) for sizes in array.chunks)
        for i, j in np.ndindex(array.numblocks):
            box = Box(range(lines[i], lines[i + 1]), range(pixels[j], pixels[j + 1]))
            blocks[*array.numblocks, i, j].append(List(layout, box, TaskRef((array.name, i, j))))
    name = f"write-{os.urandom(16).hex()}"
    for index, parts in blocks.items():
        graph[name, *index] = Task((name, *index), _write_blocks, *parts)
    return [(name, *index) for index in blocks]


def _write_blocks(*parts: Iterable[Any]) -> None:
    for layout, box, values in parts:
        layout.write(box, values)


def _fused(graph: Graph, writers: list[Any]) -> Graph:
    """Merge each writer with the two levels of tasks that only it needs.

    A tile is then read, solved and written by one task, and its pixels never wait in a worker's
    memory or cross the network.
    """
    graph, dependencies = cull(graph, writers)
    dependents = reverse_dict(dependencies)
    for writer in writers:
        group, level = {writer}, {writer}
        for _ in range(2):
            needed = {key for task in level for key in dependencies[task]}
            level = {key for key in needed if isinstance(graph[key], Task) and dependents[key] <= group}
            group |= level
        graph[writer] = Task.fuse(*(graph.pop(key) for key in group), key=writer)
    return graph
