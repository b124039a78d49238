"""A mode, a reader and a prior of one's own each need a class or a function, and a line in a table.

The code is that of docs/contributing.md, run as it stands there.
"""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bigsar
from bigsar import priors
from bigsar.io.read import formats
from bigsar.modes import table
from bigsar.tiling.resources import Resources
from bigsar.verbs.info import describe
from tests.attempts import attempt
from tests.metrics import error_db
from tests.radars import speckle

PAGE = (Path(__file__).parents[1] / "docs/contributing.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def extended(monkeypatch):
    """Run the page's code on copies of the three tables."""
    monkeypatch.setattr(priors, "PRIORS", dict(priors.PRIORS))
    monkeypatch.setattr(formats, "FORMATS", dict(formats.FORMATS))
    monkeypatch.setattr(table, "MODES", list(table.MODES))
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(code, {"__name__": __name__})


@pytest.fixture(scope="module")
def scene():
    """Thirty targets in weak noise."""
    image, random = 0.01 * speckle((96, 64)), np.random.default_rng(1)
    image.flat[random.choice(image.size, 30, replace=False)] = np.exp(2j * np.pi * random.random(30))
    return image


def save_toy(path, samples):
    path.write_bytes(b"TOY1" + np.array(samples.shape, "<u4").tobytes() + samples.astype("<c8").tobytes())
    return path


@pytest.fixture
def spectra(scene, tmp_path):
    """A file in the toy format, of the toy mode: each column of the scene, as its spectrum."""
    return save_toy(tmp_path / "scene.toy", np.fft.fft(scene, axis=0, norm="ortho"))


def test_the_reader_and_the_mode_give_the_scene(spectra, scene):
    image = bigsar.focus(spectra, tile=(96, 20))
    assert image["image"].data.numblocks == (1, 4) and error_db(image["image"], scene) < -120
    with pytest.raises(bigsar.BigsarError, match="looks applies only to"):
        bigsar.focus(spectra, looks=2)
    spectra.write_bytes(spectra.read_bytes()[:-8])
    with pytest.raises(bigsar.BigsarError, match="truncated"):
        bigsar.open(spectra)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparsity": 0.01},
        {"prior": "garrote"},
        {"solver": "pursuit"},
        {"solver": "fista", "threshold": 0.03},
    ],
    ids=str,
)
def test_the_mode_is_reconstructed_with_any_prior_and_solver(spectra, scene, options):
    gappy = bigsar.subsample(spectra, azimuth=0.5)
    assert error_db(bigsar.focus(gappy)["image"], scene) > -4
    result = bigsar.reconstruct(gappy, tile=(96, 20), **options).compute()
    assert error_db(result["image"], scene) < -15
    assert (abs(result["sparse"].values) > 0.5).tolist() == (abs(scene) > 0.5).tolist()


def test_the_mode_takes_a_magnitude_prior(tmp_path):
    file = save_toy(tmp_path / "clutter.toy", speckle((96, 64)))
    result = bigsar.reconstruct(file, prior="tv", iterations=2).compute()
    assert float(result["background"]) == pytest.approx(2**0.5, rel=0.03)
    assert bigsar.quality.statistics(result["sparse"])["enl"] > 20


def test_the_mode_is_described_coded_written_and_resumed(spectra, scene, tmp_path):
    gappy = bigsar.subsample(spectra, azimuth=0.5)
    assert describe(gappy, None, Resources.active())["missing"]["pulses"] == 48
    assert error_db(bigsar.focus(bigsar.encode(spectra, bits_per_sample=8))["image"], scene) < -15
    job, dest = bigsar.reconstruct(gappy, prior="garrote", tile=(96, 16)), tmp_path / "image.zarr"
    assert attempt(job, dest, tiles=1)["writing"] == 4
    assert attempt(job, dest)["writing"] == 3
    xr.testing.assert_equal(bigsar.open(dest).compute(), job.compute())


def test_the_prior_serves_enhance_and_stripmap(ships):
    shrunk = bigsar.enhance(np.array([[4j, 1, -2.5]]), prior="garrote", threshold=2)
    np.testing.assert_allclose(shrunk["sparse"], [[3j, 0, -0.9]], rtol=1e-6)
    assert shrunk.attrs["prior"] == "garrote"
    gappy, full = bigsar.subsample(ships, azimuth=0.7), bigsar.focus(ships)["image"]
    filled = bigsar.reconstruct(gappy, prior="garrote")["image"]
    assert error_db(filled, full) < error_db(bigsar.focus(gappy)["image"], full) - 8
