"""The lazy Dataset that a job returns, put together from the tasks of its graph."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import call, getitem
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef

from bigsar.arrays import Box, Shape
from bigsar.dataset.variables import ESTIMATES, keep_source_name, make_variable, version_stamp
from bigsar.jobs.recipe import with_recipe
from bigsar.measures.coverage import Tally
from bigsar.modes.masks import TileMasks
from bigsar.modes.protocol import Estimate, Imager, Mode, Tiling
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.tile import Tile

_MASKS = {"fully_focused": np.bool_, "coverage": np.float32}


def _tallied(work: Callable[[SampleWindow], dict[str, Any]], samples: SampleWindow) -> dict[str, Any]:
    tally = Tally.empty(samples.box)
    return work(replace(samples, tally=tally)) | {"tally": tally}


def with_estimates(imager: Imager, estimates: dict[str, Any]) -> Imager | Task:
    """The task argument that gives an imager with these fields, which are the results of other tasks."""
    return Task(None, replace, imager, **estimates) if estimates else imager


class ResultBuilder:
    """A job's graph, and the variables of its result so far."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.variables: dict[str, xr.Variable] = {}
        self._shortcuts: dict[Any, Task] = {}

    def add_estimate(self, name: str, value: Estimate | float) -> TaskRef | float:
        """Record one value for the scene, given or yet to be computed. Returns it as a task's argument."""
        if not isinstance(value, Estimate):
            self.variables[name] = make_variable(name, (), value)
            return value
        self.graph.remember(value.task)
        lazy = self.graph.array(name, tuple((length,) for length in value.shape), np.float64)
        self.variables[name] = make_variable(name, ESTIMATES[name], lazy)
        return value.task

    def imager(self, mode: Mode, tiling: Tiling) -> Imager | Task:
        """Record the mode's estimates, and return the task argument that gives its imager with them."""
        estimates = mode.estimates(self.graph, tiling)
        return with_estimates(
            tiling.imager, {name: self.add_estimate(name, found) for name, found in estimates.items()}
        )

    def add_tiles(
        self, label: str, tiling: Tiling, window: Callable[[Box], Task], work: Callable[[Shape, Tile], Task]
    ) -> dict[Shape, TaskRef]:
        """Add a task for each tile, and record any masks. `work` gives the function of the tile's samples.

        By themselves the masks read the samples, which is cheaper than imaging them. When they are stored
        with the image, they use the tally that its own reading made.
        """
        tiles = {}
        for index, part in tiling.tiles.items():
            samples, masks = window(part.read), tiling.masks.get(index)
            tiles[index] = self.graph.add(
                label, index, _tallied if masks else call, work(index, part), samples
            )
            if masks:
                alone = self.graph.add("tally", index, SampleWindow.counted, samples)
                for name in _MASKS:
                    key = self.graph.add(name, index, method := getattr(TileMasks, name), masks, alone).key
                    self._shortcuts[key] = Task(
                        key, method, masks, Task(None, getitem, tiles[index], "tally")
                    )
        return tiles

    def add_tiled(self, name: str, dims: tuple[str, ...], boxes: dict[Shape, Box], dtype: Any) -> None:
        """Record the tasks labelled `name`, which each give one of these boxes, as a variable."""
        self.variables[name] = make_variable(name, dims, self.graph.blocks(name, boxes, dtype))

    def dataset(
        self,
        tiling: Tiling,
        attrs: dict[str, Any],
        retile: Callable[[Sequence[int] | None], xr.Dataset],
        **digests: str,
    ) -> xr.Dataset:
        """The variables on the tiling's grid, with the recipe that lets `write` resume them.

        `retile` builds the same result with tiles of another shape.
        """
        for name, dtype in _MASKS.items() if tiling.masks else ():
            self.add_tiled(name, tiling.dims, tiling.boxes, dtype)
        variables = self.variables
        result = keep_source_name(
            tiling.grid.assign(variables).assign_attrs(attrs | version_stamp()), tiling.source
        )
        source, digests = (tiling.source, tiling.variable), digests | dict(tiling.digests)
        return with_recipe(
            result, list(variables), [source], retile if tiling.planned else None, self._shortcuts, **digests
        )
