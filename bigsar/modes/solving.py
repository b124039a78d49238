"""Sparse reconstruction of any mode: choose λ, then solve each tile and fill its gaps.

The objective is min ½‖M(y − Gx)‖² + λ·R(x). The mode supplies y, M and G, and the prior supplies R.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List, Task

from bigsar.arrays import Box, Complex
from bigsar.dataset.variables import QUANTISATION, TILE_DIMS
from bigsar.modes.protocol import Imager, Mode, Model, SlicedModel, TileModel
from bigsar.modes.results import ResultBuilder
from bigsar.modes.settings import SolverSettings
from bigsar.modes.threshold import ThresholdSearch, choose_threshold
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.solvers.quantised import reestimate_samples
from bigsar.solvers.refit import refit_ghosts
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile

_Arrays = dict[str, np.ndarray]
# How the results of a tile's parts are joined, where a mode solves it in several.
_JOINS: dict[str, Callable[[list[np.ndarray]], np.ndarray]] = {
    "image": np.concatenate,
    "sparse": np.concatenate,
    "tile_iterations": np.maximum.reduce,
    "tile_converged": np.minimum.reduce,
}


def reconstructed(mode: Mode, settings: SolverSettings, tile: Sequence[int] | None) -> xr.Dataset:
    """The lazy result of `reconstruct`."""
    adapted = replace(settings, prior=mode.adapt(settings.prior))
    tiling, result = mode.tiling(tile, adapted), ResultBuilder()
    graph, imager = result.graph, result.imager(mode, tiling)
    search = ThresholdSearch(graph, mode, tiling, imager, adapted)
    threshold, background = choose_threshold(result, adapted, search)

    settled = List(threshold, background, imager)
    window, errors = graph.windows(tiling.samples, after=settled), None
    if QUANTISATION in tiling.source:
        errors = graph.windows(da.asarray(tiling.source[QUANTISATION].data), after=settled)
    solver = Task(None, _TileSolver, imager, adapted, threshold, background, mode.refinement(adapted))
    solved = {
        index: graph.add(
            "solve", index, _TileSolver.solve, solver, window(part.read), errors and errors(part.read), part
        )
        for index, part in tiling.tiles.items()
    }
    boxes, cells = tiling.boxes, {index: Box.at(index, (1, 1)) for index in tiling.tiles}
    for name, layout in {
        "image": (tiling.dims, boxes, tiling.dtype),
        "sparse": (tiling.dims, boxes, tiling.dtype),
        "tile_iterations": (TILE_DIMS, cells, np.int32),
        "tile_converged": (TILE_DIMS, cells, np.bool_),
    }.items():
        graph.split(solved, name)
        result.add_tiled(name, *layout)
    retile = partial(reconstructed, mode, settings)
    return result.dataset(tiling, settings.attrs, retile, prior_state=settings.prior_state)


@dataclass(frozen=True)
class _TileSolver:
    imager: Imager
    settings: SolverSettings
    threshold: float
    background: float | None
    refinement: Prior | None = None

    def solve(self, samples: SampleWindow, errors: SampleWindow | None, tile: Tile) -> _Arrays:
        """Return the tile of each variable. `errors` are those of quantisation, if the source was coded."""
        # Unlike a loop's variable, `map` lets go of each model before the next is made.
        parts = list(
            map(partial(self._solve, errors), self.imager.models(samples, tile, self.settings.prior))
        )
        if len(parts) == 1:
            return parts[0]
        return {name: join([part.pop(name) for part in parts]) for name, join in _JOINS.items()}

    def _solve(self, errors: SampleWindow | None, model: Model) -> _Arrays:
        prior = self.settings.prior
        if isinstance(model, SlicedModel):
            endings = [ending for _, _, ending in map(partial(self._fill, errors), model.models())]
            sparse, image = model.sparse, model.focus(prior.result_margin)
        else:
            sparse, echoes, ending = self._fill(errors, model)
            endings, image = [ending], model.focus(echoes, prior.result_margin)
        return {
            "image": image.own,
            "sparse": prior.result(sparse, image, float(self.threshold), self.background),
            "tile_iterations": np.array([[max(steps for steps, _ in endings)]], np.int32),
            "tile_converged": np.array([[all(converged for _, converged in endings)]]),
        }

    def _fill(
        self, errors: SampleWindow | None, model: TileModel
    ) -> tuple[np.ndarray, Complex, tuple[int, bool]]:
        """Solve one problem. Returns `sparse`, the filled echoes, and its steps and whether it converged."""
        threshold, solver, sparse = float(self.threshold), self.settings.solver(model.problem), None
        converged = solver.run(threshold, self.settings.iterations, self.settings.tolerance)
        if self.refinement and (steps := self._refining_steps(model.problem, solver.iterations)):
            sparse, model.problem = model.sparse(solver.solution), model.for_clutter(self.refinement)
            solver.refine(model.problem, threshold, steps)
        solution, iterations = solver.solution, solver.iterations
        del solver  # The plan counts on each large array being freed as soon as it has served.

        sparse = model.sparse(solution) if sparse is None else sparse
        if model.problem.operator.bands > 1 and threshold > 0:
            refit_ghosts(model.problem, solution, threshold)
        if (lost := model.quantisation_error(errors)) is not None:
            reestimate_samples(model.problem, solution, lost)
        echoes = model.fill(solution)
        del model.problem
        return sparse, echoes, (iterations, converged)

    def _refining_steps(self, problem: Problem, taken: int) -> int:
        """The more is missing, the more it takes. They count towards the most that the user allows."""
        if problem.density == 1 or self.threshold <= 1e-6 * problem.level:
            return 0
        return min(2 if problem.density > 2 / 3 else 3, self.settings.iterations - taken)
