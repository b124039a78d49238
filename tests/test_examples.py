import re
import runpy
import sys
from pathlib import Path

import pytest

import bigsar
from tests.deployed import Cluster

EXAMPLES = Path(__file__).parents[1] / "examples"
# What the figures that each one prints must satisfy.
CLAIMS = {
    "analysis": lambda line, pixel, sidelobes: (line, pixel) == (150, 60) and sidelobes < -30,
    "gaps_and_ghosts": lambda error, filled, ghost, left: filled < error - 2 and left < ghost - 10,
    "multilook": lambda one, _, __, four, smooth: one < 1.2 < 3 < four < smooth,
    "spotlight": lambda blurred, focused: focused > 1.7 * blurred,
    "tops": lambda lines, overlap, ahead, first, behind, second: (
        0 < overlap < lines / 10 and ahead > 2000 > -2000 > behind and abs(first - second) < 3
    ),
    "compression": lambda linear, solved: solved < linear - 0.4,
    "own_prior": lambda l1, own: own < l1,
}


@pytest.fixture
def figures(tmp_path, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return list(map(float, re.findall(r"(?<!\w)-?\d[\d.]*", capsys.readouterr().out)))

    return run


def test_none_is_left_out():
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*CLAIMS, "cluster", "buckets"}


@pytest.mark.parametrize("name", CLAIMS)
def test_it_shows_what_it_claims(name, figures):
    assert CLAIMS[name](*(printed := figures(name))), printed


def test_buckets(figures, s3, ships):
    bigsar.write(ships, f"{s3.bucket}/raw.zarr")
    assert figures("buckets", s3.bucket) == [bigsar.focus(ships)["image"].size]


@pytest.mark.slow
def test_cluster(figures, tmp_path, ships):
    bigsar.write(bigsar.subsample(ships, azimuth=0.8), tmp_path / "raw.zarr")
    with Cluster.from_compose(tmp_path) as cluster:
        cluster.add_worker()
        cluster.client.wait_for_workers(1, 120)
        converged, tiles = figures("cluster", cluster.address, tmp_path / "raw.zarr", tmp_path / "image.zarr")
    assert converged == tiles > 0
