import numpy as np
import pytest

import bigsar
from bigsar.arrays import MISSING
from bigsar.dataset.stripmap import radar_of
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.panels import from_panels, to_panels
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.operators.stripmap.lost_pulses import predict_residual
from bigsar.operators.stripmap.panels import PanelOperator
from bigsar.operators.stripmap.slices import RangeCompression, SliceOperator, compressed
from tests.metrics import error_db
from tests.radars import C_BAND, L_BAND, speckle


def operators(keys, shape):
    geometry = StripmapGeometry.of(radar_of(bigsar.open(speckle((8, 8)), keys)), (shape[0], 900))
    natural = SliceOperator(compressed(geometry), Frame(shape, (0, 0), (-77, 300)), (480.3, 1.0004))
    return natural, PanelOperator(natural)


def in_panels(step, data, into_echoes):
    panels = to_panels(data, np.empty_like(data), reverse=not into_echoes)
    step(panels)
    return from_panels(panels, np.empty_like(data), reverse=into_echoes)


@pytest.mark.parametrize("keys", [C_BAND, L_BAND, C_BAND | {"doppler_bandwidth": 700.0}])
@pytest.mark.parametrize("shape", [(16, 64), (720, 192), (2000, 320)])
def test_panels_give_the_same_operator_with_an_exact_adjoint(keys, shape):
    (natural, panels), x, y = operators(keys, shape), speckle(shape), speckle(shape, 1)
    echoes, image = in_panels(panels.forward, x, True), in_panels(panels.adjoint, y, False)
    natural.forward(expected := x.copy())
    assert error_db(echoes, expected) < -75
    mismatch = np.vdot(y.astype(complex), echoes) - np.vdot(image.astype(complex), x)
    assert abs(mismatch) < 2e-6 * x.size**0.5

    y[::3] = MISSING
    natural.descend(y, expected := x.copy(), False)
    measured = to_panels(y, np.empty_like(y), reverse=True)
    panels.descend(measured, found := to_panels(x, np.empty_like(x)), False)
    assert error_db(from_panels(found, np.empty_like(x)), expected) < -75


def test_a_slice_focuses_exact_echoes_as_chirp_scaling_does(report):
    points = [
        {"line": 500 + 9 * k, "pixel": pixel, "phase": 50 * k} for k, pixel in enumerate([330.2, 600, 870.6])
    ]
    raw = bigsar.simulate(C_BAND | {"lines": 1200, "pixels": 1536, "point": points})
    echo, geometry = raw["echo"].values, StripmapGeometry.of(radar_of(raw), (1200, 1536))
    ChirpScaling(geometry, Frame(echo.shape, (0, 0), origin := geometry.image.origin)).adjoint(
        whole := echo.copy()
    )

    (compression := RangeCompression(geometry, 0, 1536)).apply(columns := echo.copy())
    frame = Frame((1200, 768), (0, 0), (origin[0], origin[1] + 216))
    spectrum = np.fft.fft(columns[:, 216:984], norm="ortho")
    SliceOperator(compressed(geometry), frame, (compression.pixel(216), compression.stretch)).adjoint(
        spectrum
    )
    report(error=(error := error_db(spectrum[:, 60:-60], whole[:, 276:924])))
    assert error < -38
    compression.apply(columns, back=True)
    assert error_db(columns, echo) < -120


@pytest.mark.parametrize("share", [1.0, 0.5, 0.0])
def test_a_residual_is_predicted_as_far_as_it_is_correlated(share):
    """Between two neighbours, a first-order autoregression leaves (1 − ρ²)/(1 + ρ²) of its power."""
    rho, lost = 0.8 * np.exp(1j), np.arange(2000) % 20 == 9
    clutter, white = speckle((2000, 300)), speckle((2000, 300), 1)
    for line in range(1, 2000):
        clutter[line] = rho * clutter[line - 1] + 0.6 * clutter[line]
    residual = np.float32(share**0.5) * clutter + np.float32((1 - share) ** 0.5) * white
    echo, model = 100 * clutter + residual, 100 * clutter
    echo[lost] = MISSING
    predict_residual(echo, model, lost)
    left = np.mean(abs(model - 100 * clutter - residual)[lost] ** 2) / np.mean(abs(residual) ** 2)
    lags = np.delete(np.arange(-6, 7), 6)
    among = share * 0.8 ** abs(lags - lags[:, None]) + (1 - share) * np.eye(12)
    best = 1 - (cross := share * 0.8 ** abs(lags)) @ np.linalg.solve(among, cross)
    assert best == pytest.approx(0.36 / 1.64) or share < 1
    assert left == pytest.approx(best, rel=0.04)
    assert np.array_equal(model[~lost], 100 * clutter[~lost])
