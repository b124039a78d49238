"""A prior applied to an image: the problem of `solving` with G the identity, which needs no iterations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import getitem

import dask.array as da
import numpy as np
import scipy
import xarray as xr
from dask.task_spec import List, Task, TaskRef

from bigsar.arrays import MISSING, Box, evenly_chosen, grid, interleaved_box
from bigsar.dataset.spotlight import with_ground_dims
from bigsar.dataset.variables import DIMS, ESTIMATES, name_of, version_stamp
from bigsar.errors import BigsarError
from bigsar.jobs.recipe import with_recipe
from bigsar.measures.amplitudes import amplitude_exceeded_by, amplitude_histogram, background_level
from bigsar.modes.protocol import Estimate
from bigsar.modes.results import ResultBuilder
from bigsar.modes.settings import Regularisation
from bigsar.modes.threshold import choose_threshold
from bigsar.priors.prior import ImageTile, Prior
from bigsar.priors.speckle.model import Speckle
from bigsar.priors.speckle.survey import Survey, fit, survey
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.planner import checked_tile

_TILE = (2048, 2048)
# Speckle is surveyed in at most this many windows of this shape.
_MOST_PROBES, _PROBE = 16, (512, 512)
_SPECKLE = [f"speckle_{field}" for field in Speckle._fields]
# What describes an earlier solution does not describe this one.
_OUTDATED_ATTRS = {"prior", "q", "solver", "threshold", "sparsity", "iterations", "tolerance", "dictionary"}
_OUTDATED_VARIABLES = ["tile_iterations", "tile_converged", "background", *_SPECKLE]


def enhanced(dataset: xr.Dataset, settings: Regularisation, tile: Sequence[int] | None) -> xr.Dataset:
    """The lazy result of `enhance`, for a Dataset from `open_image`."""
    pixels, prior, result = dataset["image"].data, settings.prior, ResultBuilder()
    detected = pixels.dtype.kind != "c"
    if detected and not prior.despeckles:
        raise BigsarError(
            f"{name_of(dataset)} is a detected image, with no phase; "
            "this prior needs a complex one, focused without looks; or use --prior tv"
        )
    whole, graph = interleaved_box(pixels.shape), result.graph
    shape = tuple(map(min, checked_tile(_TILE if tile is None else tile), whole.shape))
    levels: list[object] = [*choose_threshold(result, settings, _Histograms(graph, pixels, prior))]
    levels.append(_add_speckle(result, dataset) if prior.despeckles else None)

    window, boxes = graph.windows(pixels, after=List(*levels)), grid(whole, shape)
    tiles = {
        index: graph.add(
            "enhance",
            index,
            _enhance_tile,
            window(box.grown(prior.reach) & whole),
            box,
            detected,
            prior,
            *levels,
        )
        for index, box in boxes.items()
    }
    for name in ("image", "sparse"):
        graph.split(tiles, name)
        result.add_tiled(name, DIMS, boxes, np.float32 if detected else np.complex64)
    image = dataset.drop_vars(_OUTDATED_VARIABLES, errors="ignore").assign(result.variables)
    attrs = {key: value for key, value in dataset.attrs.items() if key not in _OUTDATED_ATTRS}
    image.attrs = attrs | settings.attrs | {"tile": list(shape)} | version_stamp()
    return with_recipe(
        with_ground_dims(image),
        list(result.variables),
        [(dataset, "image")],
        prior_state=settings.prior_state,
    )


def _add_speckle(result: ResultBuilder, dataset: xr.Dataset) -> Task:
    """Record the speckle of the whole image, and return it as a task's argument."""
    pixels, graph, attrs = dataset["image"].data, result.graph, dataset.attrs
    detected, window = pixels.dtype.kind != "c", graph.windows(pixels)
    looks = (
        attrs.get("looks", 1) * attrs.get("range_looks", 1) if {"looks", "range_looks"} & set(attrs) else None
    )
    boxes = evenly_chosen(list(grid(interleaved_box(pixels.shape), _PROBE).values()), _MOST_PROBES)
    surveys = [
        graph.add("survey", (k,), _survey, window(box), detected, len(boxes)) for k, box in enumerate(boxes)
    ]
    fitted, fields = graph.add("speckle", (), fit, List(*surveys), looks), []
    for field, name in enumerate(_SPECKLE):
        shape = (2,) * len(ESTIMATES[name])
        value = graph.add(name, (0,) * len(shape), np.array, Task(None, getitem, fitted, field), float)
        fields.append(result.add_estimate(name, Estimate(value, shape)))
    return Task(None, Speckle.of_arrays, *fields)


def _survey(samples: SampleWindow, detected: bool, parts: int) -> Survey:
    data = samples.load(samples.box.shape, 0)[0]
    return survey(np.abs(data) if detected else data, parts)


def _enhance_tile(
    samples: SampleWindow,
    keep: Box,
    detected: bool,
    prior: Prior,
    threshold: float,
    background: float | None,
    speckle: Speckle | None,
) -> dict[str, np.ndarray]:
    data, origin = samples.load(samples.box.shape, MISSING)[0], samples.box.origin
    no_data = np.isnan(data)
    data[no_data] = 0
    # A border of zeros is no data either. Alone, a zero is only dark speckle.
    if (zero := data == 0).any():
        no_data |= scipy.ndimage.binary_opening(zero, np.ones((3, 3)))
    tile = ImageTile(data.real if detected else data, keep.within(origin), origin=origin, speckle=speckle)
    sparse = prior.denoise(tile, threshold, background)
    return {
        "image": tile.own,
        "sparse": np.where(no_data[tile.inside], 0, sparse) if no_data.any() else sparse,
    }


@dataclass(frozen=True)
class _Histograms:
    """The `ThresholdSource` of an image, which needs only the distribution of its amplitudes."""

    graph: Graph
    pixels: da.Array
    prior: Prior

    def background(self) -> TaskRef:
        return self._from_histograms("background", background_level)

    def for_sparsity(self, share: float) -> TaskRef:
        return self._from_histograms("threshold", amplitude_exceeded_by, share)

    def by_default(self) -> TaskRef:
        """Twice the background's rms keeps 2% of plain speckle. A prior that filters takes that rms."""
        return self._from_histograms("threshold", background_level, 2 if self.prior.sparse else 1)

    def _from_histograms(self, label: str, function: Callable[..., np.ndarray], *arguments: float) -> TaskRef:
        window, boxes = self.graph.windows(self.pixels), grid(interleaved_box(self.pixels.shape), _TILE)
        counts = [self.graph.add("histogram", index, _histogram, window(box)) for index, box in boxes.items()]
        return self.graph.add(label, (), function, List(*counts), *arguments)


def _histogram(samples: SampleWindow) -> np.ndarray:
    return amplitude_histogram(np.abs(samples.load(samples.box.shape, 0)[0]))
