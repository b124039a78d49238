"""The commands, as separate processes."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from PIL import Image

import bigsar
from tests.radars import SMALL, write_toml


def run(folder, line, status=0):
    done = subprocess.run(
        [sys.executable, "-m", "bigsar", *line.split()], cwd=folder, capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr
    assert "Warning" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture
def folder(tmp_path, ships):
    np.save(tmp_path / "echo.npy", ships["echo"].values)
    write_toml(tmp_path / "radar.toml", SMALL)
    return tmp_path


def test_the_main_job_matches_python(folder, ships):
    run(folder, "ingest echo.npy raw.zarr --params radar.toml")
    run(folder, "subsample raw.zarr gappy.zarr --azimuth 0.8 --seed 0")
    done = run(folder, "reconstruct gappy.zarr image.zarr --workers 2 --memory 2GB --tile 220 999")
    assert re.search(r"2/2, \S+ spent, \S+ left", done.stderr)
    assert "2 of 2 tiles converged" in done.stdout
    expected = bigsar.reconstruct(bigsar.subsample(ships, azimuth=0.8), tile=(220, 999))
    xr.testing.assert_equal(xr.open_zarr(folder / "image.zarr").compute(), expected.compute())

    run(folder, "quicklook image.zarr image.png")
    with Image.open(folder / "image.png") as picture:
        assert picture.size[::-1] == expected["image"].shape
    facts = json.loads(run(folder, "info gappy.zarr --json --tile 100 100").stdout)
    assert facts["missing"] == {"pulses": 80, "samples": 80 * 240, "fraction": pytest.approx(0.2)}
    assert facts["focus"]["tiles"] == [5, 3]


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


def test_a_running_cluster(folder, ships):
    scene = write_toml(folder / "scene.toml", SMALL | {"lines": 50, "pixels": 40, "noise": 1.0})
    gappy = bigsar.subsample(ships, azimuth=0.7)
    expected = bigsar.reconstruct(gappy, tile=(220, 130)).compute()
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
    ):
        run(folder, f"simulate scene.toml noise.zarr --scheduler {cluster.scheduler_address}")
        bigsar.write(bigsar.reconstruct(gappy.persist(), tile=(220, 130)), folder / "image.zarr")
    xr.testing.assert_equal(bigsar.open(folder / "noise.zarr"), bigsar.simulate(scene))
    xr.testing.assert_equal(bigsar.open(folder / "image.zarr"), expected)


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


def test_an_error_on_a_worker_reaches_the_user(folder, ships):
    bigsar.write(ships.chunk(line=200), folder / "raw.zarr")
    (folder / "raw.zarr/echo/c/1/0").write_bytes(b"short")
    assert (
        "echo/c/1/0 is truncated" in run(folder, "focus raw.zarr out.zarr", status=1).stderr.splitlines()[-1]
    )


def test_version_and_help_load_no_heavy_library(tmp_path):
    assert run(tmp_path, "--version").stdout == f"bigsar {bigsar.__version__}\n"
    check = "import sys, bigsar.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
