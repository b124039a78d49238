"""Matched-filter focusing."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bigsar.arrays import Complex
from bigsar.geometry import Geometry
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source
from bigsar.operators.chirp_scaling import ChirpScaling
from bigsar.processing.scene import Scene, image_variable
from bigsar.tiling.graph import Echoes, Graph
from bigsar.tiling.plan import Method, Tile, make_plan
from bigsar.tiling.resources import Resources

# The frame, and a quarter as much for the mask.
FOCUSING = Method(arrays=1.25)


def focus(
    raw: Source, *, algorithm: str = "csa", window: str | None = None, tile: Sequence[int] | None = None
) -> xr.Dataset:
    """Focus stripmap echoes with the matched filter. Missing samples count as zeros.

    Returns a lazy Dataset with `image`, in zero-Doppler geometry, and the mask `fully_focused`.

    `window` weights both spectra: "hann", "hamming", "kaiser", or with a parameter "hamming:0.75".
    `tile` is the (lines, pixels) that one task yields; by default it suits the active scheduler.
    """
    scene = Scene.open(raw, algorithm, window)
    plan = make_plan(scene.geometry, FOCUSING, tile, Resources.active())
    graph = Graph()
    echoes = graph.windows(scene.echo)
    for index, part in plan.tiles().items():
        graph.add("image", index, _focus_tile, echoes(part.read), scene.geometry, part)
    return scene.image_dataset(plan, {"image": image_variable(graph, plan, "image", np.complex64)}, {})


def _focus_tile(echoes: Echoes, geometry: Geometry, tile: Tile) -> Complex:
    data, measured = echoes.in_frame(tile.frame, 0)
    if not measured and tile.read == geometry.raw:
        raise all_missing()
    return matched_filter(data, geometry, tile)


def matched_filter(data: Complex, geometry: Geometry, tile: Tile) -> Complex:
    """Focus a frame of echoes, zero beyond `tile.read`, in place. Returns a view of the part kept."""
    keep = tile.keep.within(tile.frame.image_origin)
    ChirpScaling(geometry, tile.frame).adjoint(data, slice(tile.read.shape[1]), keep[1])
    return data[keep]
