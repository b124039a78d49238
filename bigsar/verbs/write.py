"""Storing a Dataset."""

import os

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.jobs.stages import run_silently
from bigsar.jobs.writing import write_with
from bigsar.modes.table import self_contained


def write(
    dataset: xr.Dataset | xr.DataTree, dest: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Compute a Dataset or a DataTree on the active dask scheduler, and store it as zarr.

    If the same call was interrupted before, only the missing tiles are computed. The Dataset's own source is
    never replaced, nor is anything that is not a bigsar store.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataTree
        What to store. The workers write its lazy variables block by block, whatever their dimensions. Each
        part of a tree becomes a group, which is also a store of its own.
    dest : path or URL
        The folder of the store.
    overwrite : bool
        Whether to replace a finished store, or another job's unfinished one. A finished one is replaced only
        once the new one is complete.

    Examples
    --------
    >>> bigsar.write(bigsar.focus("raw.zarr"), "slc.zarr")
    >>> sorted(bigsar.open("slc.zarr").data_vars)
    ['coverage', 'fully_focused', 'image']
    """
    if not isinstance(dataset, xr.Dataset | xr.DataTree):
        raise BigsarError(f"write takes a Dataset or a DataTree, not {type(dataset).__name__}")
    write_with(run_silently, self_contained(dataset), dest, overwrite)
