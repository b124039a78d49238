"""The checked settings of a reconstruction and the variables of its result, whatever its source."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from bigsar.arrays import Box, Complex, Shape, chunk_sizes
from bigsar.io import schema
from bigsar.priors import Prior
from bigsar.solvers.base import Solver
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import Graph


@dataclass(frozen=True)
class Solving:
    prior: Prior
    solver: type[Solver]
    iterations: int
    tolerance: float
    prior_state: str
    recorded: dict[str, Any]  # as attributes; with `threshold` or `sparsity` if either was given

    def solve(self, problem: Problem, threshold: float) -> tuple[Complex, dict[str, np.ndarray]]:
        """The solution, and a tile's record of how it ended."""
        solver = self.solver(problem)
        converged = solver.run(float(threshold), self.iterations, self.tolerance)
        counts = np.array([[solver.iterations]], np.int32)
        return solver.solution, {"tile_iterations": counts, "tile_converged": np.array([[converged]])}


def solved_variables(
    graph: Graph,
    results: Mapping[Shape, TaskRef],
    boxes: dict[Shape, Box],
    dims: tuple[Hashable, ...],
    dtype: type[np.generic],
) -> dict[str, xr.Variable]:
    """From each tile's result, which has them all by name."""
    pixels, variables = chunk_sizes(boxes), {}
    tiles = tuple((1,) * len(sizes) for sizes in pixels)
    for name, (named, chunks, kind) in {
        "image": (dims, pixels, dtype),
        "sparse": (dims, pixels, dtype),
        "tile_iterations": (schema.TILE_DIMS, tiles, np.int32),
        "tile_converged": (schema.TILE_DIMS, tiles, np.bool_),
    }.items():
        graph.split(results, name)
        variables[name] = schema.variable(name, tuple(map(str, named)), graph.array(name, chunks, kind))
    return variables
