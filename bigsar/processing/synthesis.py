"""Simulated echoes as a Dataset."""

import numpy as np
import xarray as xr
from dask.base import tokenize

from bigsar.arrays import Box, grid
from bigsar.io import schema
from bigsar.io.scene_file import read_scene
from bigsar.io.text import Settings
from bigsar.jobs.recipe import with_recipe
from bigsar.simulation.scene import SimulatedScene
from bigsar.simulation.spotlight import SimulatedSpotlight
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
    if isinstance(model, SimulatedSpotlight):
        boxes = grid(Box.at((0, 0), model.aperture.shape), (_BLOCK[0], model.aperture.shape[1]))
        for index, box in boxes.items():
            graph.add("simulate", index, SimulatedSpotlight.echoes, shared, box)
        raw = schema.spotlight_dataset(graph.blocks("simulate", boxes, np.complex64), model.aperture)
        return with_recipe(
            raw,
            ["echo"],
            scene=tokenize(model.points, model.surfaces, model.phase_error, model.noise, model.seed),
        )
    radar, (lines, pixels) = model.geometry.radar, model.geometry.shape
    channels = (radar.channels,) if radar.channel_offsets else ()
    boxes = grid(Box.at((0, 0), (lines // radar.channels, pixels)), (_BLOCK[0] // radar.channels, _BLOCK[1]))
    for index, box in boxes.items():
        graph.add("simulate", (0,) * len(channels) + index, SimulatedScene.echoes, shared, box)
    raw = schema.raw_dataset(graph.blocks("simulate", boxes, np.complex64, channels), radar)
    content = model.beam, model.points, model.surfaces, model.noise, model.seed
    return with_recipe(raw, ["echo"], scene=tokenize(*content))
