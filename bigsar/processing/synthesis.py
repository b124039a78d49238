"""Simulated echoes as a Dataset."""

import numpy as np
import xarray as xr
from dask.base import tokenize

from bigsar.arrays import Box, grid
from bigsar.io.scene_file import read_scene
from bigsar.io.text import Settings
from bigsar.jobs.recipe import with_recipe
from bigsar.tiling.graph import Graph


def simulate(scene: Settings) -> xr.Dataset:
    """The raw echoes of points, speckled patches and reflectivity images, as a lazy Dataset.

    `scene` is a TOML file or its keys as a mapping: those of radar.toml, `lines` and `pixels`, and
    lists of tables named `point`, `patch` and `reflectivity`. docs/simulation.md has them all.
    """
    simulation, graph = read_scene(scene), Graph()
    model, channels = graph.constant("scene", simulation.model), simulation.shape[:-2]
    boxes = grid(Box.at((0, 0), simulation.shape[-2:]), simulation.block)
    for index, box in boxes.items():
        graph.add("simulate", (0,) * len(channels) + index, type(simulation.model).echoes, model, box)
    raw = simulation.dataset(graph.blocks("simulate", boxes, np.complex64, channels))
    return with_recipe(raw, ["echo"], scene=tokenize(*simulation.content))
