"""Storing a Dataset."""

import os

import xarray as xr

from bigsar.jobs.stages import run_silently
from bigsar.jobs.writing import write_with


def write(dataset: xr.Dataset, dest: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Compute a Dataset on the active dask scheduler, and store it as zarr.

    If the same call was interrupted before, only the missing tiles are computed. The Dataset's own source is
    never replaced, nor is anything that is not a bigsar store.

    Parameters
    ----------
    dataset : xarray.Dataset
        What to store. The workers write its lazy variables block by block, whatever their dimensions.
    dest : path or URL
        The folder of the store.
    overwrite : bool
        Whether to replace a finished store, or another job's unfinished one. A finished one is replaced only
        once the new one is complete.

    Examples
    --------
    >>> bigsar.write(bigsar.focus("raw.zarr"), "slc.zarr")
    >>> sorted(bigsar.open("slc.zarr").data_vars)
    ['fully_focused', 'image']
    """
    write_with(run_silently, dataset, dest, overwrite)
