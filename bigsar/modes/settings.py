"""What a user asks of a verb: options for the mode, and the checked settings of the prior and solver."""

import os
from dataclasses import asdict, dataclass
from typing import Any, Self

from bigsar.errors import BigsarError, fraction, number, whole_number
from bigsar.io.read.dictionaries import open_atoms
from bigsar.io.read.sources import Source
from bigsar.jobs.recipe import prior_digest
from bigsar.priors import find_prior
from bigsar.priors.prior import Prior
from bigsar.solvers import find_solver
from bigsar.solvers.admm import Admm
from bigsar.solvers.solver import Solver


@dataclass(frozen=True)
class ImagingOptions:
    """The keywords of `focus` and `reconstruct` that only some modes take. Each mode checks its own."""

    algorithm: str = "csa"
    window: str | None = None
    looks: int = 1
    range_looks: int = 1
    balance: bool = False
    ambiguities: int = 0
    spacing: float | None = None
    extent: float | None = None
    autofocus: bool = False
    phase: Source | None = None
    dem: str | os.PathLike[str] | None = None
    geoid: str | os.PathLike[str] | None = None
    calibration: str | os.PathLike[str] | None = None

    def given(self) -> list[str]:
        """The names of the options that ask for something other than the default."""
        defaults = asdict(ImagingOptions()) | {"window": "none"}
        return [
            name
            for name, value in vars(self).items()
            if value is not None
            and value is not False
            and (defaults[name] is None or value != defaults[name])
        ]


@dataclass(frozen=True)
class Regularisation:
    """The term λ·R(x). λ is `threshold`, or follows from `sparsity`, or with neither comes from the data."""

    prior: Prior
    threshold: float | None
    sparsity: float | None
    attrs: dict[str, Any]  # these settings, as a result records them
    prior_state: str  # a digest that tells one user's prior from another when a job resumes

    @classmethod
    def checked(
        cls,
        prior: object,
        q: float | None = None,
        dictionary: Source | None = None,
        threshold: float | None = None,
        sparsity: float | None = None,
        form: str | None = None,
    ) -> Self:
        """The arguments are those of `reconstruct`. `form` is the solver's."""
        made = find_prior(prior, form, atoms=open_atoms(dictionary), q=q)
        attrs = {"prior": prior if isinstance(prior, str) else type(prior).__name__, **made.attrs}
        if threshold is not None and sparsity is not None:
            raise BigsarError("threshold and sparsity both set λ; give only one")
        if threshold is not None:
            attrs["threshold"] = threshold = number("threshold", threshold, 0)
        if sparsity is not None:
            if not made.sparse:
                raise BigsarError(
                    "this prior sets no pixel to zero, so sparsity does not apply; use threshold"
                )
            attrs["sparsity"] = sparsity = fraction("sparsity", sparsity)
        return cls(made, threshold, sparsity, attrs, prior_digest(prior))


@dataclass(frozen=True)
class SolverSettings(Regularisation):
    """A regularisation, with the solver that minimises the objective and the rule that stops it."""

    solver: type[Solver]
    iterations: int
    tolerance: float

    @classmethod
    def of(cls, solver: str, iterations: int, tolerance: float, **regularisation: Any) -> Self:
        """Check the arguments of `reconstruct`."""
        kind = find_solver(solver)
        term = Regularisation.checked(form=kind.form, **regularisation)
        iterations, tolerance = (
            whole_number("iterations", iterations, 1),
            number("tolerance", tolerance, 0, 1),
        )
        attrs = term.attrs | {"solver": solver, "iterations": iterations, "tolerance": tolerance}
        return cls(
            term.prior, term.threshold, term.sparsity, attrs, term.prior_state, kind, iterations, tolerance
        )

    @classmethod
    def defaults(cls) -> Self:
        """The settings of a `reconstruct` that is given no options."""
        return cls.of("admm", 100, 0.01, prior="l1")

    @property
    def refinement(self) -> Prior | None:
        """The prior that takes over once a tile has converged, which with no tolerance it never does."""
        return self.prior.refinement if self.solver.refines and self.tolerance > 0 else None

    @property
    def search_solver(self) -> type[Solver]:
        """The solver of the search for λ. Those that shrink share one minimum, and ADMM is the quickest."""
        return self.solver if self.solver.form else Admm
