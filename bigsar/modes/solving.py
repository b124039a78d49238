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

from bigsar.arrays import Box, Complex, Shape
from bigsar.dataset.variables import INTERFERENCE, QUANTISATION, TILE_DIMS
from bigsar.modes.excised import Excised, around_segments
from bigsar.modes.masks import TileMasks
from bigsar.modes.protocol import Imager, Mode, Model, SlicedModel, TileModel
from bigsar.modes.results import ResultBuilder
from bigsar.modes.settings import SolverSettings
from bigsar.modes.threshold import ThresholdSearch, choose_threshold
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.solvers.quantised import reestimate_samples
from bigsar.solvers.refit import refit_ghosts
from bigsar.solvers.solver import Solver
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile

# The steps that follow each filling of what was taken out as interference, before refining and after.
_EXCISED_STEPS, _EXCISED_REFINING_STEPS = (2, 2), (1, 1, 1, 1)
_MOST_EASINGS = 5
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
    flags, pixels = None, tiling.samples.shape[-1]
    if INTERFERENCE in tiling.source:
        flags = graph.windows(da.asarray(tiling.source[INTERFERENCE].data), after=settled)
    solver = Task(None, _TileSolver, imager, adapted, threshold, background, mode.refinement(adapted))

    def work(index: Shape, part: Tile) -> Task:
        others = errors and errors(part.read), flags and flags(around_segments(part.read, pixels))
        return Task(None, partial, _TileSolver.solve, solver, *others, part, tiling.masks.get(index))

    solved = result.add_tiles("solve", tiling, window, work)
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

    def solve(
        self,
        errors: SampleWindow | None,
        flags: SampleWindow | None,
        tile: Tile,
        masks: TileMasks | None,
        samples: SampleWindow,
    ) -> _Arrays:
        """Return the tile of each variable.

        `errors` are those of quantisation, if the source was coded. `flags` say what was taken out of it as
        interference, if any was.
        """
        excised = Excised.of(flags) if flags else None
        models = self.imager.models(replace(samples, filtered=bool(excised)), tile, self.settings.prior)
        # Unlike a loop's variable, `map` lets go of each model before the next is made.
        parts = list(map(partial(self._solve, errors, excised), models))
        whole = parts[0]
        if len(parts) > 1:
            whole = {name: join([part.pop(name) for part in parts]) for name, join in _JOINS.items()}
        if masks and samples.tally:
            masks.clear_unseen(samples.tally, whole["image"], whole["sparse"])
        return whole

    def _solve(self, errors: SampleWindow | None, excised: Excised | None, model: Model) -> _Arrays:
        prior = self.settings.prior
        if isinstance(model, SlicedModel):
            endings = [ending for _, _, ending in map(partial(self._fill, errors, excised), model.models())]
            sparse, image = model.sparse, model.focus(prior.result_margin)
        else:
            sparse, echoes, ending = self._fill(errors, excised, model)
            endings, image = [ending], model.focus(echoes, prior.result_margin)
        return {
            "image": image.own,
            "sparse": prior.result(sparse, image, float(self.threshold), self.background),
            "tile_iterations": np.array([[max(steps for steps, _ in endings)]], np.int32),
            "tile_converged": np.array([[all(converged for _, converged in endings)]]),
        }

    def _fill(
        self, errors: SampleWindow | None, excised: Excised | None, model: TileModel
    ) -> tuple[np.ndarray, Complex, tuple[int, bool]]:
        """Solve one problem. Returns `sparse`, the filled echoes, and its steps and whether it converged."""
        threshold, solver, sparse = float(self.threshold), self.settings.solver(model.problem), None
        converged = solver.run(threshold, self.settings.iterations, self.settings.tolerance)
        if excised and self.settings.prior.sparse and threshold > 0:
            # Below the sidelobes of the gaps, x would only reproduce them. So λ comes down from above those.
            higher = 2 * excised.smear(solver.solution) / 3.0 ** np.arange(_MOST_EASINGS)
            for eased in higher[higher > 2 * threshold].tolist():
                if solver.iterations + 4 * _MOST_EASINGS <= self.settings.iterations:
                    solver.run(eased, 3, 0)
                    excised.fill(model, solver.solution, exactly=True)
        self._fill_excised(excised, model, solver, _EXCISED_STEPS)
        if self.refinement and (steps := self._refining_steps(model.problem, solver.iterations, excised)):
            sparse, model.problem = model.sparse(solver.solution), model.for_clutter(self.refinement)
            solver.refine(model.problem, threshold, steps)
            self._fill_excised(excised, model, solver, _EXCISED_REFINING_STEPS)
        if excised:
            excised.fill(model, solver.solution, exactly=True)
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

    def _fill_excised(
        self, excised: Excised | None, model: TileModel, solver: Solver, plan: tuple[int, ...]
    ) -> None:
        """Fill in where interference was before each of these numbers of steps, while any are left."""
        for steps in plan:
            if excised and solver.iterations + steps <= self.settings.iterations:
                excised.fill(model, solver.solution)
                solver.run(float(self.threshold), steps, 0)

    def _refining_steps(self, problem: Problem, taken: int, excised: Excised | None) -> int:
        """The more is missing, the more it takes. They count towards the most that the user allows."""
        if (problem.density == 1 and not excised) or self.threshold <= 1e-6 * problem.level:
            return 0
        return min(2 if problem.density > 2 / 3 else 3, self.settings.iterations - taken)
