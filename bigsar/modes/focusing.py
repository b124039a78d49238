"""Matched-filter focusing of any mode, one task a tile."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from dask.task_spec import Task

from bigsar.modes.protocol import Imager, Mode
from bigsar.modes.results import ResultBuilder
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile


def focused(mode: Mode, tile: Sequence[int] | None) -> xr.Dataset:
    """The lazy result of `focus`."""
    tiling, result = mode.tiling(tile, None), ResultBuilder()
    imager = result.imager(mode, tiling)
    window = result.graph.windows(tiling.samples, after=imager)
    tiles = result.add_tiles(
        "focus", tiling, window, lambda _, part: Task(None, partial, _focus_tile, imager, part)
    )
    result.graph.split(tiles, "image")
    result.add_tiled("image", tiling.dims, tiling.boxes, tiling.dtype)
    return result.dataset(tiling, {}, partial(focused, mode))


def _focus_tile(imager: Imager, tile: Tile, samples: SampleWindow) -> dict[str, np.ndarray]:
    return {"image": imager.focus(samples, tile)}
