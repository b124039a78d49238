"""Storing a Dataset."""

import logging
import os
from contextlib import ExitStack

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.jobs.stages import run_silently
from bigsar.jobs.writing import write_with
from bigsar.modes.table import self_contained
from bigsar.scheduling import active_client
from bigsar.scheduling.growth import expecting, reserved
from bigsar.storage import StorageOptions, locate_output

_log = logging.getLogger("bigsar")


def write(
    dataset: xr.Dataset | xr.DataTree,
    dest: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    skip_finished: bool = False,
    expect_workers: int | None = None,
    storage_options: StorageOptions | None = None,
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
    skip_finished : bool
        Whether to return without touching anything if `dest` is the finished result of this very job: of the
        same samples, settings and version of bigsar.
    expect_workers : int, optional
        The workers that the cluster will grow to. Tiles that were left to the planner are planned for them,
        and an adaptive cluster is asked for them.
    storage_options : mapping, optional
        The destination bucket's own "endpoint", "region" or "profile", as for `open`.

    Examples
    --------
    >>> bigsar.write(bigsar.focus("raw.zarr"), "slc.zarr")
    >>> sorted(bigsar.open("slc.zarr").data_vars)
    ['coverage', 'fully_focused', 'image']
    """
    if not isinstance(dataset, xr.Dataset | xr.DataTree):
        raise BigsarError(f"write takes a Dataset or a DataTree, not {type(dataset).__name__}")
    store = locate_output(dest, storage_options)
    with ExitStack() as stack:
        stack.enter_context(expecting(expect_workers))
        if (client := active_client()) and (expect_workers or not client.nthreads()):
            stack.enter_context(reserved(client, expect_workers or 1))
        if not write_with(
            run_silently,
            self_contained(dataset),
            store,
            overwrite,
            skip_finished,
            replan=bool(expect_workers),
        ):
            _log.info("%s is this job's finished result, and is kept", store)
