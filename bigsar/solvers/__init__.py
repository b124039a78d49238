"""Solvers. They see only an operator, its adjoint and a prior."""

from bigsar.errors import check_choice
from bigsar.solvers.admm import Admm
from bigsar.solvers.pursuit import Pursuit
from bigsar.solvers.solver import Solver
from bigsar.solvers.thresholding import Fista, Ist

_SOLVERS: dict[str, type[Solver]] = {"admm": Admm, "fista": Fista, "ist": Ist, "pursuit": Pursuit}


def find_solver(name: str) -> type[Solver]:
    check_choice("solver", name, _SOLVERS)
    return _SOLVERS[name]
