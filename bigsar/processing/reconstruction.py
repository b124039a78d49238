"""Sparse reconstruction, each tile solved on its own."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List, Task

from bigsar.errors import BigsarError, number, whole_number
from bigsar.io import schema, sources
from bigsar.io.coded import origin_of
from bigsar.io.sources import Source
from bigsar.jobs.recipe import prior_digest
from bigsar.operators.shortening import shortened
from bigsar.priors import Prior, UserPrior, find_prior
from bigsar.priors.magnitude import Magnitude
from bigsar.processing.decoding import reconstruct_image
from bigsar.processing.imaging import over_bands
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
from bigsar.processing.tile_solving import TileSolver
from bigsar.solvers import find_solver
from bigsar.solvers.base import Solver
from bigsar.tiling.graph import Graph
from bigsar.tiling.plan import Method


def solving(scene: Scene, prior: Prior, solver: type[Solver], recorded: dict[str, Any]) -> Method:
    geometry, coded = scene.geometry, schema.QUANTISATION in scene.raw
    searches = "threshold" not in recorded and not isinstance(prior, Magnitude)
    probes = probe_sizes(geometry, prior, "sparsity" in recorded) if searches else ()
    bands, prior = geometry.bands, over_bands(prior, geometry)
    # The solver's frames and the prior's. A refit needs two x and its gains. Estimating coded samples again
    # needs their errors and two x, or four for a prior that filters.
    arrays = max(
        solver.arrays * bands + prior.arrays,
        2 * bands + 1.5 * (bands > 1),
        coded * ((2 if prior.sparse else 4) * bands + 1 + prior.arrays),
    )
    short = None if coded else shortened(geometry)
    # With the echoes, and a little for masks.
    return Method(arrays + 1.25, True, prior.reach, probes, buffers=prior.buffers, short=short)


def reconstruct(
    source: Source,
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
    if origin_of(raw := sources.open(source)):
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
    plan = scene.plan(solving(scene, settings.prior, settings.solver, recorded), tile)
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
    errors = scene.raw.get(schema.QUANTISATION)
    losses = (lambda box: None) if errors is None else graph.windows(errors.data, after=found)
    solver = Task(None, TileSolver, imager, settings, plan.method, weight, level)
    results = {
        index: graph.add(
            "solve", index, TileSolver.__call__, solver, echoes(part.read), losses(part.read), part
        )
        for index, part in plan.tiles().items()
    }
    variables["threshold"] = schema.variable("threshold", (), value)
    variables |= solved_variables(graph, results, scene.boxes(plan), schema.DIMS, scene.dtype)
    retile = partial(_reconstructed, scene, settings) if tile is None else None
    return scene.dataset(plan, variables, recorded, retile, prior_state=settings.prior_state)
