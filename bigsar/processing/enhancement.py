"""Priors applied to a complex image: the same problem, with G the identity and nothing missing."""

import math
import os
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List, TaskRef

from bigsar.arrays import Box, grid
from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.sources import Source, name_of, open_image
from bigsar.jobs.recipe import prior_digest, with_recipe
from bigsar.operators.looks import by_look
from bigsar.priors import Prior, UserPrior, find_prior
from bigsar.priors.magnitude import Magnitude, strength
from bigsar.processing.learning import open_atoms
from bigsar.processing.threshold import threshold_settings
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.planner import checked_tile

_TILE = (2048, 2048)
# Amplitudes are counted by the leading bits of their float32 form: 64 bins an octave, at any scale.
_DROPPED_BITS = 17


def enhance(
    source: Source,
    *,
    prior: str | UserPrior = "l1",
    q: float | None = None,
    dictionary: xr.Dataset | str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    sparsity: float | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Solve min ½‖image − x‖² + λ·R(x) for a complex image: Xu et al. (2019), eq. 12.

    Returns a lazy Dataset. `sparse` is x, and `image` is the input, with zeros where it is not finite.
    By default λ is twice the rms of the background, which is found from the median amplitude; for the
    adaptive and magnitude priors it is that rms. The latter remove speckle, also from a detected image.
    The arguments are those of `reconstruct`.
    """
    model, recorded = find_prior(prior, q, open_atoms(dictionary))
    recorded |= threshold_settings(model, threshold, sparsity)
    dataset = open_image(source)
    pixels = dataset["image"].data
    if pixels.dtype.kind != "c" and not isinstance(model, Magnitude):
        raise BigsarError(
            f"{name_of(dataset)} is a detected image, with no phase; "
            "this prior needs a complex one, focused without looks; or use --prior tv"
        )
    whole, graph = Box.at((0, 0), pixels.shape), Graph()
    variables, level, found = {}, None, None
    if isinstance(model, Magnitude):
        level = _from_amplitudes(graph, "background", pixels, model, None)
        variables["background"] = schema.variable("background", (), graph.array("background", (), float))
    if "threshold" not in recorded:
        found = (
            graph.add("threshold", (), np.array, level)
            if level
            else _from_amplitudes(graph, "threshold", pixels, model, recorded.get("sparsity"))
        )
    weight = found or recorded["threshold"]
    variables["threshold"] = schema.variable(
        "threshold", (), graph.array("threshold", (), float) if found else weight
    )
    detected = pixels.dtype.kind != "c"
    looks = dataset.attrs.get("looks", 1) * dataset.attrs.get("range_looks", 1) if detected else None

    shape = tuple(map(min, checked_tile(_TILE if tile is None else tile), whole.shape))
    window, boxes = graph.windows(pixels, after=found or level), grid(whole, shape)
    results = {
        index: graph.add(
            "enhance",
            index,
            _enhance_tile,
            window(box.grown(model.reach) & whole),
            box,
            model,
            weight,
            level,
            looks,
        )
        for index, box in boxes.items()
    }
    for name in ("image", "sparse"):
        graph.split(results, name)
        variables[name] = schema.variable(
            name, schema.DIMS, graph.blocks(name, boxes, np.float32 if detected else np.complex64)
        )
    # What describes an earlier solution does not describe this one.
    outdated = {"prior", "q", "solver", "threshold", "sparsity", "iterations", "tolerance", "dictionary"}
    result = dataset.drop_vars(["tile_iterations", "tile_converged", "background"], errors="ignore").assign(
        variables
    )
    attrs = {key: value for key, value in dataset.attrs.items() if key not in outdated}
    result.attrs = attrs | recorded | {"tile": list(shape)} | schema.stamp()
    if all(name in result.coords for name in schema.GROUND_DIMS):
        result = result.swap_dims(dict(zip(schema.DIMS, schema.GROUND_DIMS, strict=True)))
    return with_recipe(result, list(variables), (dataset, "image"), prior_state=prior_digest(prior))


def _enhance_tile(
    samples: Samples, keep: Box, prior: Prior, threshold: float, level: float | None, looks: int | None
) -> dict[str, np.ndarray]:
    """`looks` is None for a complex image."""
    data, _ = samples.load(samples.box.shape, 0)
    inside = keep.within(samples.box.origin)
    if isinstance(prior, Magnitude):
        image = data.real if looks else data
        smooth = prior.estimate(image, strength(threshold, level), looks or 1, samples.box.origin)
        return {"image": image[inside], "sparse": smooth[inside]}
    wanted = keep.grown(prior.reach)
    # Beyond the image's own edges the halo is a mirror image.
    margins = [
        (part.start, size - part.stop)
        for part, size in zip(samples.box.within(wanted.origin), wanted.shape, strict=True)
    ]
    sparse = np.pad(data, margins, "symmetric")
    if threshold > 0:
        prior.shrink(by_look(sparse, (1, 1)), float(threshold), 1.0)
    return {"image": data[inside], "sparse": sparse[keep.within(wanted.origin)]}


def _from_amplitudes(
    graph: Graph, label: str, pixels: da.Array, prior: Prior, sparsity: float | None
) -> TaskRef:
    window = graph.windows(pixels)
    boxes = grid(Box.at((0, 0), pixels.shape), _TILE)
    counts = [graph.add("histogram", index, _histogram, window(box)) for index, box in boxes.items()]
    return graph.add(label, (), _from_histograms, List(*counts), prior, sparsity)


def _histogram(samples: Samples) -> np.ndarray:
    amplitude = np.abs(samples.load(samples.box.shape, 0)[0])
    bins = amplitude.view(np.uint32).ravel() >> _DROPPED_BITS
    return np.bincount(bins, minlength=1 << (31 - _DROPPED_BITS)).astype(np.uint32)


def _from_histograms(histograms: list[np.ndarray], prior: Prior, sparsity: float | None) -> Any:
    counts = sum(histogram.astype(np.int64) for histogram in histograms)
    assert isinstance(counts, np.ndarray)
    if sparsity is not None:
        return np.array(_quantile(counts, 1 - sparsity))
    counts[0] = 0  # Zeros are padding, not background.
    background = _quantile(counts, 0.5) / math.sqrt(math.log(2))  # Speckle's amplitude is Rayleigh.
    return np.array((2 if prior.sparse else 1) * background)


def _quantile(counts: np.ndarray, share: float) -> float:
    rank, below = share * counts.sum(), np.cumsum(counts)
    index = int(np.searchsorted(below, rank))
    if not rank or not index:
        return 0.0
    low, high = (np.array([index, index + 1], np.uint32) << _DROPPED_BITS).view(np.float32).tolist()
    return float(high - (high - low) * (below[index] - rank) / counts[index])
