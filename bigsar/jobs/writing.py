"""The steps of a job, from its checks to its finished store."""

import logging
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode

from bigsar.dataset.variables import is_estimate
from bigsar.errors import BigsarError
from bigsar.io.read.sources import sources_read
from bigsar.io.schema import check_readable
from bigsar.io.store.skeleton import StoreSkeleton
from bigsar.io.store.streaming import storable, with_files_in_blocks
from bigsar.jobs import workers
from bigsar.jobs.blocks import Blocks
from bigsar.jobs.destination import Destination, clear, forget, move_in, publish, state_of
from bigsar.jobs.identity import identify
from bigsar.jobs.lease import Lease, leased
from bigsar.jobs.recipe import retiled
from bigsar.jobs.record import RECORD, JobRecord, digest
from bigsar.jobs.stages import Run, Stage
from bigsar.scheduling import active_client
from bigsar.storage import locate
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")


def _sources_named(dataset: xr.Dataset) -> set[Location]:
    """Return where a Dataset came from, even if it was opened by xarray, or has since been loaded."""
    named = set()
    for encoding in [dataset.encoding, *(item.encoding for item in dataset.variables.values())]:
        with suppress(BigsarError):
            if isinstance(name := encoding.get("source"), str):
                named.add(locate(name))
    return named


def write_with(run: Run, dataset: xr.Dataset, dest: str | os.PathLike[str], overwrite: bool) -> None:
    """Do the work of `write`, with `run` to compute each stage's graph."""
    if not isinstance(dataset, xr.Dataset):
        raise BigsarError(f"write takes a Dataset, not {type(dataset).__name__}")
    check_readable(dataset.attrs, "the dataset")
    dataset = with_files_in_blocks(dataset)
    destination, sources = Destination(locate(dest), overwrite), sources_read(dataset)
    destination.check(sources | _sources_named(dataset))
    if client := active_client():
        workers.check_versions(client)
        workers.check_sources(dataset)
    stamps = _stamps(sources)
    job = identify(dataset, run)
    workplace, earlier = destination.workplace(job)
    final = storable(_with_recorded_tiles(dataset, earlier, workplace))

    with ExitStack() as stack:
        lease = stack.enter_context(leased(workplace))
        state = state_of(workplace)
        if state.finished:
            raise BigsarError(f"another job has just finished {workplace}; choose another destination")
        if client:
            workers.check_destination(client, lease)
        skeleton, crc_sums = _fill(lease, final, job, earlier if earlier == state.record else None, run)
        if _stamps(sources) != stamps and (job is None or identify(dataset, run) != job):
            forget(lease)
            raise BigsarError(f"the source changed while {workplace} was being written; run the job again")

        if workplace != destination.store:
            lease = stack.enter_context(leased(destination.store))
            move_in(workplace, crc_sums, lease)
        skeleton.seal(crc_sums)
        publish(lease, skeleton.objects())
        with suppress(BigsarError):  # The result is whole, whatever happens to these leftovers.
            forget(lease)
            if workplace != destination.store:
                workplace.remove()


def _stamps(sources: set[Location]) -> dict[Location, object]:
    return {source: source.status() or (source / "zarr.json").status() for source in sources}


def _with_recorded_tiles(dataset: xr.Dataset, earlier: JobRecord | None, store: Location) -> xr.Dataset:
    try:
        return retiled(dataset, earlier.tile) if earlier and earlier.tile else dataset
    except BigsarError as error:
        raise BigsarError(
            f"{store} resumes with its own tiles, unless --overwrite and --tile: {error}"
        ) from None


def _fill(
    lease: Lease, dataset: xr.Dataset, job: JobRecord | None, earlier: JobRecord | None, run: Run
) -> tuple[StoreSkeleton, dict[str, int]]:
    """Write every chunk that is not there yet."""
    graph = dict(dataset.__dask_graph__() or {})
    estimates, settled = _settle_estimates(dataset, graph, earlier.estimates if earlier else {}, run)
    record = earlier or (job and replace(job, tile=dataset.attrs.get("tile"), estimates=estimates))
    skeleton = StoreSkeleton(dataset)
    if not earlier:
        clear(lease)
    publish(lease, skeleton.objects())
    if record and not earlier:
        lease.write(lease.store / RECORD, record.encode())

    layouts = skeleton.layouts(lease.store)
    arrays = {name: dataset[name].data for name in layouts}
    name = digest(record and record.encode().decode(), {name: array.chunks for name, array in arrays.items()})
    blocks = Blocks(arrays, layouts, lease, name)
    if earlier:
        total = len(blocks.pending)
        blocks.skip_finished(run)
        _log.info("resuming: %d of %d tiles are done", total - len(blocks.pending), total)
    blocks.write(graph, settled, run)
    return skeleton, dict(blocks.crc_sums)


def _settle_estimates(
    dataset: xr.Dataset, graph: dict[Any, Any], known: dict[str, Any], run: Run
) -> tuple[dict[str, Any], set[Any]]:
    """Put λ and the other estimates into the dataset and the graph, and return their values and keys.

    Tiles wait for them, and the store records them. Those that are `known` are not computed again.
    """
    items = {str(name): item for name, item in dataset.variables.items() if is_estimate(name, item)}
    keys = {
        name: (item.data.name, *(0,) * item.ndim) for name, item in items.items() if item.chunks is not None
    }
    if wanted := [name for name in keys if name not in known]:
        stage = Stage("choosing the threshold" if "threshold" in wanted else "measuring the scene")
        tasks = [keys[name] for name in wanted]
        known = known | dict(zip(wanted, run(cull(graph, tasks)[0], tasks, stage), strict=True))
    for name, key in keys.items():
        items[name].data = value = np.array(known[name], items[name].dtype)
        graph[key] = DataNode(key, value)
    if "threshold" in items:
        dataset.attrs["threshold"] = float(items["threshold"].values)
    return {name: item.values.tolist() for name, item in items.items()}, set(keys.values())
