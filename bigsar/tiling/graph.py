"""Dask graphs with one task for each window of a scene's echoes."""

import math
import operator
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, List, Task, TaskRef

from bigsar.arrays import Box, Complex, Shape, by_channel, chunk_sizes, new_frame, split_range
from bigsar.io.reader import Reader, as_argument, block_key, reader_node
from bigsar.kernels.jit import summing_kernel
from bigsar.measures.coverage import BLOCK, Tally
from bigsar.tiling.findings import Findings, SettlingTasks
from bigsar.tiling.serial import with_one_blas_thread

_STRIP = 1024


@dataclass(frozen=True)
class SampleWindow:
    """A window of a scene, as a task receives it: a reader, or the dask blocks that cover it.

    With channels, `box` counts their interleaved lines and holds whole pulses. The parts' boxes count pulses.
    """

    box: Box
    parts: Sequence[tuple[Box, Reader | np.ndarray]]
    channels: int = 1
    filtered: bool = False  # whether interference has been taken out of samples that are not missing
    tally: Tally | None = None  # if given, each load counts in it the samples that were measured

    def load(
        self, shape: tuple[int, int], missing: complex | np.complex64, skip: int = 0
    ) -> tuple[Complex, int]:
        """An array that starts with the window, and how many of its samples were measured.

        Those that were not, and the rest of the array, hold `missing`. With `skip` it starts with that many
        rows more, which are left for the caller to fill.
        """
        data = new_frame(shape)
        return data, self.load_into(data[skip:], missing)

    def load_into(self, data: Complex, missing: complex | np.complex64) -> int:
        """As `load`, in an array that is given."""
        self.read_into(data)
        found = Tally.empty(self.box if self.tally else Box(range(0), range(0)))
        before = self.box.pixels.start % BLOCK
        measured = _mark_missing(data, *self.box.shape, np.complex64(missing), found.counts, before)
        if self.tally:
            self.tally.add(found)
        return measured

    def counted(self) -> Tally:
        """Count the window's measured samples, a strip at a time."""
        tally, height = Tally.empty(self.box), _STRIP * self.channels
        for lines in split_range(self.box.lines, height) if self.box.size else ():
            strip = Box(lines, self.box.pixels)
            replace(self, box=strip, tally=tally).load(strip.shape, 0)
        return tally

    def read_into(self, data: np.ndarray) -> None:
        """Copy the window's samples, as they are, to the start of an array."""
        pulses, channels = (
            _pulses(self.box, self.channels),
            by_channel(data[: self.box.shape[0]], self.channels),
        )
        for extent, source in self.parts:
            if not (part := extent & pulses).size:
                continue
            out = channels[slice(None) if len(source.shape) == 3 else 0, *part.within(pulses.origin)]
            if isinstance(source, Reader):
                source.read_into(part, out)
            else:
                out[...] = source[..., *part.within(extent.origin)]

    def lost_pulses(self, data: Complex, measured: int) -> np.ndarray | None:
        """Which lines of what `load` gave are NaN, unless single samples are too, or parts of them."""
        if self.filtered:
            return None
        lines, pixels = self.box.shape
        lost = np.isnan(data[:lines, 0])
        return (
            lost if measured == (lines - lost.sum()) * pixels and np.isnan(data[:lines][lost]).all() else None
        )


def _pulses(box: Box, channels: int) -> Box:
    assert box.lines.start % channels == box.lines.stop % channels == 0
    return Box(range(box.lines.start // channels, box.lines.stop // channels), box.pixels)


@summing_kernel
def _mark_missing(
    data: Complex, lines: int, pixels: int, missing: np.complex64, counts: np.ndarray, before: int
) -> int:
    """Any `counts` get the measured samples of each block. The first starts `before` the first pixel."""
    measured = 0
    for i in range(lines):
        row, found = data[i], 0
        for j in range(pixels):
            found += (abs(row[j].real) < np.inf) & (abs(row[j].imag) < np.inf)
        measured += found
        if counts.size and found == pixels:
            counts[i] = BLOCK
            counts[i, 0] -= before
            counts[i, -1] -= -(before + pixels) % BLOCK
        elif counts.size and found:
            for j in range(pixels):
                counts[i, (before + j) // BLOCK] += (abs(row[j].real) < np.inf) & (abs(row[j].imag) < np.inf)
        for j in range(pixels if found < pixels else 0):
            value = row[j]
            row[j] = value if (abs(value.real) < np.inf) & (abs(value.imag) < np.inf) else missing
        row[pixels:] = missing
    data[lines:] = missing
    return measured


class Graph:
    """A task graph under construction."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex
        self._findings: Findings | None = None

    def add(
        self, label: str, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any
    ) -> TaskRef:
        key: Any = (f"{label}-{self._token}", *index)
        self.tasks[key] = Task(key, with_one_blas_thread, function, *arguments)
        return TaskRef(key)

    def constant(self, label: str, value: object) -> TaskRef:
        """A value that many tasks need, held in the graph once."""
        key = f"{label}-{self._token}"
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def remember(self, task: TaskRef) -> None:
        """Have the arrays of this graph run a task only once, however often they are computed."""
        self._findings = self._findings or Findings(self._token)
        self.tasks[task.key] = self._findings.reporting(self.tasks[task.key])

    def array(self, label: str, chunks: tuple[tuple[int, ...], ...], dtype: Any) -> da.Array:
        """The tasks added under `label`, as the blocks of an array."""
        meta = np.empty((0,) * len(chunks), dtype)
        name, tasks = f"{label}-{self._token}", dict(self.tasks)
        layer = SettlingTasks(tasks, self._findings, name) if self._findings else tasks
        return da.Array(HighLevelGraph({name: layer}, {name: set()}), name, chunks, meta=meta)

    def blocks(
        self, label: str, boxes: dict[Shape, Box], dtype: Any, channels: tuple[int, ...] = ()
    ) -> da.Array:
        """Make an array of the tasks under `label`, which each give one box of a grid."""
        return self.array(label, chunk_sizes(boxes, channels), dtype)

    def split(self, results: Mapping[tuple[int, int], TaskRef], field: str) -> None:
        """Add tasks, labelled `field`, that take that item from each result."""
        for index, result in results.items():
            self.add(field, index, operator.getitem, result, field)

    def windows(self, echo: da.Array, after: object = None) -> Callable[[Box], Task]:
        """A function that gives the task argument for any window of `echo`.

        A task reads an untouched source itself. Any other array comes to it in blocks. Each pass
        over the scene makes those anew, `after` any results that this task argument names: blocks shared
        between passes would keep the whole scene in memory.
        """
        count = math.prod(echo.shape[:-2])
        if (node := reader_node(echo)) is not None:
            self.tasks[node.key] = node
            return lambda box: Task(
                None, SampleWindow, box, List(List(_pulses(box, count), as_argument(node))), count
            )
        echo = echo.rechunk((*echo.shape[:-2], *echo.chunks[-2:]))
        upstream = dict(echo.__dask_optimize__(echo.dask, echo.__dask_keys__()))
        # Optimising drops the futures of a persisted array, which must stay referenced.
        self.tasks.update(dict(echo.dask) | upstream)
        renamed = self._repeat(upstream, after)
        lines, pixels = (list(accumulate(sizes, initial=0)) for sizes in echo.chunks[-2:])

        def block(i: int, j: int) -> List:
            key = block_key(echo.name, echo.ndim, (i, j))
            extent = Box(range(lines[i], lines[i + 1]), range(pixels[j], pixels[j + 1]))
            return List(extent, TaskRef(renamed.get(key, key)))

        def window(box: Box) -> Task:
            rows, columns = _touched(lines, _pulses(box, count).lines), _touched(pixels, box.pixels)
            return Task(None, SampleWindow, box, List(*(block(i, j) for i in rows for j in columns)), count)

        return window

    def _repeat(self, upstream: Mapping[Any, Any], after: object) -> dict[Any, Any]:
        """Add copies of these tasks that wait for `after`, and return the copies' keys.

        `dask.graph_manipulation.bind` has this purpose, but breaks graphs made of `Task` objects.
        """
        token = uuid.uuid4().hex
        computed = [key for key, node in upstream.items() if isinstance(node, Task | Alias)]
        computed.sort(
            key=lambda key: [k for k in key if isinstance(k, int)] if isinstance(key, tuple) else []
        )
        renamed: dict[Any, Any] = {key: (f"echo-{token}", k) for k, key in enumerate(computed)}
        for key, new in renamed.items():
            needs = {name: renamed[name] for name in upstream[key].dependencies if name in renamed}
            self.tasks[new] = upstream[key].substitute(needs, key=new)
            if not needs:
                # Released one after another, so that dask walks along the scene and frees blocks as it goes.
                after = self.add(f"gate-{token}", new[1:], _first, None, after)
                self.tasks[new] = Task(new, _first, self.tasks[new], after)
        return renamed


def _first(value: Any, awaited: Any) -> Any:
    return value


def _touched(edges: list[int], span: range) -> range:
    return range(bisect_right(edges, span.start) - 1, bisect_left(edges, span.stop)) if span else range(0)
