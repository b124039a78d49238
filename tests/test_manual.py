"""Every command in the manual and in the help runs, unless its comment says what it needs."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import bigsar
from bigsar.cli.commands import cli
from tests import shen
from tests.commands import run
from tests.mapped import orbital
from tests.radars import SMALL, multichannel, write_toml

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
RUN_ELSEWHERE = ("api.md", "contributing.md")  # By test_reference.py and test_extending.py.
TEXT = "\n".join(
    [
        *(text for page, text in PAGES.items() if page.name not in RUN_ELSEWHERE),
        *(command.epilog.replace("  b", "    b") for command in cli.commands.values()),
    ]
)
COMMANDS = sorted(set(re.findall(r"^    bigsar (.+)$", TEXT, re.MULTILINE)))
NEEDS = "# needs a (cluster|product)"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TEXT, re.DOTALL)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, ships):
    folder = tmp_path_factory.mktemp("manual")
    np.save(folder / "echo.npy", ships["echo"].values)
    write_toml(folder / "radar.toml", SMALL)
    np.save(folder / "channels.npy", bigsar.subsample(ships, channels=3, unevenness=0.25)["echo"].values)
    write_toml(folder / "channels.toml", multichannel(SMALL))
    (folder / "scene.toml").write_text(blocks("toml")[0])
    image, gappy = bigsar.focus(ships), bigsar.subsample(ships, azimuth=0.8)
    coded = bigsar.encode(ships, bits_per_sample=3)
    history = shen.echoes(np.ones((24, 24)), 0.8, 0.8)[0]
    np.save(folder / "phase.npy", bigsar.focus(history)["image"].values)
    under_orbit, dem = orbital(folder)
    bigsar.write(bigsar.focus(under_orbit, dem=dem, no_check=True), folder / "orbital.zarr")
    for name, dataset in {
        "map": bigsar.geocode(folder / "orbital.zarr", dem=dem),
        "history": history,
        "raw": ships,
        "gappy": gappy,
        "coded": coded,
        "image": image,
        "full": image,
    }.items():
        bigsar.write(dataset, folder / f"{name}.zarr")
    return folder


def parsed(line):
    verb, *arguments = shlex.split(line, comments=True)
    return cli.commands[verb].make_context(verb, arguments).params


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_is_understood(line):
    assert parsed(line)


@pytest.mark.slow
@pytest.mark.parametrize("line", [line for line in COMMANDS if not re.search(NEEDS, line)])
def test_a_command_runs(line, inputs, tmp_path):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    given = parsed(line)
    if made := given.get("dest") or given.get("out") or given.get("folder"):
        shutil.rmtree(tmp_path / made, ignore_errors=True)
    printed = run(tmp_path, line.partition("#")[0]).stdout
    assert (tmp_path / made).exists() if made else printed


@pytest.mark.parametrize("code", [code for code in blocks("python") if not re.search(NEEDS, code)])
def test_python_runs(code, inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("image.zarr"))
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert "image" in bigsar.open("image.zarr")


def test_make_knows_every_target():
    targets = set(re.findall(r"(?:`|^    )make ([a-z-]+)", "\n".join(PAGES.values()), re.MULTILINE))
    environment = {"PATH": os.environ["PATH"]}
    assert not subprocess.run(
        ["make", "-n", *targets], cwd=ROOT, env=environment, capture_output=True
    ).returncode


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall("^#+ (.+)", PAGES.get(target, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
            assert not anchor or anchor in anchors, (page.name, name, anchor)
