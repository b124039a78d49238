"""Sparse reconstruction of spotlight phase history.

Every sample holds the whole scene, so once some are missing no sub-scene can be solved without the others.
One task solves them all together.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Box, Complex, Real, lattice, pieces
from bigsar.errors import BigsarError
from bigsar.io import schema
from bigsar.io.chunks import checksum
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source, open_image
from bigsar.priors import Prior
from bigsar.priors.l1 import L1
from bigsar.priors.magnitude import KnownPhase, Magnitude, strength, undim
from bigsar.processing.settings import Solving, solved_variables
from bigsar.processing.spotlight import Spotlight
from bigsar.solvers import path
from bigsar.solvers.quantised import reestimate
from bigsar.solvers.spotlight import SpotlightProblem, autofocus, threshold_for_known_phase
from bigsar.spotlight import Grid
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.plan import BASELINE
from bigsar.tiling.resources import USABLE, Resources

# Bytes that the echoes and the operator hold: for each sample, for each pixel, and as buffers.
_PER_SAMPLE, _PER_PIXEL, _BUFFERS = 100, 40, 150_000_000
_HELD_OUT = 10


@dataclass(frozen=True)
class _Job:
    scene: Spotlight
    solved: Box  # the pixels that are solved for, which include the scene's
    solving: Solving

    def problem(self, echoes: Samples, errors: Real | None, prior: Prior | None = None) -> SpotlightProblem:
        echo, measured = echoes.load(echoes.box.shape, MISSING)
        if not measured:
            raise all_missing()
        if errors is not None:
            echo *= np.exp(-1j * errors).astype(np.complex64)[:, None]
        prior = (prior or self.solving.prior).for_one_solve()
        return SpotlightProblem.of(echo, self.scene.aperture, self.scene.grid.spacing, self.solved, prior)

    def kept(self, image: Complex) -> Complex:
        return image[self.scene.grid.box.within(self.solved.origin)]


def reconstruct_spotlight(
    raw: xr.Dataset, scene: Spotlight, solving: Solving, refocus: bool, phase: Source | None
) -> xr.Dataset:
    recorded, unrecorded = solving.recorded | {"autofocus": bool(refocus), "tile": [scene.grid.size] * 2}, {}
    del recorded["ambiguities"]
    if phase is None:
        # Targets outside the image would be taken for noise, so as many as is cheap are solved for too.
        cheap = min(
            round(scene.aperture.alias_free / scene.grid.spacing),
            math.isqrt(4 * math.prod(scene.aperture.shape)),
        )
        job = _Job(scene, Grid(scene.grid.spacing, max(scene.grid.size, cheap)).box, solving)
    else:
        known = _known_phase(phase, scene, solving.prior)
        assert isinstance(solving.prior, Magnitude)
        job = _Job(scene, scene.grid.box, replace(solving, prior=KnownPhase(solving.prior.denoiser, known)))
        recorded["known_phase"], unrecorded["phase"] = True, checksum(known).hex()
    _check_memory(job)

    graph, variables = Graph(), {}
    echoes = graph.windows(raw["echo"].data)(lattice(raw["echo"].shape))

    def estimate(name: str, *task: Any) -> Any:
        sizes = (raw.sizes["line"],) * len(schema.ESTIMATES[name])
        result = graph.add(name, (0,) * len(sizes), *task)
        variables[name] = schema.variable(
            name, schema.ESTIMATES[name], graph.array(name, tuple((n,) for n in sizes), float)
        )
        return result

    errors = estimate("phase_error", _phase_errors, echoes, job) if refocus else None
    level = (
        estimate("background", _background, echoes, job, errors)
        if isinstance(job.solving.prior, Magnitude)
        else None
    )
    if "threshold" in recorded:
        weight = recorded["threshold"]
        variables["threshold"] = schema.variable("threshold", (), weight)
    else:
        weight = estimate("threshold", *((np.array, level) if level else (_threshold, echoes, job, errors)))
    lost = (
        graph.windows(raw[schema.QUANTISATION].data)(lattice(raw["echo"].shape))
        if schema.QUANTISATION in raw
        else None
    )
    results = {(0, 0): graph.add("solve", (0, 0), _solve, echoes, lost, job, errors, weight, level)}
    variables |= solved_variables(graph, results, {(0, 0): scene.grid.box}, schema.GROUND_DIMS, np.complex64)
    return scene.dataset(raw, variables, recorded, prior_state=solving.prior_state, **unrecorded)


def _known_phase(source: Source, scene: Spotlight, prior: Prior) -> Complex:
    if not isinstance(prior, Magnitude):
        raise BigsarError("a known phase goes with a magnitude prior: wavelet, dct, tv, asr or dictionary")
    image = open_image(source)["image"]
    if image.shape != scene.grid.box.shape or image.dtype.kind != "c":
        raise BigsarError(
            f"phase must be a complex image of shape {scene.grid.box.shape}; check spacing and extent"
        )
    return np.exp(1j * np.nan_to_num(np.angle(image.values))).astype(np.complex64)


def _check_memory(job: _Job) -> None:
    solving, resources = job.solving, Resources.active()
    per_pixel = _PER_PIXEL + 8 * (solving.solver.arrays + solving.prior.arrays + 4)
    peak = BASELINE + _BUFFERS + solving.prior.buffers
    peak += _PER_SAMPLE * math.prod(job.scene.aperture.shape) + int(per_pixel * job.solved.size)
    if not resources.holds(peak):
        raise BigsarError(
            f"a spotlight scene is solved in one task, which needs {peak / USABLE / 1e9:.1f}GB; "
            "give --workers 1 more memory, or take fewer --lines and a coarser --spacing"
        )


def _phase_errors(echoes: Samples, job: _Job) -> Real:
    return autofocus(job.problem(echoes, None, L1()))


def _background(echoes: Samples, job: _Job, errors: Real | None) -> np.ndarray:
    """The rms of speckle with the image's median amplitude, if nothing were missing."""
    problem = job.problem(echoes, errors)
    return np.array(
        np.median(np.abs(path.matched_filter(problem))) / math.sqrt(math.log(2) * problem.density), float
    )


def _threshold(echoes: Samples, job: _Job, errors: Real | None) -> np.ndarray:
    problem = job.problem(echoes, errors)
    if share := job.solving.recorded.get("sparsity"):
        count = share * job.scene.grid.box.size
        found = path.sparsity_path(problem, job.kept, share, count)
        return np.array(path.threshold_for_count([found], count) if found else 0.0)
    # What is held out imitates the gaps: whole pulses, unless single samples are missing too.
    measured = ~np.isnan(problem.echo)
    pulses = np.flatnonzero(measured.any(axis=1))
    chosen = np.random.PCG64(0).random_raw(measured.shape) % _HELD_OUT == 0
    if measured[pulses].mean() > 0.95:
        chosen[...] = False
        chosen[
            [pulses[part[k * 7 % len(part)]] for k, part in enumerate(pieces(range(pulses.size), _HELD_OUT))]
        ] = True
    if isinstance(problem.prior, KnownPhase):
        return np.array(threshold_for_known_phase(problem, measured & chosen))
    fallback = 2.5 * problem.level
    found = path.prediction_path(problem, measured & chosen)
    return np.array(path.best_threshold([found], problem.prior.sparse) if found else fallback)


def _solve(
    echoes: Samples,
    lost: Samples | None,
    job: _Job,
    errors: Real | None,
    threshold: float,
    background: float | None,
) -> dict[str, np.ndarray]:
    problem, prior = job.problem(echoes, errors), job.solving.prior
    solution, ending = job.solving.solve(problem, threshold)
    sparse = job.kept(solution).copy()
    if lost:
        reestimate(problem, solution, lost.load(lost.box.shape, 0)[0].real)
    filled = np.where(np.isnan(problem.echo), problem.predict(solution), problem.echo)
    image = job.scene.matched_filter(iter([filled]), job.scene.grid.box)
    if isinstance(prior, Magnitude):
        sparse = prior.estimate(image, strength(threshold, background), 1, (0, 0))
        undim(sparse, problem.density)
    return {"image": image, "sparse": sparse} | ending
