"""One task for each block of a store: it computes the block, writes its chunks, and marks it as done."""

import json
import os
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from dask.core import reverse_dict
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

import bigsar
from bigsar.arrays import Box
from bigsar.io.chunks import Damaged, Layout
from bigsar.io.readers import block_key
from bigsar.io.schema import JOB
from bigsar.jobs.lease import Lease
from bigsar.jobs.stages import Run, Stage
from bigsar.jobs.workers import check_version
from bigsar.limits import MOST_CHANNELS

DONE = f"{JOB}/done"

Graph = dict[Any, Any]
Tallies = dict[str, int]


@dataclass(frozen=True)
class _Block:
    """The same block of every array that has as many."""

    index: tuple[int, ...]  # how many blocks there are along each axis, and then which this is
    parts: tuple[tuple[Layout, Box], ...]
    lease: Lease
    job: str
    version: str

    @property
    def marker(self) -> str:
        return "{}x{}-{}-{}".format(*self.index)

    def _statement(self, tallies: Tallies) -> bytes:
        return json.dumps([self.job, tallies], sort_keys=True).encode()

    def write(self, *values: np.ndarray) -> Tallies:
        check_version("a worker that joined later", bigsar.__version__, self.version)
        self.lease.check()
        tallies = {
            layout.folder.name: layout.write(box, block, self.lease.write)
            for (layout, box), block in zip(self.parts, values, strict=True)
        }
        self.lease.write(self.lease.store / DONE / self.marker, self._statement(tallies))
        return tallies

    def verify(self) -> Tallies | None:
        """None unless the chunks are intact, and are those that this job wrote. A crash can undo a write."""
        try:
            tallies = {layout.folder.name: layout.read(box) for layout, box in self.parts}
        except Damaged:
            return None
        marked = (self.lease.store / DONE / self.marker).contents()
        return tallies if marked == self._statement(tallies) else None


class Blocks:
    def __init__(
        self, arrays: dict[str, da.Array], layouts: dict[str, Layout], lease: Lease, job: str
    ) -> None:
        self._arrays, self._lease, self._name = arrays, lease, os.urandom(16).hex()
        parts = defaultdict(list)
        for name, array in arrays.items():
            lines, pixels = (list(accumulate(sizes, initial=0)) for sizes in array.chunks[-2:])
            for i, j in np.ndindex(array.numblocks[-2:]):
                box = Box(range(lines[i], lines[i + 1]), range(pixels[j], pixels[j + 1]))
                parts[*array.numblocks[-2:], i, j].append((layouts[name], box))
        self.pending = [
            _Block(index, tuple(found), lease, job, bigsar.__version__) for index, found in parts.items()
        ]
        self.tallies: Counter[str] = Counter()

    def skip_finished(self, run: Run) -> None:
        markers = set((self._lease.store / DONE).children()[0])
        marked = {(f"verify-{self._name}", *b.index): b for b in self.pending if b.marker in markers}
        if not marked:
            return
        graph = {key: Task(key, _Block.verify, block) for key, block in marked.items()}
        found = run(graph, list(graph), Stage("checking finished tiles", brief=True))
        finished = {block.index for block, tallies in zip(marked.values(), found, strict=True) if tallies}
        self.pending = [block for block in self.pending if block.index not in finished]
        for tallies in found:
            self.tallies.update(tallies)

    def write(self, graph: Graph, run: Run) -> None:
        writers = {}
        for block in self.pending:
            key: Any = (f"write-{self._name}", *block.index)
            arrays = (self._arrays[layout.folder.name] for layout, _ in block.parts)
            values = (TaskRef(block_key(array.name, array.ndim, key[-2:])) for array in arrays)
            writers[key] = Task(key, _Block.write, block, *values)
        if writers:
            for tallies in run(_fused(graph | writers, list(writers)), list(writers), Stage("writing")):
                self.tallies.update(tallies)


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
        # With the estimates inside it too, it needs no other worker, and dask spreads such tasks at once.
        inputs = [graph[key] for key in {key for task in group for key in dependencies[task]} - group]
        small = [
            n for n in inputs if isinstance(n, DataNode) and getattr(n.value, "size", np.inf) <= MOST_CHANNELS
        ]
        graph[writer] = Task.fuse(*small, *(graph.pop(key) for key in group), key=writer)
    return graph
