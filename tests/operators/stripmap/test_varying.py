"""The operators that vary over a frame: for terrain, for wide swaths and for uneven pulses."""

from dataclasses import replace

import numpy as np
import pytest

import bigsar
from bigsar.arrays import Box
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.modes.table import mode_of
from bigsar.operators.stripmap.migration import Approximation
from bigsar.priors.l1 import L1
from bigsar.tiling.graph import SampleWindow
from tests import dithering, orbits
from tests.metrics import error_db
from tests.modes.stripmap.test_orbits import C_BAND
from tests.modes.stripmap.test_wide_swaths import AIRBORNE
from tests.radars import SMALL, speckle

CENTROID_BY_RANGE = {"doppler_centroid": [[5.67e-3, 4970.0], [5.68e-3, 5030.0]]}


def posed(raw, **options):
    """The problem of a whole scene."""
    mode = mode_of(raw, ImagingOptions(**options))
    tiling = mode.tiling((10**6, 10**6), SolverSettings.defaults())
    imager, [tile] = tiling.imager, tiling.tiles.values()
    if mode.strip.pulses:
        flat = np.pad(np.full(65, 1 / 65), 96)
        imager = replace(
            imager, doppler_spectrum=flat, fitted_doppler_bandwidth=raw.attrs["prf"], gap_margin=2
        )
    whole = Box.at((0, 0), raw["echo"].shape)
    return imager.model(SampleWindow(tile.read, [(whole, raw["echo"].values)]), tile, L1())


def check(model, report):
    """The adjoint is exact, and the bound on the norm holds without much to spare."""
    operator, x, y = model.problem.operator, model.problem.zeros(), speckle(model.problem.echo.shape, 2)
    x[...] = speckle(x.shape, 1)
    work = x.copy()
    echo = operator.simulate(work)
    forward, typical = np.vdot(y.astype(complex), echo), np.linalg.norm(echo) * y.std()
    echo[...] = y
    operator.focus(echo, work)
    mismatch = abs(forward - np.vdot(work.astype(complex), x)) / typical
    for _ in range(12):
        work /= np.linalg.norm(work)
        operator.focus(operator.simulate(work), work)
    report(mismatch=mismatch, norm=np.linalg.norm(work), bound=operator.bound)
    assert mismatch < 1e-5 and 0.8 * operator.bound < np.linalg.norm(work) < 1.04 * operator.bound


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        (CENTROID_BY_RANGE, {"algorithm": "rda", "looks": 2, "range_looks": 3}),
        ({"antenna_length": 12.0}, {"ambiguities": 1}),
        ({"pulse_times": dithering.sawtooth(500) / 1600}, {}),
    ],
)
def test_over_terrain(keys, options, tmp_path, report):
    track = orbits.polar_pass(tmp_path)
    dem = track.write_dem(
        tmp_path / "dem.tif",
        lambda north, east: 2000 + 1900 * np.sin(200 * north + 90 * east),
        [2, 3],
        [850e3],
    )
    raw = bigsar.open(speckle((500, 150)), C_BAND | {"look_side": "right"} | keys, orbit=track.file)
    model = posed(raw, dem=dem, **options)
    assert model.imager.geometry.refocusing > 12
    check(model, report)


@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_in_range_blocks(algorithm, report):
    model = posed(
        bigsar.open(speckle((8, 2000)), AIRBORNE | {"prf": 60.0, "doppler_centroid": 160.0}),
        algorithm=algorithm,
    )
    assert Approximation.of(model.imager.geometry).blocks
    check(model, report)


@pytest.mark.parametrize(
    "lines", [dithering.sawtooth(200), np.r_[0:100, 100 + 0.7 * np.arange(100)], np.r_[0:80, 130:250]]
)
def test_at_uneven_pulses(lines, report):
    check(posed(bigsar.open(speckle((200, 100)), SMALL | {"pulse_times": lines / 200})), report)


def test_the_model_gives_the_exact_echoes_of_the_true_times(report):
    """The image of even echoes goes in, and is compared with the time-domain echoes of the uneven pulses."""
    keys = SMALL | {
        "lines": 300,
        "pixels": 160,
        "antenna_length": 5.0,
        "point": {"line": 150.3, "pixel": 80.4},
    }
    lines = dithering.sawtooth(300)
    even, uneven = (bigsar.simulate(keys | timing).compute() for timing in ({}, {"pulse_times": lines / 200}))
    model, image = posed(uneven), bigsar.focus(even)["image"].values[:290]
    x = model.problem.zeros()
    model.crop(x)[:290] = image
    measured = np.isfinite(model.problem.echo)
    error = error_db(model.problem.predict(x)[measured], model.problem.echo[measured])
    unchanged = posed(even)
    x = unchanged.problem.zeros()
    unchanged.crop(x)[:290] = image
    floor = error_db(unchanged.problem.predict(x)[:300, :160], even["echo"])
    report(error=error, floor=floor)
    assert error < floor + 0.2 < -18
