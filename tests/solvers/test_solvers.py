import numpy as np
import pylops
import pytest

from bigsar.arrays import MISSING
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.priors.l1 import L1
from bigsar.solvers import find_solver
from bigsar.solvers.problem import Problem
from tests.metrics import error_db
from tests.radars import SMALL, speckle

SHAPE, THRESHOLD = (24, 20), 0.15


@pytest.fixture(scope="module")
def case():
    """A problem, and the solution that PyLops finds with G as a dense matrix."""
    geometry = StripmapGeometry.of(Radar.from_mapping(SMALL), SHAPE)
    operator = ChirpScaling(geometry, Frame(SHAPE, (0, 0), geometry.image.origin))
    columns = np.eye(SHAPE[0] * SHAPE[1], dtype=np.complex64).reshape(-1, *SHAPE)
    for column in columns:
        operator.forward(column)
    matrix = columns.reshape(len(columns), -1).T.astype(np.complex128)

    random = np.random.default_rng(0)
    truth = 2 * speckle(SHAPE) * (random.random(SHAPE) < 0.05)
    echo = (matrix @ truth.ravel()).reshape(SHAPE).astype(np.complex64) + 0.05 * speckle(SHAPE, 1)
    measured = (random.random(SHAPE) < 0.8) & (random.random((SHAPE[0], 1)) < 0.7)
    echo[~measured] = MISSING
    sampled = pylops.MatrixMult(matrix[measured.ravel()], dtype=np.complex128)
    # PyLops thresholds at eps·alpha/2.
    solution, *_ = pylops.optimization.sparsity.fista(
        sampled, echo[measured].astype(np.complex128), niter=1500, eps=2 * THRESHOLD, alpha=1.0, tol=0
    )
    return Problem(operator, echo, L1(), SHAPE, measured.mean()), solution.reshape(SHAPE)


@pytest.mark.parametrize("name", ["ist", "fista", "admm"])
def test_reaches_the_solution_of_pylops(case, name, report):
    problem, expected = case
    solver = find_solver(name)(problem)
    assert not solver.run(THRESHOLD, 500, 0)
    report(error=error_db(solver.solution, expected))
    assert solver.iterations == 500
    assert 10 < np.count_nonzero(expected) < 100
    assert error_db(solver.solution, expected) < -80


def test_the_default_needs_the_fewest_iterations(case):
    problem, expected = case
    needed = {}
    for name in ("admm", "fista", "ist"):
        solver = find_solver(name)(problem)
        while error_db(solver.solution, expected) > -50 and solver.iterations < 500:
            solver.run(THRESHOLD, 1, 0)
        needed[name] = solver.iterations
    assert needed["admm"] < needed["fista"] < needed["ist"]


@pytest.mark.parametrize("name", ["ist", "fista", "admm"])
def test_stopping_rule(case, name):
    problem, expected = case
    solver = find_solver(name)(problem)
    assert solver.run(THRESHOLD, 500, 1e-4)
    assert error_db(solver.solution, expected) < -55
    solver = find_solver(name)(problem)
    assert solver.run(100.0, 500, 1e-4)
    assert (solver.iterations, np.count_nonzero(solver.solution)) == (1, 0)
