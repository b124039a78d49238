"""When λ is guessed, when it is searched for, and how often."""

import gc

import dask
import numpy as np
import pytest
from dask.callbacks import Callback
from distributed import Client
from scipy.ndimage import gaussian_filter

import bigsar
from bigsar.modes import threshold
from bigsar.tiling import findings
from tests.metrics import error_db
from tests.radars import SMALL


@pytest.fixture
def searches(monkeypatch):
    made, search = [], threshold.prediction_path
    monkeypatch.setattr(threshold, "prediction_path", lambda *given: made.append(1) or search(*given))
    return made


def terrain(contrast):
    """Speckle whose power varies by this many dB rms, over a few pixels."""
    field = gaussian_filter(np.random.default_rng(5).standard_normal((800, 420)), 3)
    scene = {"image": 10 ** (contrast / 20 * field / field.std()), "line": -100, "pixel": -40}
    return bigsar.simulate(
        SMALL | {"lines": 600, "pixels": 340, "reflectivity": scene, "noise": 1.0}
    ).compute()


@pytest.mark.parametrize("contrast", [0, 2, 4, 6])
def test_clutter_needs_no_search_and_gets_about_the_best_threshold(contrast, searches, report):
    raw = terrain(contrast)
    gappy, full = bigsar.subsample(raw, azimuth=0.75).compute(), bigsar.focus(raw)["image"].values
    default, rms = bigsar.reconstruct(gappy).compute(), np.sqrt(np.mean(abs(raw["echo"].values) ** 2))
    others = (bigsar.reconstruct(gappy, threshold=float(rms * f)) for f in (0.3, 0.45, 0.7, 1, 1.5, 2.5, 4))
    loss = error_db(default["image"], full) - min(error_db(other["image"], full) for other in others)
    report(loss=loss, threshold=float(default["threshold"]) / rms)
    assert not searches and loss < 0.25


@pytest.mark.parametrize(("scene", "share"), [("ships", 0.8), ("terrain", 0.25)])
def test_an_empty_scene_or_few_samples_need_the_search(scene, share, ships, searches):
    raw = ships if scene == "ships" else terrain(4)
    bigsar.reconstruct(bigsar.subsample(raw, azimuth=share))["threshold"].compute()
    assert searches


@pytest.mark.parametrize("scale", [1e-18, 1e15])
def test_a_guess_follows_the_scale_of_the_data(scale):
    gappy = bigsar.subsample(terrain(4), azimuth=0.8).compute()
    plain, scaled = (
        bigsar.reconstruct(gappy.assign(echo=gappy["echo"] * np.float32(k))).compute() for k in (1, scale)
    )
    assert float(scaled["threshold"]) / scale == pytest.approx(float(plain["threshold"]), rel=1e-3)
    assert error_db(scaled["image"].values.astype(complex) / scale, plain["image"]) < -60


def test_a_lazy_result_finds_its_threshold_once(ships, searches, tmp_path):
    gappy = bigsar.subsample(ships, azimuth=0.8)
    result = bigsar.reconstruct(gappy, tile=(150, 130))
    later = abs(result["image"][200:210, :10])
    assert not searches
    result["image"][:10, :10].compute()
    count, labels = len(searches), []
    with Callback(pretask=lambda key, *_: labels.append(str(key))):
        values = later.values
        bigsar.write(result, tmp_path / "image.zarr")
    assert len(searches) == count > 0 and not any("survey" in label for label in labels)
    fresh = bigsar.reconstruct(gappy, tile=(150, 130))
    assert np.array_equal(values, abs(fresh["image"].values[200:210, :10]))
    assert np.array_equal(bigsar.open(tmp_path / "image.zarr")["image"], fresh["image"])
    alive = len(findings._ALIVE)
    del fresh
    gc.collect()
    assert len(findings._ALIVE) < alive


@pytest.mark.parametrize("lazy", [False, True])
def test_it_does_so_on_a_cluster_that_was_started_later(ships, lazy):
    gappy = bigsar.subsample(ships, azimuth=0.8)
    result = bigsar.reconstruct(gappy if lazy else gappy.compute(), tile=(150, 130))
    with (
        dask.config.set(scheduler=None),
        Client(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client,
    ):
        surveys = []
        for line in (0, 1, 200, 400):
            result["image"][line, :10].compute()
            log = client.cluster.scheduler.transition_log
            surveys.append(sum("survey" in str(key) and state == "memory" for key, _, state, *_ in log))
        whole = result.compute()
    assert whole.equals(bigsar.reconstruct(gappy, tile=(150, 130)).compute())
    assert surveys[0] > 0 and surveys[0] == surveys[-1]
