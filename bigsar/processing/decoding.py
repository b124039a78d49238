"""Decoding an image with a prior, a packet to a task: Rilling et al., section III."""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List
from scipy.ndimage import gaussian_filter

from bigsar.arrays import Box, grid, lattice, spread
from bigsar.coding.packets import Codec, Decoded, to_image
from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.coded import origin_of, unpacked
from bigsar.io.sources import name_of
from bigsar.jobs.recipe import with_recipe
from bigsar.operators.spectrum import Spectrum
from bigsar.priors.magnitude import Magnitude
from bigsar.processing.settings import Solving, solved_variables
from bigsar.solvers import path
from bigsar.solvers.problem import Problem
from bigsar.solvers.quantised import reestimate
from bigsar.tiling.graph import Graph, Samples

_PROBES, _HELD_OUT = 8, 10


@dataclass(frozen=True)
class _Job:
    codec: Codec
    name: str
    solving: Solving

    def problem(self, packet: Samples, box: Box) -> tuple[Problem, Decoded]:
        """G includes the spectrum's envelope, so that a band's shape is not taken for the scene's."""
        codes = packet.load(packet.box.shape, 0)[0].real.astype(np.uint8)
        found = unpacked(self.codec, codes, box, self.name)
        scales = self.codec.per_sample(found.scales / (found.scales.max() or 1), box.shape)
        envelope = np.exp(gaussian_filter(np.log(scales.clip(1e-4)), self.codec.block / 2, mode="wrap"))
        operator, density = (
            Spectrum((envelope / envelope.max()).astype(np.float32)),
            np.mean(~np.isnan(found.samples)),
        )
        return Problem(
            operator, found.samples, self.solving.prior.for_one_solve(), box.shape, density.item()
        ), found


def linear_image(dataset: xr.Dataset) -> xr.Dataset:
    """With zeros for the pixels that were missing, as from any focusing."""
    result = dataset.assign(image=dataset["image"].fillna(0))
    result.encoding = {key: item for key, item in dataset.encoding.items() if key == "source"}
    return with_recipe(result, ["image"], (dataset, "image"))


def reconstruct_image(dataset: xr.Dataset, solving: Solving) -> xr.Dataset:
    origin, name = origin_of(dataset), name_of(dataset)
    assert origin
    if getattr(dataset["image"].data, "name", None) != origin.image:
        raise BigsarError(f"{name} is decoded from whole packets; reconstruct all of it, and crop the result")
    if isinstance(solving.prior, Magnitude):
        raise BigsarError(
            "a coded image takes no magnitude prior; reconstruct it, and then enhance the result"
        )
    job, graph, recorded = _Job(origin.codec, name, solving), Graph(), dict(solving.recorded)
    del recorded["ambiguities"]
    boxes = grid(lattice(job.codec.shape), job.codec.tile)
    window = graph.windows(da.asarray(origin.dataset[schema.CODES].data))
    packets = {index: window(Box.at((k, 0), (1, job.codec.size))) for k, index in enumerate(boxes)}
    weight = value = recorded.get("threshold")
    if weight is None:
        probed = spread(list(boxes), _PROBES)
        count = recorded.get("sparsity", 0) * sum(boxes[index].size for index in probed)
        paths = [
            graph.add("probe", index, _probe, packets[index], boxes[index], job, count) for index in probed
        ]
        weight = graph.add("threshold", (), _pooled, List(*paths), count, solving.prior.sparse)
        value = graph.array("threshold", (), float)
    results = {
        index: graph.add("solve", index, _solve, packets[index], box, job, weight)
        for index, box in boxes.items()
    }
    variables = {"threshold": schema.variable("threshold", (), value)}
    variables |= solved_variables(graph, results, boxes, dataset["image"].dims, np.complex64)
    result = dataset.assign(variables).assign_attrs(
        recorded | {"tile": list(job.codec.tile)} | schema.stamp()
    )
    result.encoding = {key: item for key, item in dataset.encoding.items() if key == "source"}
    return with_recipe(
        result, list(variables), (origin.dataset, schema.CODES), prior_state=solving.prior_state
    )


def _probe(packet: Samples, box: Box, job: _Job, count: float) -> tuple[path.Path | None, float]:
    problem = job.problem(packet, box)[0]
    if count:
        return path.sparsity_path(problem, lambda image: image, job.solving.recorded["sparsity"], count), 1.0
    chosen = np.random.PCG64(0).random_raw(box.shape) % _HELD_OUT == 0
    return path.prediction_path(problem, chosen & ~np.isnan(problem.echo)), problem.level**2 * box.size


def _pooled(probes: list[tuple[path.Path | None, float]], count: float, sparse: bool) -> np.ndarray:
    if not (found := [probe for probe in probes if probe[0]]):
        return np.array(0.0)
    paths, energies = zip(*found, strict=True)
    return np.array(
        path.threshold_for_count(paths, count) if count else path.best_threshold(paths, sparse, energies)
    )


def _solve(packet: Samples, box: Box, job: _Job, threshold: float) -> dict[str, np.ndarray]:
    problem, found = job.problem(packet, box)
    solution, ending = job.solving.solve(problem, threshold)
    model = problem.predict(solution, np.empty_like(solution))
    model[found.low_pass.within()] = found.samples[found.low_pass.within()]  # The hybrid combination.
    sparse = to_image(model, found, 0)
    errors = np.where(found.depths, job.codec.book.error(found.depths), 0).astype(np.float32)
    reestimate(problem, solution, job.codec.per_sample(errors, box.shape))
    filled = np.where(np.isnan(problem.echo), problem.predict(solution, solution), problem.echo)
    return {"image": to_image(filled, found, 0), "sparse": sparse} | ending
