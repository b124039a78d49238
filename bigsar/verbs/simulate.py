"""Simulated echoes as a Dataset."""

import numpy as np
import xarray as xr
from dask.base import tokenize

from bigsar.arrays import Box, grid
from bigsar.io.config.scene_file import read_scene
from bigsar.io.config.text import Settings
from bigsar.jobs.recipe import with_recipe
from bigsar.tiling.graph import Graph


def simulate(scene: Settings) -> xr.Dataset:
    """Simulate the raw echoes of point targets, speckled patches and reflectivity images.

    Parameters
    ----------
    scene : path or mapping
        A TOML file or its keys, in SI units: those of radar.toml, `lines` and `pixels`, and lists of tables
        named `point`, `patch` and `reflectivity`. docs/simulation.md has them all, and those for spotlight.

    Returns
    -------
    xarray.Dataset
        It is lazy, and holds `echo`, of complex64 (line, pixel) or (channel, line, pixel). A target of
        amplitude 1 echoes with amplitude 1.

    Examples
    --------
    >>> radar = {"carrier_frequency": 9.6e9, "prf": 200, "velocity": 200, "doppler_centroid": 0}
    >>> chirp = {"chirp_rate": 2e14, "pulse_duration": 0.5e-6, "range_sampling_rate": 120e6}
    >>> scene = {"first_sample_time": 40e-6, "lines": 256, "pixels": 128, "point": {"line": 128, "pixel": 64}}
    >>> bigsar.simulate(radar | chirp | scene)["echo"].shape
    (256, 128)
    """
    simulation, graph = read_scene(scene), Graph()
    model, channels = graph.constant("scene", simulation.model), simulation.shape[:-2]
    boxes = grid(Box.at((0, 0), simulation.shape[-2:]), simulation.block)
    for index, box in boxes.items():
        graph.add("simulate", (0,) * len(channels) + index, type(simulation.model).echoes, model, box)
    raw = simulation.dataset(graph.blocks("simulate", boxes, np.complex64, channels))
    return with_recipe(raw, ["echo"], scene=tokenize(*simulation.content))
