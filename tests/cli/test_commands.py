"""The commands, as separate processes."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import bigsar
from tests.commands import run
from tests.radars import SMALL, write_toml


@pytest.fixture
def folder(tmp_path, ships):
    np.save(tmp_path / "echo.npy", ships["echo"].values)
    write_toml(tmp_path / "radar.toml", SMALL)
    return tmp_path


def test_the_main_job_matches_python(folder, ships):
    run(folder, "subsample echo.npy gappy.zarr --params radar.toml --azimuth 0.8 --seed 0 --workers 1")
    done = run(folder, "reconstruct gappy.zarr image.zarr --workers 2 --memory 2GB --tile 220 999")
    assert re.search(r"2/2, \S+ spent, \S+ left", done.stderr)
    assert "2 of 2 tiles converged" in done.stdout
    expected = bigsar.reconstruct(bigsar.subsample(ships, azimuth=0.8), tile=(220, 999))
    xr.testing.assert_equal(xr.open_zarr(folder / "image.zarr").compute(), expected.compute())

    run(folder, "quicklook image.zarr image.png --workers 1")
    with Image.open(folder / "image.png") as picture:
        assert picture.size[::-1] == expected["image"].shape
    facts = json.loads(run(folder, "info gappy.zarr --json --tile 100 100").stdout)
    assert facts["missing"] == {"pulses": 80, "samples": 80 * 240, "fraction": pytest.approx(0.2)}
    assert facts["focus"]["tiles"] == [5, 3]


@pytest.mark.slow
def test_channels_and_ambiguities(folder):
    made = "--channels 2 --unevenness 0.3 --azimuth 0.9"
    run(folder, f"subsample echo.npy two.zarr --params radar.toml {made} --workers 1")
    facts = json.loads(run(folder, "info two.zarr --json").stdout)
    assert (facts["channels"], facts["lines"], facts["missing"]["pulses"]) == (2, 200, 40)
    assert facts["focus"]["image"][0] >= 400
    done = run(folder, "reconstruct two.zarr image.zarr --balance --ambiguities 1 --threshold 2 --workers 1")
    assert "imbalance removed: +0.00 dB +0.0°; " in done.stdout and "fits an antenna of" in done.stdout
    bigsar.quicklook(folder / "two.zarr", folder / "two.png")
    with Image.open(folder / "two.png") as picture:
        assert picture.size == (240, 400)


def test_enhance_and_quality(folder, ships):
    image = bigsar.focus(ships)["image"].values
    np.save(folder / "slc.npy", image)
    run(folder, "enhance slc.npy out.zarr --params radar.toml --prior lq --q 0.6 --threshold 5")
    regions = "--target 100:300,: --background :,: --ghost :50,:"
    facts = json.loads(
        run(folder, f"quality out.zarr --variable sparse --reference slc.npy {regions} --json").stdout
    )
    sparse = bigsar.enhance(image, prior="lq", q=0.6, threshold=5)["sparse"]
    assert facts["psnr_db"] == pytest.approx(bigsar.quality.compare(sparse, image)["psnr_db"])
    assert facts["tbr_db"] == pytest.approx(bigsar.quality.tbr(sparse, np.s_[100:300, :], np.s_[:, :]))
    assert facts["aasr_db"] is None  # Nothing is kept there, and JSON has no −∞.
    assert round(facts["point_target"]["line"]) == abs(image).argmax() // image.shape[1]


def test_demo(tmp_path):
    before, after = map(float, re.findall(r"error (\S+) dB", run(tmp_path, "demo out").stdout))
    assert after < before - 5
    assert (tmp_path / "out" / "demo.png").exists()


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("focus absent.npy out.zarr --params radar.toml", "absent.npy"),
        ("focus echo.npy out.zarr", "--params"),
        ("quality echo.npy --region 1,2,3,4", "--region"),
        ("focus echo.npy . --params radar.toml --overwrite", "source"),
        ("focus echo.npy out.zarr --params radar.toml --memory lots", "--memory"),
        ("focus echo.npy echo.npy/out.zarr --params radar.toml", "echo.npy"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(folder, line, named):
    before = set(folder.iterdir())
    [message] = run(folder, line, status=1).stderr.splitlines()
    assert named in message
    assert set(folder.iterdir()) == before


def test_version_and_help_load_no_heavy_library():
    expected = {"--version": f"bigsar {bigsar.__version__}\n", "--help": "Usage:", "focus --help": "--looks"}
    for line, text in expected.items():
        command = [sys.executable, "-X", "importtime", "-m", "bigsar", *line.split()]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert text in done.stdout and "click" in done.stderr and "numpy" not in done.stderr
