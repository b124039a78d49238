"""What focusing and reconstruction share: the checked scene, and the Dataset that they return."""

from dataclasses import dataclass
from typing import Any, Self

import dask.array as da
import xarray as xr

from bigsar.arrays import Box
from bigsar.bands import Window
from bigsar.errors import check_choice
from bigsar.geometry import Geometry
from bigsar.io import schema
from bigsar.io.sources import Source, open_raw
from bigsar.operators.chirp_scaling import check_validity
from bigsar.tiling.graph import Graph
from bigsar.tiling.plan import Plan


@dataclass(frozen=True)
class Scene:
    raw: xr.Dataset
    geometry: Geometry
    settings: dict[str, Any]

    @classmethod
    def open(cls, source: Source, algorithm: str = "csa", window: str | None = None) -> Self:
        check_choice("algorithm", algorithm, ["csa"])
        weighting = Window.parse(window)
        raw, radar = open_raw(source)
        geometry = Geometry.of(radar, (raw.sizes["line"], raw.sizes["pixel"]), weighting)
        check_validity(geometry)
        return cls(raw, geometry, {"algorithm": algorithm, "window": str(weighting)})

    @property
    def echo(self) -> da.Array:
        return self.raw["echo"].data

    def image_dataset(
        self, plan: Plan, variables: dict[str, xr.Variable], settings: dict[str, Any]
    ) -> xr.Dataset:
        geometry, graph = self.geometry, Graph()
        for i, lines in enumerate(plan.cuts[0]):
            for j, pixels in enumerate(plan.cuts[1]):
                graph.add("fully_focused", (i, j), geometry.fully_focused, Box(lines, pixels))
        attrs = self.raw.attrs | geometry.radar.to_mapping() | self.settings | settings
        dataset = xr.Dataset(
            variables | {"fully_focused": image_variable(graph, plan, "fully_focused", bool)},
            schema.coordinates(geometry.radar, geometry.image),
            attrs | {"tile": list(plan.tile_shape)} | schema.stamp(),
        )
        dataset.encoding = {key: value for key, value in self.raw.encoding.items() if key == "source"}
        return dataset


def image_variable(graph: Graph, plan: Plan, name: str, dtype: Any) -> xr.Variable:
    """The tasks labelled `name`, one a tile, as a variable on the image grid."""
    chunks = tuple(tuple(map(len, cuts)) for cuts in plan.cuts)
    return schema.variable(name, schema.DIMS, graph.array(name, chunks, dtype))
