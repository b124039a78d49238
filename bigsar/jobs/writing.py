"""The steps of a job, from its checks to its finished store."""

import json
import logging
import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode

from bigsar.dataset.parts import Data, Parts, parts_of
from bigsar.dataset.variables import is_estimate
from bigsar.errors import BigsarError
from bigsar.io.read.sources import sources_read
from bigsar.io.schema import JOB, check_readable, key_in
from bigsar.io.store.skeleton import TreeSkeleton
from bigsar.io.store.streaming import storable, with_files_in_blocks
from bigsar.jobs import workers
from bigsar.jobs.blocks import Blocks
from bigsar.jobs.destination import Destination, clear, forget, move_in, publish, state_of
from bigsar.jobs.identity import identify
from bigsar.jobs.lease import Lease, leased
from bigsar.jobs.recipe import retiled, shortcuts_of
from bigsar.jobs.record import RECORD, JobRecord, as_text, digest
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


def write_with(run: Run, data: Data, dest: str | os.PathLike[str], overwrite: bool) -> None:
    """Do the work of `write`, with `run` to compute each stage's graph. All parts of a tree are one job."""
    parts = {name: _checked(name, dataset) for name, dataset in parts_of(data).items()}
    destination = Destination(locate(dest), overwrite)
    sources = {source for dataset in parts.values() for source in sources_read(dataset)}
    destination.check(sources.union(*map(_sources_named, parts.values())))
    if client := active_client():
        workers.check_versions(client)
        workers.check_sources(data)
    stamps = _stamps(sources)
    job = identify(parts, run)
    workplace, earlier = destination.workplace(job)
    tiled = {
        name: _with_recorded_tiles(dataset, earlier.tile_of(name) if earlier else None, workplace)
        for name, dataset in parts.items()
    }
    final = {name: storable(dataset) for name, dataset in tiled.items()}
    graph = {
        key: task for dataset in final.values() for key, task in dict(dataset.__dask_graph__() or {}).items()
    }
    for dataset in tiled.values():
        graph |= {key: task for key, task in shortcuts_of(dataset).items() if key in graph}

    with ExitStack() as stack:
        lease = stack.enter_context(leased(workplace))
        state = state_of(workplace)
        if state.finished:
            raise BigsarError(f"another job has just finished {workplace}; choose another destination")
        if client:
            workers.check_destination(client, lease)
        skeleton, crc_sums = _fill(
            lease, final, graph, _attributes(data), job, earlier if earlier == state.record else None, run
        )
        if _stamps(sources) != stamps and (job is None or identify(parts, run) != job):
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


def _checked(name: str, dataset: xr.Dataset) -> xr.Dataset:
    if JOB in name.split("/"):
        raise BigsarError(f"a store keeps the name {JOB} for itself; rename that node")
    check_readable(dataset.attrs, "the dataset")
    return with_files_in_blocks(dataset)


def _attributes(data: Data) -> dict[str, dict[str, Any]]:
    """Those of each node of a tree."""
    nodes = data.subtree_with_keys if isinstance(data, xr.DataTree) else ()
    return {name.strip("."): json.loads(as_text(node.attrs)) for name, node in nodes if not node.data_vars}


def _stamps(sources: set[Location]) -> dict[Location, object]:
    return {source: source.status() or (source / "zarr.json").status() for source in sources}


def _with_recorded_tiles(dataset: xr.Dataset, tile: list[int] | None, store: Location) -> xr.Dataset:
    try:
        return retiled(dataset, tile) if tile else dataset
    except BigsarError as error:
        raise BigsarError(
            f"{store} resumes with its own tiles, unless --overwrite and --tile: {error}"
        ) from None


def _fill(
    lease: Lease,
    parts: Parts,
    graph: dict[Any, Any],
    attributes: dict[str, dict[str, Any]],
    job: JobRecord | None,
    earlier: JobRecord | None,
    run: Run,
) -> tuple[TreeSkeleton, dict[str, int]]:
    """Write every chunk that is not there yet."""
    estimates, settled = _settle_estimates(parts, graph, earlier.estimates if earlier else {}, run)
    tiles = {name: dataset.attrs.get("tile") for name, dataset in parts.items()}
    record = earlier or (job and replace(job, tile=tiles.get("", tiles), estimates=estimates))
    skeleton = TreeSkeleton(parts, attributes)
    if not earlier:
        clear(lease)
    publish(lease, skeleton.objects())
    if record and not earlier:
        lease.write(lease.store / RECORD, record.encode())

    layouts = skeleton.layouts(lease.store)
    chunks = {key_in(part, name): parts[part][name].data.chunks for part in parts for name in layouts[part]}
    blocks = Blocks(parts, layouts, lease, digest(record and record.encode().decode(), chunks))
    if earlier:
        total = len(blocks.pending)
        blocks.skip_finished(run)
        _log.info("resuming: %d of %d tiles are done", total - len(blocks.pending), total)
    blocks.write(graph, settled, run)
    return skeleton, dict(blocks.crc_sums)


def _settle_estimates(
    parts: Parts, graph: dict[Any, Any], known: dict[str, Any], run: Run
) -> tuple[dict[str, Any], set[Any]]:
    """Put λ and the other estimates into the parts and the graph, and return their values and keys.

    Tiles wait for them, and the store records them. Those that are `known` are not computed again.
    """
    items = {
        key_in(part, str(name)): item
        for part, dataset in parts.items()
        for name, item in dataset.variables.items()
        if is_estimate(name, item)
    }
    keys = {
        name: (item.data.name, *(0,) * item.ndim) for name, item in items.items() if item.chunks is not None
    }
    if wanted := [name for name in keys if name not in known]:
        searching = any(key_in(part, "threshold") in wanted for part in parts)
        stage = Stage("choosing the threshold" if searching else "measuring the scene")
        tasks = [keys[name] for name in wanted]
        known = known | dict(zip(wanted, run(cull(graph, tasks)[0], tasks, stage), strict=True))
    for name, key in keys.items():
        items[name].data = value = np.array(known[name], items[name].dtype)
        graph[key] = DataNode(key, value)
    for part, dataset in parts.items():
        if (threshold := items.get(key_in(part, "threshold"))) is not None:
            dataset.attrs["threshold"] = float(threshold.values)
    return {name: item.values.tolist() for name, item in items.items()}, set(keys.values())
