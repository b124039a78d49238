"""What a source holds, what it lacks, and how it would be tiled."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import Box, interleaved_box, split_range
from bigsar.dataset.georeference import ORBIT_VELOCITY
from bigsar.dataset.maps import is_map
from bigsar.dataset.parts import Data, parts_of
from bigsar.dataset.stripmap import radar_attributes
from bigsar.io.reader import reader_of
from bigsar.modes.table import mode_of
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.resources import Resources

# Missing samples are counted exactly in a scene of up to this many, and else in a few strips across it.
_COUNTED, _STRIPS = 500_000_000, 8
_STRIP = (512, 4096)


def describe(data: Data, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
    """JSON values. Those of several parts stand under their names."""
    facts = {name: _describe(part, tile, resources) for name, part in parts_of(data).items()}
    return facts.get("", {"kind": "parts", "parts": facts})


def _describe(dataset: xr.Dataset, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
    radar = radar_attributes(dataset)
    facts: dict[str, Any] = {
        "kind": "raw"
        if "echo" in dataset
        else "dictionary"
        if "atoms" in dataset
        else "map"
        if is_map(dataset)
        else "image",
        **({"channels": dataset.sizes["channel"]} if "channel" in dataset.dims else {}),
        "lines": dataset.sizes.get("line", dataset.sizes.get("y")),
        "pixels": dataset.sizes.get("pixel", dataset.sizes.get("x")),
        "variables": {str(name): str(item.dtype) for name, item in dataset.data_vars.items()},
        "radar": radar,
        "settings": {
            key: value
            for key, value in dataset.attrs.items()
            if key not in (*radar, "control_points", ORBIT_VELOCITY)
        },
    }
    if "latitude" in dataset.coords:
        facts["extent"] = {
            name: [float(dataset[name].min()), float(dataset[name].max())]
            for name in ("latitude", "longitude")
        }
    if "tile_iterations" in dataset:
        facts["tiles"] = {
            "count": dataset["tile_converged"].size,
            "converged": int(dataset["tile_converged"].sum()),
            "most_iterations": int(dataset["tile_iterations"].max()),
        }
    if "echo" in dataset:
        facts["missing"] = _missing(dataset["echo"].data)
    return facts | mode_of(dataset).describe(tile, resources)


def _missing(echo: da.Array) -> dict[str, Any]:
    """A pulse counts once for each channel."""
    (lines, pixels), graph = interleaved_box(echo.shape).shape, Graph()
    width = pixels if (reader := reader_of(echo)) and reader.whole_lines else _STRIP[1]
    strips, parts = (
        split_range(range(lines), _STRIP[0] * math.prod(echo.shape[:-2])),
        split_range(range(pixels), width),
    )
    rows = [(strip, parts) for strip in strips]
    if estimated := echo.size > _COUNTED:
        places = ((k + 0.5) / _STRIPS for k in range(_STRIPS))
        rows = [(strips[int(at * len(strips))], [parts[int(at * len(parts))]]) for at in places]
    window = graph.windows(echo)
    keys = [
        [graph.add("count", (i, j), _measured, window(Box(strip, part))).key for j, part in enumerate(row)]
        for i, (strip, row) in enumerate(rows)
    ]
    measured = np.concatenate([np.sum(row, axis=0) for row in compute(graph.tasks, keys)])
    seen = sum(len(strip) * len(part) for strip, row in rows for part in row)
    fraction = float(1 - measured.sum() / seen)
    return {
        "pulses": round(np.count_nonzero(measured == 0) / measured.size * lines),
        "samples": round(fraction * math.prod(echo.shape)),
        "fraction": fraction,
    } | ({"estimated": True} if estimated else {})


def _measured(samples: SampleWindow) -> np.ndarray:
    """How many samples of each line. It calls no kernel, since setting up numba would take longer."""
    samples.read_into(data := np.empty(samples.box.shape, np.complex64))
    return np.count_nonzero(np.isfinite(data), axis=1)
