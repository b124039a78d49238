"""What focusing and reconstruction share: the checked scene, and the Dataset that they return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import Task

from bigsar.arrays import Box, Shape, lattice
from bigsar.bands import Window
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry import Geometry
from bigsar.io import schema
from bigsar.io.georeference import orbit_of, with_orbit
from bigsar.io.readers import reader_of, readers_in
from bigsar.io.sources import Source
from bigsar.jobs.recipe import with_recipe
from bigsar.operators import find_algorithm
from bigsar.operators.channels import check_channels
from bigsar.operators.migration import check_validity
from bigsar.processing.antennas import estimate
from bigsar.processing.doppler import check_units, open_raw
from bigsar.processing.imaging import Imager
from bigsar.tiling.graph import Graph
from bigsar.tiling.plan import Method, Plan
from bigsar.tiling.planner import make_plan
from bigsar.tiling.resources import Resources


@dataclass(frozen=True)
class Scene:
    raw: xr.Dataset
    imager: Imager
    settings: dict[str, Any]

    @classmethod
    def open(
        cls,
        source: Source,
        algorithm: str = "csa",
        window: str | None = None,
        looks: int = 1,
        range_looks: int = 1,
        balance: bool = False,
        ambiguities: int = 0,
    ) -> Self:
        operator, weighting = find_algorithm(algorithm), Window.parse(window)
        raw, radar = open_raw(source)
        counts = whole_number("looks", looks, 1), whole_number("range_looks", range_looks, 1)
        geometry = Geometry.of(radar, lattice(raw["echo"].shape).shape, weighting, counts, ambiguities)
        check_validity(geometry, operator.scaled)
        check_channels(geometry)
        geometry.check_looks()
        check_units(raw, radar)
        settings = {
            "algorithm": algorithm,
            "window": str(weighting),
            "looks": counts[0],
            "range_looks": counts[1],
        }
        if balance not in (False, True):
            raise BigsarError(f"balance must be true or false, not {balance!r}")
        if radar.channels > 1:
            settings["balance"] = bool(balance)
        elif balance:
            raise BigsarError("balance compares channels, and these echoes have only one; leave it out")
        return cls(raw, Imager(geometry, operator), settings)

    @property
    def geometry(self) -> Geometry:
        return self.imager.geometry

    @property
    def echo(self) -> da.Array:
        return self.raw["echo"].data

    def plan(self, method: Method, tile: Sequence[int] | None, resources: Resources | None = None) -> Plan:
        readers = readers_in(self.echo.dask)
        source, buffers = sum(r.memory for r in readers), max((r.buffers for r in readers), default=0)
        # Echoes that other tasks compute come in whole blocks, which a tile's task holds beside its frames.
        arrays = method.arrays + (0 if reader_of(self.echo) else 2.3 if method.short else 1.5)
        method = replace(method, arrays=arrays, source=source, buffers=max(buffers, method.buffers))
        return make_plan(self.geometry, method, tile, resources or Resources.active())

    def estimates(self, graph: Graph) -> tuple[Imager | Task, dict[str, xr.Variable]]:
        """The imager as a task's argument, with what is estimated of the antennas; and that as variables."""
        tasks: dict[str, Any] = estimate(graph, self.echo, self.imager, self.settings.get("balance", False))
        variables = {}
        for name in tasks:
            dims = schema.ESTIMATES[name]
            chunks = ((self.geometry.radar.channels,),) * len(dims)
            variables[name] = schema.variable(name, dims, graph.array(name, chunks, np.float64))
        return Task(None, replace, self.imager, **tasks) if tasks else self.imager, variables

    @property
    def dtype(self) -> type[np.generic]:
        return np.float32 if self.imager.detected else np.complex64

    def boxes(self, plan: Plan) -> dict[Shape, Box]:
        """The tiles, on the image's grid."""
        return {index: self.geometry.sampled(box) for index, box in plan.boxes.items()}

    def variable(self, graph: Graph, plan: Plan, name: str, dtype: Any = None) -> xr.Variable:
        """The tasks labelled `name`, one a tile, as a variable on the image grid."""
        return schema.variable(name, schema.DIMS, graph.blocks(name, self.boxes(plan), dtype or self.dtype))

    def dataset(
        self,
        plan: Plan,
        variables: dict[str, xr.Variable],
        settings: dict[str, Any],
        retile: Callable[[Sequence[int]], xr.Dataset] | None,
        **unrecorded: str,
    ) -> xr.Dataset:
        geometry, graph = self.geometry, Graph()
        for index, box in plan.boxes.items():
            graph.add("fully_focused", index, geometry.fully_focused, geometry.sampled(box))
        attrs = self.raw.attrs | geometry.radar.to_mapping() | self.settings | settings
        dataset = xr.Dataset(
            variables | {"fully_focused": self.variable(graph, plan, "fully_focused", bool)},
            schema.coordinates(geometry.radar, geometry.sampled(geometry.image), geometry.radar.line_rate),
            attrs | {"tile": list(plan.tile_shape)} | schema.stamp(),
        )
        dataset = with_orbit(dataset, orbit_of(self.raw))
        dataset.encoding = {key: value for key, value in self.raw.encoding.items() if key == "source"}
        return with_recipe(dataset, [*variables, "fully_focused"], (self.raw, "echo"), retile, **unrecorded)
