"""Solvers. They see only an operator, its adjoint and a prior."""

from pkgutil import resolve_name

from bigsar.errors import check_choice
from bigsar.solvers.solver import Solver

# Each is imported only when it is asked for.
_SOLVERS = {
    "admm": "admm:Admm",
    "fista": "thresholding:Fista",
    "ist": "thresholding:Ist",
    "pursuit": "pursuit:Pursuit",
    "alm": "alm:Alm",
    "alternating": "alternating:Alternating",
}


def find_solver(name: str) -> type[Solver]:
    check_choice("solver", name, _SOLVERS)
    return resolve_name(f"bigsar.solvers.{_SOLVERS[name]}")
