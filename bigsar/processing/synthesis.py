"""Simulated echoes as a Dataset."""

import numpy as np
import xarray as xr

from bigsar.arrays import Box, pieces
from bigsar.io import schema
from bigsar.io.scene_file import read_scene
from bigsar.io.text import Settings
from bigsar.simulation.scene import SimulatedScene
from bigsar.tiling.graph import Graph

# Fixed, because the noise that a seed gives depends on it.
_BLOCK = (2048, 4096)


def simulate(scene: Settings) -> xr.Dataset:
    """The raw echoes of points, speckled patches and reflectivity images, as a lazy Dataset.

    `scene` is a TOML file or its keys as a mapping: those of radar.toml, `lines` and `pixels`, and
    lists of tables named `point`, `patch` and `reflectivity`. docs/simulation.md has them all.
    """
    model, graph = read_scene(scene), Graph()
    shared = graph.constant("scene", model)
    cuts = [pieces(range(total), step) for total, step in zip(model.geometry.shape, _BLOCK, strict=True)]
    for i, lines in enumerate(cuts[0]):
        for j, pixels in enumerate(cuts[1]):
            graph.add("simulate", (i, j), SimulatedScene.echoes, shared, Box(lines, pixels))
    chunks = tuple(tuple(map(len, axis)) for axis in cuts)
    return schema.raw_dataset(graph.array("simulate", chunks, np.complex64), model.geometry.radar)
