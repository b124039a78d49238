import numpy as np
import pytest

import bigsar
from bigsar.operators.spectrum import SpectrumOperator
from bigsar.priors.support import PursuitSupport
from bigsar.solvers.problem import Problem
from bigsar.solvers.pursuit import Pursuit
from tests.metrics import error_db
from tests.radars import speckle


@pytest.mark.parametrize("haar", [False, True])
def test_it_ends_at_the_least_squares_fit_on_the_true_atoms(haar):
    atoms = np.zeros((4, 33, 40))
    for atom, (line, pixel, side) in zip(
        atoms, [(0, 8, 2), (8, 16, 4), (16, 24, 8), (20, 4, 2)], strict=True
    ):
        atom[line : line + side, pixel : pixel + side] = np.repeat([1, -1], side // 2) / side if haar else 0
        atom[line, pixel] += not haar
    kept = np.random.default_rng(0).random(atoms.shape[1:]) < 0.3
    matrix = np.fft.fft2(atoms, norm="ortho")[:, kept].T
    echo = np.full(kept.shape, np.nan + 1j * np.nan, np.complex64)
    echo[kept] = matrix @ [30, 8j, -5, 4 + 2j] + 0.05 * speckle((kept.sum(),))
    solver = Pursuit(
        Problem(
            SpectrumOperator(np.ones(kept.shape, np.float32)), echo, PursuitSupport(haar), kept.shape, 0.3
        )
    )
    assert solver.run(0.3, 40, 1e-5)
    assert error_db(solver.solution, np.tensordot(np.linalg.lstsq(matrix, echo[kept])[0], atoms, 1)) < -80


def test_it_fills_gaps_in_stripmap_echoes(ships):
    gappy, truth = bigsar.subsample(ships, azimuth=0.6).compute(), bigsar.focus(ships)["image"].values
    solved = bigsar.reconstruct(gappy, solver="pursuit")["image"]
    assert error_db(solved, truth) < error_db(bigsar.focus(gappy)["image"], truth) - 6
