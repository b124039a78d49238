"""The steps of a job, from its checks to its finished store."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.optimization import cull
from dask.task_spec import DataNode

from bigsar.dataset.parts import Data, Parts, parts_of
from bigsar.dataset.variables import is_estimate
from bigsar.errors import BigsarError, TransientError
from bigsar.io.read.sources import sources_read
from bigsar.io.schema import JOB, check_readable, key_in
from bigsar.io.store.skeleton import TreeSkeleton
from bigsar.io.store.streaming import storable, with_files_in_blocks
from bigsar.jobs import workers
from bigsar.jobs.blocks import DONE, Blocks
from bigsar.jobs.changes import SourceChanged, SourceWatch, sources_named
from bigsar.jobs.destination import Destination, clear, forget, move_in, publish, state_of
from bigsar.jobs.finished import another_result, is_result_of, job_digest
from bigsar.jobs.identity import identify
from bigsar.jobs.lease import Lease, leased
from bigsar.jobs.recipe import retiled, shortcuts_of
from bigsar.jobs.record import RECORD, JobRecord, as_text, digest
from bigsar.jobs.stages import Run, Stage
from bigsar.scheduling import active_client
from bigsar.storage import locate_output
from bigsar.storage.location import Location, Stamps

_log = logging.getLogger("bigsar")


def write_with(
    run: Run,
    data: Data,
    dest: str | os.PathLike[str],
    overwrite: bool,
    skip_finished: bool = False,
    stamps: Stamps | None = None,
    replan: bool = False,
) -> bool:
    """Do the work of `write`, and say whether there was any. All parts of a tree are one job.

    `run` computes each stage's graph. `stamps` are those of the sources' files from before they were opened.
    With `replan`, tiles that were left to the planner are planned again.
    """
    parts = {name: _checked(name, dataset) for name, dataset in parts_of(data).items()}
    parts = {name: retiled(dataset, None) for name, dataset in parts.items()} if replan else parts
    destination = Destination(locate_output(dest), overwrite)
    may_skip = skip_finished and state_of(destination.store).finished
    if not may_skip:
        destination.check(_sources(parts))
    if client := active_client():
        workers.check_versions(client)
        workers.check_sources(data)
    watch = SourceWatch(parts.values(), stamps)
    with workers.blaming_late_workers(data):
        job = identify(parts, run)
    if may_skip:
        if is_result_of(destination.store, parts, job, job_digest(job, _attributes(data))):
            return False
        if not overwrite:
            raise another_result(destination.store)
        destination.check(_sources(parts))
    _Job(run, data, parts, job, watch).write(destination)
    return True


def _sources(parts: Parts) -> set[Location]:
    """A name alone lacks its bucket's options, so it counts only where no reader has the place itself."""
    read = {source for dataset in parts.values() for source in sources_read(dataset)}
    named = {source for dataset in parts.values() for source in sources_named(dataset)}
    return read | {source for source in named if str(source) not in map(str, read)}


@dataclass(frozen=True)
class _Job:
    run: Run
    data: Data
    parts: Parts
    record: JobRecord | None
    watch: SourceWatch

    def write(self, destination: Destination) -> None:
        workplace, earlier = destination.workplace(self.record)
        tiled = {
            name: _with_recorded_tiles(dataset, earlier.tile_of(name) if earlier else None, workplace)
            for name, dataset in self.parts.items()
        }
        final = {name: storable(dataset) for name, dataset in tiled.items()}
        graph = {
            key: task for part in final.values() for key, task in dict(part.__dask_graph__() or {}).items()
        }
        for dataset in tiled.values():
            graph |= {key: task for key, task in shortcuts_of(dataset).items() if key in graph}

        with ExitStack() as stack:
            lease = stack.enter_context(leased(workplace))
            if (state := state_of(workplace)).finished:
                raise BigsarError(f"another job has just finished {workplace}; choose another destination")
            earlier = earlier if earlier == state.record else None
            lease.check_storage(must_delete=workplace != destination.store or not (earlier or state.vacant))
            if client := active_client():
                workers.check_destination(client, lease)
            with workers.blaming_late_workers(self.data, lease), self._blaming_the_source(lease):
                skeleton, crc_sums = self._fill(lease, final, graph, earlier)

            if workplace != destination.store:
                lease = stack.enter_context(leased(destination.store))
                move_in(workplace, crc_sums, lease)
            skeleton.seal(crc_sums, job_digest(self.record, _attributes(self.data)))
            publish(lease, skeleton.objects())
            # The result is whole, whatever happens to these leftovers.
            with suppress(BigsarError), lease.store.impatient():
                forget(lease)
                if workplace != destination.store:
                    workplace.remove()

    def _fill(
        self, lease: Lease, parts: Parts, graph: dict[Any, Any], earlier: JobRecord | None
    ) -> tuple[TreeSkeleton, dict[str, int]]:
        """Write every chunk that is not there yet."""
        estimates, settled = _settle_estimates(parts, graph, earlier.estimates if earlier else {}, self.run)
        if settled and not earlier:
            self.watch.check(lease.store)
        tiles = {name: dataset.attrs.get("tile") for name, dataset in parts.items()}
        record = earlier or (
            self.record and replace(self.record, tile=tiles.get("", tiles), estimates=estimates)
        )
        skeleton = TreeSkeleton(parts, _attributes(self.data))
        if not earlier:
            clear(lease)
        publish(lease, skeleton.objects())
        if record and not earlier:
            lease.write(lease.store / RECORD, record.encode())

        layouts = skeleton.layouts(lease.store)
        chunks = {
            key_in(part, name): parts[part][name].data.chunks for part in parts for name in layouts[part]
        }
        new_blocks = partial(
            Blocks, parts, layouts, lease, digest(record and record.encode().decode(), chunks)
        )
        blocks = new_blocks()
        if earlier:
            total = len(blocks.pending)
            blocks.skip_finished(self.run)
            _log.info("resuming: %d of %d tiles are done", total - len(blocks.pending), total)
        blocks.write(graph, settled, self.run)
        if file := self._rewritten_alike(lease):
            _log.warning("%s was written to during the job, so the tiles are computed again", file)
            lease.remove(lease.store / DONE)
            (blocks := new_blocks()).write(graph, settled, self.run)
            self.watch.check(lease.store)
        return skeleton, dict(blocks.crc_sums)

    def _rewritten_alike(self, lease: Lease) -> Location | None:
        """Refuse a source whose samples have changed. Return a file that was written to, if they have not.

        Tiles may have read that while it was incomplete, or held other samples for a time.
        """
        if not (file := self.watch.written()) and (self.watch.complete or not self.record):
            return None
        try:
            self.watch.restart()
            is_same = self.record and identify(self.parts, self.run) == self.record
        except TransientError:
            raise
        except BigsarError:
            is_same = False
        if not is_same:
            raise SourceChanged.of(lease.store, file)
        return file

    @contextmanager
    def _blaming_the_source(self, lease: Lease) -> Iterator[None]:
        """A source that is being rewritten can fail in any way. No tile that was read from it may be kept."""
        try:
            try:
                yield
            except Exception as error:
                if not isinstance(error, TransientError):
                    self.watch.check(lease.store)
                raise
        except SourceChanged as change:
            if (lease.store / RECORD).status():
                lease.write(lease.store / RECORD, b"")
            raise change from None


def _checked(name: str, dataset: xr.Dataset) -> xr.Dataset:
    if JOB in name.split("/"):
        raise BigsarError(f"a store keeps the name {JOB} for itself; rename that node")
    check_readable(dataset.attrs, "the dataset")
    return with_files_in_blocks(dataset)


def _attributes(data: Data) -> dict[str, dict[str, Any]]:
    """Those of each node of a tree."""
    nodes = data.subtree_with_keys if isinstance(data, xr.DataTree) else ()
    return {name.strip("."): json.loads(as_text(node.attrs)) for name, node in nodes if not node.data_vars}


def _with_recorded_tiles(dataset: xr.Dataset, tile: list[int] | None, store: Location) -> xr.Dataset:
    try:
        return retiled(dataset, tile) if tile else dataset
    except BigsarError as error:
        raise BigsarError(
            f"{store} resumes with its own tiles, unless --overwrite and --tile: {error}"
        ) from None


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
