import re
import runpy
import sys
from pathlib import Path

import pytest

import bigsar
from tests.deployed import Cluster
from tests.stores import contents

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
    # The middle sank by 20 mm, which at an incidence of 36° is 16 mm of range.
    "interferogram": lambda corners, moved: abs(corners) < 5 and 15 < moved < 16.5,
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
    assert {path.stem for path in EXAMPLES.glob("*.py")} == {*CLAIMS, "cluster", "buckets", "pipeline"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "interferogram")) for name in CLAIMS]
)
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


@pytest.mark.slow
def test_pipeline(figures, s3, tmp_path, ships, hurried):
    def status():
        with pytest.raises(SystemExit) as caught:
            figures("pipeline", *arguments)
        return caught.value.code

    for name in "ab":
        bigsar.write(ships, f"{s3.bucket}/in/{name}.zarr")
    (tmp_path / "scenes.txt").write_text("".join(f"{s3.bucket}/in/{name}.zarr\r\n" for name in "cab"))
    with Cluster.from_compose(tmp_path) as cluster:
        cluster.add_worker()
        arguments = cluster.address, "scenes.txt", f"{s3.bucket}/out"
        s3.rule = lambda r: (
            503 if r.method == "PUT" and re.search(r"out/(a.tif|b.zarr/job/rec)", r.path) else None
        )
        assert status() == 75
        s3.rule = None
        assert status() == 1  # The scene c is missing.
        before = contents(f"{s3.bucket}/out")
        bigsar.write(ships, f"{s3.bucket}/in/c.zarr")
        s3.requests.clear()
        assert figures("pipeline", *arguments)[-2:] == [3, 3]
    assert all("/out/c." in r.path for r in s3.requests if r.method not in ("GET", "HEAD"))
    after = contents(f"{s3.bucket}/out")
    assert before.items() < after.items() and after["a.tif"] == after["b.tif"] == after["c.tif"]
