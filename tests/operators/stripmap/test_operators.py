import pickle

import numpy as np
import pytest

from bigsar.arrays import Box
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.modes.stripmap.imager import StripmapImager
from bigsar.operators.stripmap import find_algorithm
from bigsar.operators.stripmap.looks import MultilookOperator
from bigsar.priors.l1 import L1
from bigsar.tiling.graph import SampleWindow
from tests.modes.stripmap.test_point_targets import DRIFTING
from tests.radars import C_BAND, L_BAND, X_BAND, multichannel, speckle

SHAPE = (420, 240)
CASES = {
    "C": (C_BAND, "none"),
    "L": (L_BAND, "none"),
    "X": (X_BAND, "none"),
    "drifting": (DRIFTING, "none"),
    "narrow": (X_BAND | {"doppler_bandwidth": 200.0}, "none"),
    "windowed": (C_BAND, "kaiser:3"),
}


def operator(name, algorithm, looks):
    params, window = CASES[name]
    geometry = StripmapGeometry.of(Radar.from_mapping(params), SHAPE, SpectralWindow.parse(window), looks)
    single = find_algorithm(algorithm)(geometry, Frame(SHAPE, (0, 0), geometry.image.origin))
    return single if looks == (1, 1) else MultilookOperator(single)


def applied(function, data):
    result = data.copy()
    function(result)
    return result.astype(np.complex128)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
@pytest.mark.parametrize("looks", [(1, 1), (3, 1), (1, 2), (7, 3)])
def test_adjoint(name, algorithm, looks, report):
    model = pickle.loads(pickle.dumps(operator(name, algorithm, looks)))
    x, y = speckle(SHAPE, 1), speckle(SHAPE, 2)
    echo = applied(model.forward, x)
    # Relative to the product's typical size: a single draw of it can be near zero.
    typical = np.linalg.norm(echo) * y.std()
    mismatch = abs(np.vdot(y, echo) - np.vdot(applied(model.adjoint, y), x)) / typical
    report(mismatch=mismatch)
    assert mismatch <= 1e-5


@pytest.mark.parametrize("name", [name for name in CASES if name != "windowed"])
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
@pytest.mark.parametrize("looks", [(1, 1), (3, 2)])
def test_norm_is_one(name, algorithm, looks):
    model, x = operator(name, algorithm, looks), speckle(SHAPE)
    for _ in range(30):
        x /= np.linalg.norm(x)
        model.forward(x)
        model.adjoint(x)
    assert (
        0.99 < np.linalg.norm(x) < (1.001 if algorithm == "csa" else 1.04)
    )  # The interpolator ripples by 1%.


def joint(name, algorithm, channels, ambiguities, looks):
    params = CASES[name][0] | {"antenna_length": 1.0 if name in ("X", "narrow") else 12.0}
    radar = Radar.from_mapping(multichannel(params, 0.25, channels) if channels > 1 else params)
    geometry = StripmapGeometry.of(radar, SHAPE, looks=looks, ambiguities=ambiguities)
    nothing = SampleWindow(Box.at((0, 0), (0, 0)), [], channels)
    frame = Frame(SHAPE, (0, 0), geometry.image.origin)
    return StripmapImager(geometry, find_algorithm(algorithm)).problem(nothing, frame, L1())


@pytest.mark.parametrize("name", ["C", "X", "drifting", "narrow"])
@pytest.mark.parametrize(
    ("algorithm", "channels", "ambiguities", "looks"),
    [("csa", 3, 0, (1, 1)), ("csa", 1, 1, (1, 1)), ("rda", 2, 2, (1, 1)), ("csa", 3, 1, (2, 3))],
)
def test_channels_and_ambiguities_have_an_adjoint_and_a_bound(
    name, algorithm, channels, ambiguities, looks, report
):
    problem = joint(name, algorithm, channels, ambiguities, looks)
    model = pickle.loads(pickle.dumps(problem.operator))
    x, y = speckle(problem.zeros().shape, 1), speckle(problem.zeros().shape, 2)
    echo = applied(model.forward, x)[: SHAPE[0]]
    typical = np.linalg.norm(echo) * y.std()
    mismatch = abs(np.vdot(y[: SHAPE[0]], echo) - np.vdot(applied(model.adjoint, y), x)) / typical
    report(mismatch=mismatch)
    assert mismatch <= 1e-5
    for _ in range(25):
        x /= np.linalg.norm(x)
        model.forward(x)
        model.adjoint(x)
    assert 0.85 < np.linalg.norm(x) / problem.operator.bound < 1.04
