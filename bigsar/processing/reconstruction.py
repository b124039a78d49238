"""Sparse reconstruction, each tile solved on its own."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List

from bigsar.arrays import Box, Complex
from bigsar.errors import BigsarError, number, whole_number
from bigsar.geometry import Geometry
from bigsar.io import schema, sources
from bigsar.io.coded import origin_of
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source
from bigsar.jobs.recipe import prior_digest
from bigsar.priors import Prior, UserPrior, find_prior
from bigsar.priors.magnitude import Magnitude, strength
from bigsar.processing.decoding import reconstruct_image
from bigsar.processing.imaging import Imager, over_bands
from bigsar.processing.learning import open_atoms
from bigsar.processing.modes import refuse_for_images, refuse_for_stripmap
from bigsar.processing.scene import Scene
from bigsar.processing.settings import Solving, solved_variables
from bigsar.processing.spotlight import Spotlight
from bigsar.processing.spotlight_reconstruction import reconstruct_spotlight
from bigsar.processing.threshold import (
    background,
    by_prediction,
    by_sparsity,
    probe_sizes,
    threshold_settings,
)
from bigsar.solvers import find_solver, quantised
from bigsar.solvers.base import Solver
from bigsar.solvers.problem import Problem
from bigsar.solvers.refit import refit
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.plan import Method, Tile


def solving(geometry: Geometry, prior: Prior, solver: type[Solver], recorded: dict[str, Any]) -> Method:
    searches = "threshold" not in recorded and not isinstance(prior, Magnitude)
    probes = probe_sizes(geometry, prior, "sparsity" in recorded) if searches else ()
    prior = over_bands(prior, geometry)
    # The solver's frames, the prior's, the echoes, and a little for masks. A refit needs two x and its gains.
    arrays = max(
        solver.arrays * geometry.bands + prior.arrays, 2 * geometry.bands + 1.5 * (geometry.bands > 1)
    )
    return Method(arrays + 1.25, iterative=True, reach=prior.reach, probes=probes, buffers=prior.buffers)


def reconstruct(
    raw: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    looks: int = 1,
    range_looks: int = 1,
    prior: str | UserPrior = "l1",
    q: float | None = None,
    dictionary: xr.Dataset | str | os.PathLike[str] | None = None,
    solver: str = "admm",
    threshold: float | None = None,
    sparsity: float | None = None,
    iterations: int = 100,
    tolerance: float = 0.01,
    ambiguities: int = 0,
    balance: bool = False,
    spacing: float | None = None,
    extent: float | None = None,
    autofocus: bool = False,
    phase: Source | None = None,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Solve min ½‖M(y − Gx)‖² + λ·R(x) for echoes y, of which M were measured.

    Returns a lazy Dataset. `sparse` is x. `image` is what `focus` gives once the gaps are filled from
    Gx, so it keeps the background. `threshold` is λ.

    λ is `threshold`, in image units; or the one that keeps the share `sparsity` of the pixels; or by
    default the one that best predicts held-out samples. It is one value for the whole scene, whatever
    the tiles. A tile stops when a step changes x by `tolerance` of its norm, or after `iterations`.
    `prior` is "l1", "lq" with its `q`, "adaptive", or an object with `prox` and `reach`. With looks, it
    shrinks each pixel's looks together (Fang et al., 2013), and both results are amplitudes.
    The magnitude priors are "wavelet", "dct", "tv", "asr" and "dictionary", with any `dictionary` from
    `learn`. Their `sparse` is the image without its speckle, and their default λ is the background's level.
    For spotlight, `autofocus` also finds and removes a phase error in each pulse, and `phase` is a complex
    image whose phase a magnitude prior is to take as known.
    `ambiguities` is how many azimuth ambiguities to model on each side, and to take out of `image`.
    `solver` is "admm", "fista", "ist" or "pursuit", which picks pixels, or with the prior "wavelet" Haar
    coefficients. From a source that `encode` made, which may be an image, coarse samples are estimated again.
    The other arguments are those of `focus`.
    """
    model, recorded = find_prior(prior, q, open_atoms(dictionary), greedy=solver == "pursuit")
    iterations, tolerance = whole_number("iterations", iterations, 1), number("tolerance", tolerance, 0, 1)
    recorded |= {"solver": solver, "iterations": iterations, "tolerance": tolerance}
    recorded |= threshold_settings(model, threshold, sparsity)
    recorded["ambiguities"] = ambiguities = whole_number("ambiguities", ambiguities)
    settings = Solving(model, find_solver(solver), iterations, tolerance, prior_digest(prior), recorded)
    stripmap = {"algorithm": algorithm, "looks": looks, "range_looks": range_looks, "balance": balance}
    if origin_of(raw := sources.open(raw)):
        spotlit = {"spacing": spacing, "extent": extent, "autofocus": autofocus, "phase": phase}
        refuse_for_images(window=window, ambiguities=ambiguities, **stripmap, **spotlit)
        return reconstruct_image(raw, settings)
    if solver == "pursuit" and (ambiguities or (looks, range_looks) != (1, 1)):
        raise BigsarError("pursuit solves for one look, without ambiguities; leave those out, or use admm")
    if schema.is_spotlight(raw):
        spotlight = Spotlight.of(raw, window, spacing, extent, ambiguities=ambiguities, **stripmap)
        return reconstruct_spotlight(raw, spotlight, settings, autofocus, phase)
    refuse_for_stripmap(spacing=spacing, extent=extent, autofocus=autofocus, phase=phase)
    scene = Scene.open(raw, algorithm, window, looks, range_looks, balance, ambiguities)
    return _reconstructed(scene, settings, tile)


def _reconstructed(scene: Scene, settings: Solving, tile: Sequence[int] | None) -> xr.Dataset:
    recorded = settings.recorded
    method, coded = (
        solving(scene.geometry, settings.prior, settings.solver, recorded),
        schema.QUANTISATION in scene.raw,
    )
    if coded:  # Estimating samples again holds their errors and two x, or four for a prior that filters.
        held = (2 if settings.prior.sparse else 4) * scene.geometry.bands + 2.25 + settings.prior.arrays
        method = replace(method, arrays=max(method.arrays, held))
    plan = scene.plan(method, tile)
    graph = Graph()
    imager, variables = scene.estimates(graph)
    found = level = None
    if isinstance(settings.prior, Magnitude):
        level = background(graph, scene)
        variables["background"] = schema.variable("background", (), graph.array("background", (), np.float64))
        found = None if "threshold" in recorded else graph.add("threshold", (), np.array, level)
    elif "sparsity" in recorded:
        found = by_sparsity(graph, scene, imager, settings.prior, recorded["sparsity"])
    elif "threshold" not in recorded:
        found = by_prediction(graph, scene, imager, settings.prior)
    weight = found or recorded["threshold"]
    value = graph.array("threshold", (), np.float64) if found else weight

    echoes = graph.windows(scene.echo, after=List(found, level, imager))
    losses = graph.windows(scene.raw[schema.QUANTISATION].data, after=found) if coded else lambda box: None
    results = {
        index: graph.add(
            "solve",
            index,
            _solve_tile,
            echoes(part.read),
            losses(part.read),
            imager,
            part,
            settings,
            weight,
            level,
        )
        for index, part in plan.tiles().items()
    }
    variables["threshold"] = schema.variable("threshold", (), value)
    variables |= solved_variables(graph, results, scene.boxes(plan), schema.DIMS, scene.dtype)
    retile = partial(_reconstructed, scene, settings) if tile is None else None
    return scene.dataset(plan, variables, recorded, retile, prior_state=settings.prior_state)


def _solve_tile(
    echoes: Samples,
    lost: Samples | None,
    imager: Imager,
    tile: Tile,
    settings: Solving,
    threshold: float,
    level: float | None,
) -> dict[str, np.ndarray]:
    problem = imager.problem(echoes, tile.frame, settings.prior)
    if not problem.density and tile.read == imager.geometry.raw:
        raise all_missing()
    model, ending = settings.solve(problem, threshold)
    sparse = imager.kept(model, tile).copy()
    if problem.bands > 1 and threshold > 0:
        refit(problem, model, float(threshold))
    if lost:
        quantised.reestimate(problem, model, lost.load(tile.frame.shape, 0)[0].real)
    if isinstance(settings.prior, Magnitude):
        image, sparse = _despeckled(imager, problem, model, tile, settings.prior, strength(threshold, level))
    else:
        image = imager.completed(problem, model, tile, settings.prior)
    return {"image": image, "sparse": sparse} | ending


def _despeckled(
    imager: Imager, problem: Problem, solution: Complex, tile: Tile, prior: Magnitude, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    """The tile's image, and its magnitude as the prior finds it from that and its surroundings."""
    geometry, reach = imager.geometry, prior.reach
    spans = zip((tile.keep.lines, tile.keep.pixels), geometry.looks, strict=True)
    wider = Box(*(range(span.start - n * reach, span.stop + n * reach) for span, n in spans))
    image = imager.completed(problem, solution, replace(tile, keep=wider), prior)
    line, pixel = np.subtract(wider.origin, geometry.image.origin) // geometry.looks
    smooth = prior.estimate(image, weight, math.prod(geometry.looks), (line, pixel))
    return image[reach:-reach, reach:-reach], smooth[reach:-reach, reach:-reach]
