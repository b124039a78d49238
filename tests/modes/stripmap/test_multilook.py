import numpy as np
import pytest
import xarray as xr

import bigsar
from tests import fang
from tests.metrics import enl, error_db
from tests.modes.stripmap.test_point_targets import DRIFTING, scene, target
from tests.radars import C_BAND, SMALL, X_BAND, C, speckle

WHOLE = (10**6, 10**6)


@pytest.mark.parametrize(("looks", "range_looks"), [(2, 1), (3, 1), (7, 1), (1, 3), (4, 2)])
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_speckle_keeps_its_brightness_and_gains_the_looks(looks, range_looks, algorithm):
    radar = C_BAND | {"doppler_bandwidth": 900.0}
    patch = {"line": -900, "pixel": -300, "lines": 3000, "pixels": 1500}
    raw = scene(radar, (1201, 707), [], patch=[patch], beam_bandwidth=1000).compute()
    single = bigsar.focus(raw).compute()
    multi = bigsar.focus(raw, looks=looks, range_looks=range_looks, algorithm=algorithm).compute()
    assert multi["image"].dtype == np.float32
    xr.testing.assert_equal(multi["fully_focused"], single["fully_focused"][::looks, ::range_looks])
    amplitude, reference = (image["image"].values[image["fully_focused"].values] for image in (multi, single))
    assert np.mean(amplitude**2) == pytest.approx(np.mean(abs(reference) ** 2), rel=0.02)
    assert enl(amplitude) == pytest.approx(looks * range_looks, rel=0.05)


@pytest.mark.parametrize("radar", [X_BAND, DRIFTING])
@pytest.mark.parametrize("verb", ["focus", "reconstruct"])
def test_looks_are_registered_to_each_other_and_to_the_coordinates(radar, verb):
    radar = radar | {"doppler_bandwidth": 0.8 * radar["prf"]}
    empty = bigsar.focus(scene(radar, (1103, 601), []), looks=5, range_looks=2)
    line, pixel = 110, 150
    time = (empty["azimuth_time"].values[line] - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    raw = scene(
        radar, (1103, 601), [{"time": time, "slant_range": float(empty["slant_range_time"][pixel]) * C / 2}]
    )
    peak = float(abs(bigsar.focus(raw)["image"]).max())
    options = {"threshold": peak / 1000, "iterations": 4} if verb == "reconstruct" else {}
    result = getattr(bigsar, verb)(raw, looks=5, range_looks=2, tile=(548, 301), **options).compute()
    for name in {"image", "sparse"} & set(result):
        image = result[name].values
        assert np.unravel_index(image.argmax(), image.shape) == (line, pixel)
        assert image[line - 1, pixel] == pytest.approx(image[line + 1, pixel], rel=0.05)
        assert image[line, pixel - 1] == pytest.approx(image[line, pixel + 1], abs=0.02 * float(image.max()))
    # Ten looks of a tenth of the peak each.
    assert result["image"].max() == pytest.approx(peak / np.sqrt(10), rel=0.03)


def test_range_looks_follow_the_spectrum_that_squint_moves():
    point = target(X_BAND, 600, 300)
    raw = scene(X_BAND, (1200, 600), [point]).compute()
    single, multi = (bigsar.focus(raw, range_looks=count)["image"].values for count in (1, 3))
    assert 3 * np.sum(multi**2) == pytest.approx(np.sum(abs(single) ** 2), rel=0.02)


@pytest.mark.parametrize("radar", [SMALL, DRIFTING])
def test_tiles_match_one_piece(radar):
    raw = bigsar.open(speckle((1000, 700)), radar)
    tiled, whole = (
        bigsar.focus(raw, looks=3, range_looks=2, tile=t)["image"].values for t in ((400, 333), WHOLE)
    )
    assert error_db(tiled, whole) < -40


@pytest.fixture(scope="module")
def patch_echoes():
    return fang.echoes()


@pytest.mark.parametrize("algorithm", ["rda", "csa"])
@pytest.mark.parametrize("seed", [0, 1])
def test_fangs_experiment(patch_echoes, seed, algorithm, report):
    figures = fang.recovery(patch_echoes, algorithm, range=0.2, seed=seed)
    report(**figures)
    assert min(figures["correlation"], figures["correlation_in_patch"]) >= 0.95
    assert figures["error"] <= -15
    assert figures["enl_kept"] >= 0.85


def test_complete_echoes_give_the_multilooked_image_and_it_can_be_stored(ships, tmp_path):
    bigsar.write(bigsar.reconstruct(ships, looks=3, sparsity=0.02, tile=(200, 130)), tmp_path / "looks.zarr")
    stored = xr.open_zarr(tmp_path / "looks.zarr").compute()
    assert error_db(stored["image"], bigsar.focus(ships, looks=3)["image"]) < -50
    assert stored["sparse"].dtype == np.float32
    assert np.mean(stored["sparse"].values > 0) == pytest.approx(0.02, rel=0.15)


def test_a_users_prior_sees_the_looks_first(ships):
    class Counting:
        reach = 0

        def prox(self, image, threshold):
            assert image.shape[0] == 6
            return np.zeros_like(image)

    result = bigsar.reconstruct(ships, looks=3, range_looks=2, prior=Counting(), threshold=1)
    assert not result["sparse"].values.any()


@pytest.mark.parametrize(
    "options", [{"looks": 0}, {"looks": 2.5}, {"looks": 500}, {"range_looks": -1}, {"range_looks": 40}]
)
def test_looks_that_make_no_sense(ships, options):
    with pytest.raises(bigsar.BigsarError, match=next(iter(options))):
        bigsar.focus(ships, **options)
