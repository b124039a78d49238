"""The checked settings of a reconstruction, whatever the radar's mode."""

from dataclasses import dataclass
from typing import Any

from bigsar.priors import Prior
from bigsar.solvers.base import Solver


@dataclass(frozen=True)
class Solving:
    prior: Prior
    solver: type[Solver]
    iterations: int
    tolerance: float
    prior_state: str
    recorded: dict[str, Any]  # as attributes; with `threshold` or `sparsity` if either was given
