"""One task for each block of a store: it computes the block, writes its chunks, and marks it as done."""

import json
import os
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr
from dask.core import reverse_dict
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

import bigsar
from bigsar.io.reader import block_key
from bigsar.io.schema import JOB, key_in
from bigsar.io.store.chunks import ChunkLayout, Damaged, Index, Region, block_regions
from bigsar.jobs.lease import Lease
from bigsar.jobs.stages import Run, Stage
from bigsar.jobs.workers import check_version

DONE = f"{JOB}/done"

CrcSums = dict[str, int]


@dataclass(frozen=True)
class _Block:
    """What one task writes: the block with one index, of all the arrays that are cut into equally many."""

    part: str  # the group that they are in
    counts: Index  # how many blocks there are along each axis
    index: Index
    regions: tuple[tuple[ChunkLayout, Region], ...]
    lease: Lease
    job: str
    version: str

    @property
    def marker(self) -> str:
        place = "-".join(["x".join(map(str, self.counts)), *map(str, self.index)])
        return quote(key_in(self.part, place), safe="")

    def _key(self, layout: ChunkLayout) -> str:
        return key_in(self.part, layout.folder.name)

    def _statement(self, crc_sums: CrcSums) -> bytes:
        return json.dumps([self.job, crc_sums], sort_keys=True).encode()

    def write(self, *values: np.ndarray) -> CrcSums:
        check_version("a worker that joined later", bigsar.__version__, self.version)
        self.lease.check()
        crc_sums = {
            self._key(layout): layout.write(region, block, self.lease.write)
            for (layout, region), block in zip(self.regions, values, strict=True)
        }
        self.lease.write(self.lease.store / DONE / self.marker, self._statement(crc_sums))
        return crc_sums

    def verify(self) -> CrcSums | None:
        """Return the CRC sums if the chunks are intact and are this job's, else None.

        A crash can undo a write.
        """
        try:
            crc_sums = {self._key(layout): layout.read(region) for layout, region in self.regions}
        except Damaged:
            return None
        marked = (self.lease.store / DONE / self.marker).contents()
        return crc_sums if marked == self._statement(crc_sums) else None


class Blocks:
    """The blocks of a store that are still to be written, and the CRC sums of those that are done."""

    def __init__(
        self, parts: dict[str, xr.Dataset], layouts: dict[str, dict[str, ChunkLayout]], lease: Lease, job: str
    ) -> None:
        self._parts, self._lease, self._name = parts, lease, os.urandom(16).hex()
        regions = defaultdict(list)
        for part, own in layouts.items():
            for name, layout in own.items():
                array = parts[part][name].data
                for index, region in block_regions(array.chunks).items():
                    regions[part, array.numblocks, index].append((layout, region))
        self.pending = [
            _Block(*place, tuple(found), lease, job, bigsar.__version__) for place, found in regions.items()
        ]
        self.crc_sums: Counter[str] = Counter()

    def _task_key(self, label: str, block: _Block) -> Any:
        return f"{label}-{self._name}", list(self._parts).index(block.part), *block.counts, *block.index

    def skip_finished(self, run: Run) -> None:
        """Read back the blocks that an earlier run finished, and drop the intact from `pending`."""
        markers = set((self._lease.store / DONE).children()[0])
        marked = {self._task_key("verify", b): b for b in self.pending if b.marker in markers}
        if not marked:
            return
        graph = {key: Task(key, _Block.verify, block) for key, block in marked.items()}
        found = run(graph, list(graph), Stage("checking finished tiles", brief=True))
        finished = {block.marker for block, crc_sums in zip(marked.values(), found, strict=True) if crc_sums}
        self.pending = [block for block in self.pending if block.marker not in finished]
        for crc_sums in found:
            self.crc_sums.update(crc_sums)

    def write(self, graph: dict[Any, Any], settled: set[Any], run: Run) -> None:
        """Compute and store the pending blocks. `settled` has the keys of the estimates in `graph`."""
        writers = {}
        for block in self.pending:
            key: Any = self._task_key("write", block)
            arrays = (self._parts[block.part][layout.folder.name].data for layout, _ in block.regions)
            values = (TaskRef(block_key(array.name, array.ndim, block.index)) for array in arrays)
            writers[key] = Task(key, _Block.write, block, *values)
        if writers:
            for crc_sums in run(
                _fused(graph | writers, list(writers), settled), list(writers), Stage("writing", tiles=True)
            ):
                self.crc_sums.update(crc_sums)


def _fused(graph: dict[Any, Any], writers: list[Any], settled: set[Any]) -> dict[Any, Any]:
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
        # With the estimates inside it too, it needs no other worker, and dask spreads such tasks at once.
        estimates = [graph[key] for key in settled & {key for task in group for key in dependencies[task]}]
        graph[writer] = Task.fuse(*estimates, *(graph.pop(key) for key in group), key=writer)
    return graph
