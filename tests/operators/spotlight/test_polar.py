import pickle

import numpy as np
import pytest

from bigsar.geometry.spotlight import Aperture
from bigsar.operators.spotlight.polar import PolarModel
from bigsar.simulation.spotlight import flight_path
from tests.metrics import error_db
from tests.radars import C, speckle

RANDOM = np.random.default_rng(0)
PATHS = {
    "far": flight_path(160, 6e5, 0.8, 0.3, 0.09, False),
    "near": flight_path(300, 900, 0.6, 2.2, 0.08, False),
    "backwards": flight_path(300, 1500, 0.8, -1.0, 0.09, True)[::-1],
    "rough": flight_path(200, 2000, 0.8, 0, 0.09, False) + RANDOM.normal(0, 0.2, (200, 3)),
    "with a gap": np.delete(flight_path(340, 1500, 0.8, 0, 0.09, True), np.s_[100:140], axis=0),
    "whole circle": flight_path(700, 300, 0.5, 0, 2 * np.pi, True),
}


@pytest.mark.parametrize("name", PATHS)
def test_against_direct_summation_over_exact_ranges(name, report):
    antenna = PATHS[name]
    frequency = 9.6e9 + np.linspace(-3e8, 3e8, 250)[:: -1 if name == "backwards" else 1]
    reference = np.linalg.norm(antenna, axis=1) + np.sin(np.arange(len(antenna)))
    aperture = Aperture.of(antenna, reference, frequency)
    grid = aperture.grid()
    polar = pickle.loads(pickle.dumps(PolarModel(aperture, grid.spacing, grid.box)))
    places = np.random.default_rng(1).integers(grid.size, size=(40, 2))
    places[:2] = [[0, 0], [grid.size - 1, 0]]
    points = np.column_stack([(places[:, ::-1] - grid.size // 2) * grid.spacing, np.zeros(40)])
    ranges = np.linalg.norm(antenna - points[:, None], axis=-1) - reference
    exact = np.exp(-4j * np.pi / C * ranges[..., None] * frequency)

    image, history = np.zeros(grid.box.shape, np.complex64), speckle(aperture.shape)
    np.add.at(image, tuple(places.T), values := speckle((40,), 1))
    focused = polar.adjoint([history])
    errors = (
        error_db(polar.forward(image), np.tensordot(values, exact, 1)),
        error_db(focused[tuple(places.T)], np.tensordot(exact.conj(), history, 2)),
    )
    echo = polar.forward(image := speckle(grid.box.shape, 2)).astype(complex)
    mismatch = (
        abs(np.vdot(history, echo) - np.vdot(focused.astype(complex), image))
        / np.linalg.norm(echo)
        / history.std()
    )
    report(error=max(errors), mismatch=mismatch)
    assert max(errors) < -40 and mismatch < 1e-5
