import pickle

import numpy as np
import pytest

from bigsar.bands import Window
from bigsar.geometry import Frame, Geometry
from bigsar.operators.chirp_scaling import ChirpScaling
from bigsar.operators.phase import rotate
from bigsar.radar import Radar
from tests.processing.test_point_targets import DRIFTING
from tests.radars import C_BAND, L_BAND, X_BAND, speckle

SHAPE = (360, 250)
CASES = {
    "C": (C_BAND, "none"),
    "L": (L_BAND, "none"),
    "X": (X_BAND, "none"),
    "drifting": (DRIFTING, "none"),
    "narrow": (X_BAND | {"doppler_bandwidth": 200.0}, "none"),
    "windowed": (C_BAND, "kaiser:3"),
}


def operator(name):
    params, window = CASES[name]
    geometry = Geometry.of(Radar.from_mapping(params), SHAPE, Window.parse(window))
    return ChirpScaling(geometry, Frame(SHAPE, (0, 0), geometry.image.origin))


def applied(function, data):
    result = data.copy()
    function(result)
    return result.astype(np.complex128)


@pytest.mark.parametrize("name", CASES)
def test_adjoint(name, report):
    model = pickle.loads(pickle.dumps(operator(name)))
    x, y = speckle(SHAPE, 1), speckle(SHAPE, 2)
    left, right = np.vdot(y, applied(model.forward, x)), np.vdot(applied(model.adjoint, y), x)
    report(mismatch=abs(left - right) / abs(left))
    assert abs(left - right) <= 1e-5 * abs(left)


@pytest.mark.parametrize("name", [name for name in CASES if name != "windowed"])
def test_norm_is_one(name):
    model, x = operator(name), speckle(SHAPE)
    for _ in range(30):
        x /= np.linalg.norm(x)
        model.forward(x)
        model.adjoint(x)
    assert 0.99 < np.linalg.norm(x) < 1.001


def test_phases_of_millions_of_turns_keep_their_precision():
    random = np.random.default_rng(0)
    terms, x = random.uniform(-1e6, 1e6, (5, 5)), random.uniform(-1, 1, 1001)
    rows = np.ones((5, 1001), np.complex64)
    rotate(rows, terms, x, np.full(5, 2, np.float32), np.full(1001, 0.25, np.float32), -1.0)
    expected = 0.5 * np.exp(-2j * np.pi * np.polynomial.polynomial.polyval(x, terms.T))
    np.testing.assert_allclose(rows, expected, atol=1e-6)
