"""What a source holds, what it lacks, and how it would be tiled."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.processing.focusing import FOCUSING
from bigsar.processing.reconstruction import solving
from bigsar.processing.scene import Scene
from bigsar.tiling.plan import Method, make_plan
from bigsar.tiling.resources import Resources


def describe(dataset: xr.Dataset, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
    """JSON values. For echoes this reads every sample once, to count the missing ones."""
    radar = schema.radar_attributes(dataset)
    facts: dict[str, Any] = {
        "kind": "raw" if "echo" in dataset else "image",
        "lines": dataset.sizes.get("line"),
        "pixels": dataset.sizes.get("pixel"),
        "variables": {str(name): str(item.dtype) for name, item in dataset.data_vars.items()},
        "radar": radar,
        "settings": {key: value for key, value in dataset.attrs.items() if key not in radar},
    }
    if "tile_iterations" in dataset:
        facts["tiles"] = {
            "count": dataset["tile_converged"].size,
            "converged": int(dataset["tile_converged"].sum()),
            "most_iterations": int(dataset["tile_iterations"].max()),
        }
    if "echo" in dataset:
        facts["radar"] = schema.radar_of(dataset).to_mapping()
        echo = dataset["echo"].data
        measured = da.isfinite(echo).sum(axis=1).compute()
        facts["missing"] = {
            "pulses": int(np.count_nonzero(measured == 0)),
            "samples": int(echo.size - measured.sum()),
            "fraction": float(1 - measured.sum() / echo.size),
        }
        for verb, method in (("focus", FOCUSING), ("reconstruct", solving())):
            facts[verb] = _describe_plan(dataset, method, tile, resources)
    return facts


def _describe_plan(
    raw: xr.Dataset, method: Method, tile: Sequence[int] | None, resources: Resources
) -> dict[str, Any]:
    try:
        plan = make_plan(Scene.open(raw).geometry, method, tile, resources)
    except BigsarError as error:
        return {"refused": str(error)}
    return {
        "image": list(plan.geometry.image.shape),
        "tile": list(plan.tile_shape),
        "tiles": list(plan.counts),
        "tile_with_halo": list(plan.frame.shape),
        "bytes_per_task": plan.memory,
        "workers": resources.workers,
    }
