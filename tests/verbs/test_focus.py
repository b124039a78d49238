import dask
import numpy as np
import pytest
import xarray as xr

import bigsar
from tests.metrics import error_db
from tests.modes.stripmap.test_point_targets import DRIFTING
from tests.radars import C_BAND, L_BAND, SMALL, X_BAND, speckle

WHOLE = (10**6, 10**6)


@pytest.mark.parametrize(
    ("radar", "window"),
    [(X_BAND, None), (L_BAND, None), (DRIFTING, None), (C_BAND | {"doppler_bandwidth": 700.0}, "hamming")],
)
def test_tiles_match_one_piece_on_white_noise(radar, window):
    raw = bigsar.open(speckle((1300, 900)), radar)
    tiled, whole = (
        bigsar.focus(raw, tile=tile, window=window)["image"].values for tile in ((500, 333), WHOLE)
    )
    assert error_db(tiled, whole) < -65


def test_range_doppler_agrees_with_chirp_scaling_whatever_its_tiles():
    raw = bigsar.open(speckle((1300, 900)), C_BAND)
    tiled, whole = (
        bigsar.focus(raw, algorithm="rda", tile=tile)["image"].values for tile in ((500, 333), WHOLE)
    )
    assert error_db(tiled, whole) < -65
    assert error_db(whole, bigsar.focus(raw)["image"]) < -30


def test_a_crop_lands_on_the_same_coordinates(ships):
    whole = bigsar.focus(ships).compute()
    part = bigsar.focus(ships.isel(line=slice(70, 370), pixel=slice(20, None))).compute()
    line = abs(whole["azimuth_time"] - part["azimuth_time"][0]).values.argmin()
    pixel = abs(whole["slant_range_time"] - part["slant_range_time"][0]).values.argmin()
    same = whole["image"].values[line:, pixel:][: part.sizes["line"], : part.sizes["pixel"]]
    inner = part["fully_focused"].values
    assert (line, pixel) == pytest.approx((70, 20), abs=1)
    assert error_db(part["image"].values[inner], same[inner]) < -35


def test_striding_over_pulses_lowers_the_prf():
    scene = SMALL | {"pixels": 120, "beam_bandwidth": 160, "point": [{"time": 1.0, "slant_range": 6030.0}]}
    fast = bigsar.simulate(scene | {"prf": 400.0, "lines": 600})
    strided, slow = (
        bigsar.focus(fast.isel(line=slice(None, None, 2))),
        bigsar.focus(bigsar.simulate(scene | {"lines": 300})),
    )
    assert error_db(strided["image"], slow["image"]) < -100


@pytest.mark.parametrize("selection", [[0, 1, 2, 4, 5], slice(None, None, -1)])
def test_uneven_pixels_are_refused(ships, selection):
    with pytest.raises(bigsar.BigsarError, match="slant_range_time"):
        bigsar.focus(ships.isel(pixel=selection))


@pytest.mark.parametrize("verb", [bigsar.focus, lambda raw: bigsar.reconstruct(raw, threshold=1.0)])
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(1, -np.inf), complex(2, np.nan)])
def test_a_sample_that_is_not_finite_is_missing(ships, verb, value):
    spoilt, marked = ships.copy(deep=True), ships.copy(deep=True)
    spoilt["echo"][200, 100], marked["echo"][200, 100] = value, complex(np.nan, np.nan)
    image = verb(spoilt)["image"].values
    np.testing.assert_array_equal(image, verb(marked)["image"].values)
    assert error_db(image, bigsar.focus(ships)["image"]) < -35


def test_results_do_not_depend_on_how_the_echoes_are_held(ships):
    before = ships.copy(deep=True)
    expected = bigsar.focus(ships, tile=(150, 100)).compute()
    for raw in (ships.chunk(line=37, pixel=91), ships.transpose(), ships.astype(np.complex128)):
        xr.testing.assert_equal(bigsar.focus(raw, tile=(150, 100)).compute(), expected)
    xr.testing.assert_identical(ships, before)


def test_verbs_compute_nothing_until_asked():
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        raw = bigsar.subsample(bigsar.simulate(SMALL | {"lines": 9000, "pixels": 3000}), azimuth=0.5)
        results = [bigsar.focus(raw), bigsar.reconstruct(raw), bigsar.reconstruct(raw, sparsity=0.1)]
    assert all(result["image"].chunks and result["image"].dtype == np.complex64 for result in results)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"window": "haming"}, "hamming"),
        ({"window": "hamming:0.1"}, "between"),
        ({"window": "hann:3"}, "window"),
        ({"algorithm": "omega-k"}, "algorithm"),
        ({"tile": (0, 5)}, "tile"),
        ({"tile": 512}, "tile"),
    ],
)
def test_bad_options(ships, options, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        bigsar.focus(ships, **options)


def test_an_image_is_not_echoes(ships):
    with pytest.raises(bigsar.BigsarError, match="not raw echoes"):
        bigsar.focus(bigsar.focus(ships))
