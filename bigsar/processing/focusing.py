"""Matched-filter focusing."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bigsar.io import schema, sources
from bigsar.io.coded import origin_of
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source
from bigsar.processing.decoding import linear_image
from bigsar.processing.imaging import Imager
from bigsar.processing.modes import refuse_for_images, refuse_for_stripmap
from bigsar.processing.scene import Scene
from bigsar.processing.spotlight import Spotlight, focus_spotlight
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.plan import Method, Tile

# The frame, and a quarter as much for the mask or the detected image.
FOCUSING = Method(arrays=1.25)


def focus(
    source: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    looks: int = 1,
    range_looks: int = 1,
    balance: bool = False,
    spacing: float | None = None,
    extent: float | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Focus stripmap echoes with the matched filter. Missing samples count as zeros.

    Returns a lazy Dataset with `image`, in zero-Doppler geometry, and the mask `fully_focused`.

    `algorithm` is "csa", chirp scaling, or "rda", range-Doppler. With `looks` in azimuth or `range_looks`,
    `image` is the float32 amplitude √Σ|look|², on every so many lines and pixels.
    `window` weights both spectra: "hann", "hamming", "kaiser", or with a parameter "hamming:0.75".
    Several channels pass through the reconstruction filter bank, and give an image at channels × PRF.
    `balance` first estimates and removes their differences in gain and phase.
    `tile` is the (lines, pixels) that one task yields; by default it suits the active scheduler.

    Spotlight phase history is imaged on the ground, on y and x: a square `extent` metres wide, with pixels
    `spacing` metres apart. By default that is the largest square free of aliases, finely enough for the band.
    An image that `encode` coded is decoded linearly.
    """
    stripmap = {"algorithm": algorithm, "looks": looks, "range_looks": range_looks, "balance": balance}
    if origin_of(raw := sources.open(source)):
        refuse_for_images(window=window, spacing=spacing, extent=extent, **stripmap)
        return linear_image(raw)
    if schema.is_spotlight(raw):
        return focus_spotlight(raw, Spotlight.of(raw, window, spacing, extent, **stripmap), tile)
    refuse_for_stripmap(spacing=spacing, extent=extent)
    scene = Scene.open(raw, algorithm, window, looks, range_looks, balance)
    return _focused(scene, tile)


def _focused(scene: Scene, tile: Sequence[int] | None) -> xr.Dataset:
    plan = scene.plan(FOCUSING, tile)
    graph = Graph()
    imager, estimates = scene.estimates(graph)
    echoes = graph.windows(scene.echo, after=imager)
    for index, part in plan.tiles().items():
        graph.add("image", index, _focus_tile, echoes(part.read), imager, part)
    retile = partial(_focused, scene) if tile is None else None
    return scene.dataset(plan, {"image": scene.variable(graph, plan, "image")} | estimates, {}, retile)


def _focus_tile(echoes: Samples, imager: Imager, tile: Tile) -> np.ndarray:
    data, measured = imager.load(echoes, tile.frame, 0)
    if not measured and tile.read == imager.geometry.raw:
        raise all_missing()
    return imager.matched_filter(data, tile)
