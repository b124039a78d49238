"""Sparse reconstruction, each tile solved on its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bigsar.errors import BigsarError, fraction, number, whole_number
from bigsar.geometry import Geometry
from bigsar.io import schema
from bigsar.io.readers import all_missing
from bigsar.io.sources import Source
from bigsar.priors import Prior, find_prior
from bigsar.processing.focusing import matched_filter
from bigsar.processing.scene import Scene, image_variable
from bigsar.processing.threshold import by_prediction, by_sparsity
from bigsar.processing.tile_problem import load_problem
from bigsar.solvers import find_solver
from bigsar.solvers.base import Solver
from bigsar.tiling.graph import Echoes, Graph
from bigsar.tiling.plan import Method, Tile, make_plan
from bigsar.tiling.resources import Resources


@dataclass(frozen=True)
class _Settings:
    prior: Prior
    solver: type[Solver]
    iterations: int
    tolerance: float


def solving(solver: str = "admm", reach: int = 0) -> Method:
    # The solver's frames, the echoes, and a quarter of a frame for masks.
    return Method(arrays=find_solver(solver).arrays + 1.25, iterative=True, reach=reach)


def reconstruct(
    raw: Source,
    *,
    algorithm: str = "csa",
    window: str | None = None,
    prior: str | Prior = "l1",
    solver: str = "admm",
    threshold: float | None = None,
    sparsity: float | None = None,
    iterations: int = 100,
    tolerance: float = 0.01,
    tile: Sequence[int] | None = None,
) -> xr.Dataset:
    """Solve min ½‖M(y − Gx)‖² + λ·R(x) for stripmap echoes y, of which M were measured.

    Returns a lazy Dataset. `sparse` is x. `image` is what `focus` gives once the gaps are filled from
    Gx, so it keeps the background. `threshold` is λ.

    λ is `threshold`, in image units; or the one that keeps the share `sparsity` of the pixels; or by
    default the one that best predicts held-out samples. It is one value for the whole scene, whatever
    the tiles. A tile stops when a step changes x by `tolerance` of its norm, or after `iterations`.
    `solver` is "admm", "fista" or "ist". The other arguments are those of `focus`.
    """
    settings = _Settings(
        find_prior(prior),
        find_solver(solver),
        whole_number("iterations", iterations, 1),
        number("tolerance", tolerance, 0, 1),
    )
    recorded: dict[str, Any] = {
        "prior": prior if isinstance(prior, str) else type(prior).__name__,
        "solver": solver,
        "iterations": settings.iterations,
        "tolerance": settings.tolerance,
    }
    if threshold is not None and sparsity is not None:
        raise BigsarError("threshold and sparsity both set λ; give only one")
    scene = Scene.open(raw, algorithm, window)
    plan = make_plan(scene.geometry, solving(solver, settings.prior.reach), tile, Resources.active())

    graph = Graph()
    found = None
    if threshold is not None:
        recorded["threshold"] = number("threshold", threshold, 0)
    elif sparsity is not None:
        recorded["sparsity"] = fraction("sparsity", sparsity)
        found = by_sparsity(graph, scene, settings.prior, recorded["sparsity"])
    else:
        found = by_prediction(graph, scene, settings.prior)
    weight = found or recorded["threshold"]
    value = graph.array("threshold", (), np.float64) if found else weight

    echoes = graph.windows(scene.echo, after=found)
    results = {
        index: graph.add(
            "solve", index, _solve_tile, echoes(part.read), scene.geometry, part, settings, weight
        )
        for index, part in plan.tiles().items()
    }
    variables = {"threshold": schema.variable("threshold", (), value)}
    for name in ("image", "sparse"):
        graph.split(results, name)
        variables[name] = image_variable(graph, plan, name, np.complex64)
    for name, dtype in (("tile_iterations", np.int32), ("tile_converged", bool)):
        graph.split(results, name)
        chunks = tuple((1,) * count for count in plan.counts)
        variables[name] = schema.variable(name, schema.TILE_DIMS, graph.array(name, chunks, dtype))
    return scene.image_dataset(plan, variables, recorded)


def _solve_tile(
    echoes: Echoes, geometry: Geometry, tile: Tile, settings: _Settings, threshold: float
) -> dict[str, np.ndarray]:
    problem = load_problem(echoes, geometry, tile.frame, settings.prior)
    if not problem.density and tile.read == geometry.raw:
        raise all_missing()
    solver = settings.solver(problem)
    converged = solver.run(float(threshold), settings.iterations, settings.tolerance)
    model, iterations = solver.solution, solver.iterations
    del solver
    sparse = model[tile.keep.within(tile.frame.image_origin)].copy()

    if problem.density < 1:
        problem.operator.forward(model)
    np.copyto(model, problem.echo, where=~np.isnan(problem.echo))
    lines, pixels = tile.read.shape
    model[lines:] = 0
    model[:, pixels:] = 0
    return {
        "image": matched_filter(model, geometry, tile),
        "sparse": sparse,
        "tile_iterations": np.array([[iterations]], np.int32),
        "tile_converged": np.array([[converged]]),
    }
