"""Sparse reconstruction, each tile solved on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bigsar.errors import number, whole_number
from bigsar.geometry import Geometry
from bigsar.io import schema
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source
from bigsar.jobs.recipe import prior_digest
from bigsar.priors import Prior, UserPrior, find_prior
from bigsar.processing.imaging import Imager, over_bands
from bigsar.processing.scene import Scene
from bigsar.processing.threshold import by_prediction, by_sparsity, probe_sizes, threshold_settings
from bigsar.solvers import find_solver
from bigsar.solvers.base import Solver
from bigsar.solvers.refit import refit
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.plan import Method, Tile


@dataclass(frozen=True)
class _Settings:
    prior: Prior
    solver: type[Solver]
    iterations: int
    tolerance: float
    prior_state: str


def solving(geometry: Geometry, prior: Prior, solver: type[Solver], recorded: dict[str, Any]) -> Method:
    probes = () if "threshold" in recorded else probe_sizes(geometry, prior, "sparsity" in recorded)
    prior = over_bands(prior, geometry)
    # The solver's frames, the prior's, the echoes, and a little for masks. A refit needs two x and its gains.
    arrays = max(
        solver.arrays * geometry.bands + prior.arrays, 2 * geometry.bands + 1.5 * (geometry.bands > 1)
    )
    return Method(arrays + 1.25, iterative=True, reach=prior.reach, probes=probes)


def reconstruct(
    raw: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    looks: int = 1,
    range_looks: int = 1,
    prior: str | UserPrior = "l1",
    q: float | None = None,
    solver: str = "admm",
    threshold: float | None = None,
    sparsity: float | None = None,
    iterations: int = 100,
    tolerance: float = 0.01,
    ambiguities: int = 0,
    balance: bool = False,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Solve min ½‖M(y − Gx)‖² + λ·R(x) for stripmap echoes y, of which M were measured.

    Returns a lazy Dataset. `sparse` is x. `image` is what `focus` gives once the gaps are filled from
    Gx, so it keeps the background. `threshold` is λ.

    λ is `threshold`, in image units; or the one that keeps the share `sparsity` of the pixels; or by
    default the one that best predicts held-out samples. It is one value for the whole scene, whatever
    the tiles. A tile stops when a step changes x by `tolerance` of its norm, or after `iterations`.
    `prior` is "l1", "lq" with its `q`, "adaptive", or an object with `prox` and `reach`. With looks, it
    shrinks each pixel's looks together (Fang et al., 2013), and both results are amplitudes.
    `ambiguities` is how many azimuth ambiguities to model on each side, and to take out of `image`.
    `solver` is "admm", "fista" or "ist". The other arguments are those of `focus`.
    """
    model, recorded = find_prior(prior, q)
    settings = _Settings(
        model,
        find_solver(solver),
        whole_number("iterations", iterations, 1),
        number("tolerance", tolerance, 0, 1),
        prior_digest(prior),
    )
    recorded |= {"solver": solver, "iterations": settings.iterations, "tolerance": settings.tolerance}
    recorded |= threshold_settings(model, threshold, sparsity)
    recorded["ambiguities"] = whole_number("ambiguities", ambiguities)
    scene = Scene.open(raw, algorithm, window, looks, range_looks, balance, recorded["ambiguities"])
    return _reconstructed(scene, settings, recorded, tile)


def _reconstructed(
    scene: Scene, settings: _Settings, recorded: dict[str, Any], tile: Sequence[int] | None
) -> xr.Dataset:
    plan = scene.plan(solving(scene.geometry, settings.prior, settings.solver, recorded), tile)
    graph = Graph()
    imager, variables = scene.estimates(graph)
    found = None
    if "sparsity" in recorded:
        found = by_sparsity(graph, scene, imager, settings.prior, recorded["sparsity"])
    elif "threshold" not in recorded:
        found = by_prediction(graph, scene, imager, settings.prior)
    weight = found or recorded["threshold"]
    value = graph.array("threshold", (), np.float64) if found else weight

    echoes = graph.windows(scene.echo, after=found or imager)
    results = {
        index: graph.add("solve", index, _solve_tile, echoes(part.read), imager, part, settings, weight)
        for index, part in plan.tiles().items()
    }
    variables["threshold"] = schema.variable("threshold", (), value)
    for name in ("image", "sparse"):
        graph.split(results, name)
        variables[name] = scene.variable(graph, plan, name)
    for name, dtype in (("tile_iterations", np.int32), ("tile_converged", bool)):
        graph.split(results, name)
        chunks = tuple((1,) * count for count in plan.counts)
        variables[name] = schema.variable(name, schema.TILE_DIMS, graph.array(name, chunks, dtype))
    retile = partial(_reconstructed, scene, settings, recorded) if tile is None else None
    return scene.dataset(plan, variables, recorded, retile, prior_state=settings.prior_state)


def _solve_tile(
    echoes: Samples, imager: Imager, tile: Tile, settings: _Settings, threshold: float
) -> dict[str, np.ndarray]:
    problem = imager.problem(echoes, tile.frame, settings.prior)
    if not problem.density and tile.read == imager.geometry.raw:
        raise all_missing()
    solver = settings.solver(problem)
    converged = solver.run(float(threshold), settings.iterations, settings.tolerance)
    model, iterations = solver.solution, solver.iterations
    del solver
    sparse = imager.kept(model, tile).copy()
    if problem.bands > 1 and threshold > 0:
        refit(problem, model, float(threshold))
    return {
        "image": imager.completed(problem, model, tile, settings.prior),
        "sparse": sparse,
        "tile_iterations": np.array([[iterations]], np.int32),
        "tile_converged": np.array([[converged]]),
    }
