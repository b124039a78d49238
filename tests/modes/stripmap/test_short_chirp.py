"""Scenes that lack only whole pulses are solved in slices, or else with a short chirp."""

import numpy as np
import pytest

import bigsar
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.modes.stripmap import mode, slices
from bigsar.modes.stripmap.uneven import mostly_gapped
from bigsar.modes.table import mode_of
from bigsar.tiling.resources import Resources
from tests import dithering
from tests.metrics import error_db
from tests.radars import C_BAND
from tests.vancouver import WHOLE, focused_error

# With an aperture of 200 lines, and a pulse of 650 samples.
RADAR = C_BAND | {
    "chirp_rate": -30.116e6 / 20e-6,
    "pulse_duration": 20e-6,
    "prf": 600.0,
    "doppler_centroid": -3500.0,
}


POINTS = [{"line": 150 + 71.3 * k, "pixel": 400 + 290.4 * k, "phase": 30 * k} for k in range(8)]
SCENE = RADAR | {"lines": 1000, "pixels": 2900, "point": POINTS, "noise": 0.05}


@pytest.fixture(scope="module")
def raw():
    return bigsar.simulate(SCENE).compute()


def both(monkeypatch, source, threshold=1.0, **options):
    short = bigsar.reconstruct(source, threshold=threshold, **options).compute()
    monkeypatch.setattr(mode, "short_chirp_geometry", lambda geometry: None)
    monkeypatch.setattr(slices, "with_slices", lambda geometry, budget: budget)
    return short, bigsar.reconstruct(source, threshold=threshold, **options).compute()


@pytest.mark.parametrize(
    ("keys", "options", "sliced"),
    [
        ({}, {}, True),
        ({}, {"looks": 2}, True),
        ({}, {"looks": 2, "range_looks": 2}, False),
        pytest.param({}, {"algorithm": "rda", "window": "hamming"}, True, marks=pytest.mark.slow),
        pytest.param(
            {}, {"prior": "adaptive", "solver": "fista", "iterations": 30}, True, marks=pytest.mark.slow
        ),
        pytest.param({}, {"prior": "tv", "iterations": 12}, True, marks=pytest.mark.slow),
        pytest.param(
            {"doppler_centroid": [[6.63e-3, -3500.0], [6.72e-3, -3400.0]]}, {}, True, marks=pytest.mark.slow
        ),
        pytest.param({"velocity": [[6.63e-3, 7062.0], [6.72e-3, 7057.0]]}, {}, True, marks=pytest.mark.slow),
        pytest.param({"doppler_drift": [[0.8, 0], [0.9, 40]]}, {}, True, marks=pytest.mark.slow),
        pytest.param({"doppler_centroid": -25000.0}, {}, True, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_it_gives_what_the_long_chirp_gives(raw, keys, options, sliced, monkeypatch, report):
    raw = bigsar.simulate(SCENE | keys).compute() if keys else raw
    gappy = bigsar.subsample(raw, azimuth=0.7).compute()
    imaging = {name: options[name] for name in options if name not in ("prior", "solver", "iterations")}
    plan = mode_of(gappy, ImagingOptions(**imaging)).plan(None, SolverSettings.defaults(), Resources.active())
    assert bool(plan.budget.slice_width) == sliced
    # The steps are fixed, since slices that stop at different ones would hide any fault of their operator.
    fixed = {"iterations": 20, "tolerance": 0} | options
    short, long = both(monkeypatch, gappy, tile=(2000, 1500), **fixed)
    truth = bigsar.focus(raw, **imaging)["image"].values
    errors = [error_db(result["image"], truth) for result in (short, long)]
    report(short=errors[0], long=errors[1], sparse=(apart := error_db(short["sparse"], long["sparse"])))
    # At 6° of squint, chirp scaling about the scene's one reference range has errors of its own.
    limit = -28 if keys.get("doppler_centroid") == -25000 else -40
    assert errors[0] < errors[1] + 0.3 and -80 < apart < limit


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("absent", {}),
        pytest.param("dithered", {"looks": 2, "window": "hamming"}, marks=pytest.mark.slow),
        pytest.param("gaps in one tile", {}, marks=pytest.mark.slow),
    ],
)
def test_uneven_pulses_take_it_too(raw, kind, options, monkeypatch, report):
    if kind == "absent":
        uneven = raw.isel(line=np.flatnonzero(np.arange(1000) % 5 != 2))
    else:
        uneven = bigsar.simulate(SCENE | {"dither": 0.15, "noise": 0}).compute()
        uneven["echo"].data[5::9, : 50 if kind == "gaps in one tile" else None] = np.nan
    short, long = both(monkeypatch, uneven, tile=(600, 1100), iterations=10, tolerance=0, **options)
    lines, truth = slice(400), bigsar.focus(bigsar.simulate(SCENE | {"noise": 0}), **options)["image"].values
    errors = [error_db(result["image"][lines], truth[lines]) for result in (short, long)]
    apart, mended = (
        error_db(other["image"], long["image"]) for other in (short, bigsar.focus(uneven, **options))
    )
    report(short=errors[0], long=errors[1], apart=apart, mended=mended)
    assert errors[0] < errors[1] + 0.3 and -120 < apart < mended - 20
    assert error_db(short["sparse"], long["sparse"]) < -30


@pytest.mark.parametrize(
    ("lines", "gapped"),
    [(dithering.sawtooth(500), True), (dithering.sawtooth(500, 0.002), False), (np.r_[0:99, 110:511], False)],
)
def test_tiles_are_sized_for_the_long_chirp_where_transmit_gaps_are_due(lines, gapped):
    keys = SCENE | {"lines": 500, "point": [], "prf": 1256.98, "pixels": 12_000, "first_sample_time": 6.55e-3}
    raw = bigsar.simulate(keys | {"pulse_times": lines / 1256.98, "transmit_gaps": True})
    strip = mode_of(raw).strip
    assert mostly_gapped(strip.pulses, strip.geometry) == gapped
    assert (np.isnan(raw["echo"].values).any(axis=0).mean() > 0.5) == gapped


@pytest.mark.slow
def test_it_fills_real_echoes_as_well(real_data, monkeypatch, report):
    raw = real_data("english-bay")
    results = both(monkeypatch, bigsar.subsample(raw, azimuth=0.8, seed=0), threshold=24.0, tile=WHOLE)
    truth = bigsar.focus(raw).compute()
    short, long = (focused_error(result, truth) for result in results)
    report(short=short, long=long)
    assert short != long and short < long + 0.1


def test_with_nothing_missing_the_image_is_that_of_focus(raw):
    solved = bigsar.reconstruct(raw, threshold=1.0, iterations=1, tile=(600, 1500))
    assert np.array_equal(solved["image"], bigsar.focus(raw, tile=(600, 1500))["image"])


@pytest.mark.slow
def test_a_tile_with_single_gaps_takes_the_long_chirp_in_halves(raw, monkeypatch):
    gappy = bigsar.subsample(raw, azimuth=0.9, range=0.8).compute()
    short, long = both(monkeypatch, gappy, tile=(2000, 1500))
    assert -80 < error_db(short["image"], long["image"]) < -35 and short["tile_converged"].shape == (1, 2)
