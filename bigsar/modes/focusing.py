"""Matched-filter focusing of any mode, one task a tile."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bigsar.modes.protocol import Imager, Mode
from bigsar.modes.results import ResultBuilder
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile


def focused(mode: Mode, tile: Sequence[int] | None) -> xr.Dataset:
    """The lazy result of `focus`."""
    tiling, result = mode.tiling(tile, None), ResultBuilder()
    imager = result.imager(mode, tiling)
    window = result.graph.windows(tiling.samples, after=imager)
    for index, part in tiling.tiles.items():
        result.graph.add("image", index, _focus_tile, imager, window(part.read), part)
    result.add_tiled("image", tiling.dims, tiling.boxes, tiling.dtype)
    return result.dataset(tiling, {}, partial(focused, mode))


def _focus_tile(imager: Imager, samples: SampleWindow, tile: Tile) -> np.ndarray:
    return imager.focus(samples, tile)
