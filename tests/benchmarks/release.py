"""The defaults beside those of the first release, on real echoes: how fast they are, and how good."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

import bigsar
from bigsar.dataset.stripmap import radar_attributes
from bigsar.modes.checking import Check
from bigsar.modes.table import mode_of
from tests import gaps, vancouver
from tests.benchmarks import peers
from tests.benchmarks.commands import WORKERS
from tests.benchmarks.speed import SCENE, TILE, best_time, fft_floor

RELEASE, PROJECT = "758313b", Path(__file__).parents[2]
IMPORTS = "import dask.array, numba, scipy.fft, xarray, zarr"


def unpack_release(folder):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "bigsar"], cwd=PROJECT, check=True, capture_output=True
    )
    (home := folder / "release").mkdir(exist_ok=True)
    subprocess.run(["tar", "x"], cwd=home, input=archive.stdout, check=True)
    return home


def seconds(home, folder, line, **environment):
    """Run a command of the bigsar in `home`, or with no line only import its libraries."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    words = (
        ["-m", "bigsar", *(word.replace("@", f"{folder}/") for word in line.split())]
        if line
        else ["-c", IMPORTS]
    )
    options = {"cwd": home, "check": True, "capture_output": True, "env": os.environ | environment}
    os.sync()
    return best_time(lambda: subprocess.run([sys.executable, *words], **options), 1)


def in_turns(folder, jobs, rounds):
    """The median time of each job. They take turns, in an order that is reversed in every other round."""
    times = {job: [] for job in jobs}
    for turn in range(rounds):
        for home, line in jobs[:: -1 if turn % 2 else 1]:
            times[home, line].append(seconds(home, folder, line))
    return [statistics.median(each) for each in times.values()]


def small_jobs(folder):
    homes = unpack_release(folder), PROJECT
    gappy = bigsar.subsample(vancouver.open_folder("english-bay"), azimuth=0.8)
    bigsar.write(gappy, folder / "bay", overwrite=True)
    for line in ("info @bay", "focus @bay @out", "reconstruct @bay @out"):
        caches = [{"NUMBA_CACHE_DIR": str(folder / f"cache-{line[:4]}-{k}")} for k in range(2)]
        cold = [seconds(home, folder, line, **cache) for home, cache in zip(homes, caches, strict=True)]
        in_turns(folder, jobs := [(home, line) for home in homes], 1)
        imports, then, now = in_turns(folder, [(PROJECT, ""), *jobs], 3 if "reconstruct" in line else 7)
        print(
            f"{line.split()[0]}: {now:.2f} s, {now / imports:.2f} imports; the release {then / imports:.2f}. "
            f"Compiling: {cold[1]:.1f} s; the release {cold[0]:.1f} s",
            flush=True,
        )


def whole_scene(folder, rounds=3):
    homes, strip = (unpack_release(folder), PROJECT), vancouver.open_folder("strip")
    mosaic = bigsar.open(
        np.tile(strip["echo"].values, (4, 6))[: SCENE[0], : SCENE[1]], radar_attributes(strip)
    )
    bigsar.write(bigsar.subsample(mosaic, azimuth=0.8), folder / "mosaic", overwrite=True)
    del mosaic
    for home in homes:  # This compiles the kernels.
        seconds(home, folder, "reconstruct @mosaic @out --lines 0:1500")
    for job, count in [
        ("focus", 3 * rounds),
        ("reconstruct", rounds),
        ("reconstruct --iterations 10 --tolerance 0", rounds),
    ]:
        floor = fft_floor() * np.prod(SCENE)
        then, now = in_turns(folder, [(home, f"{job} @mosaic @out {WORKERS}") for home in homes], count)
        print(
            f"{job}: {now:.1f} s, {now / floor:.1f} floors; "
            f"the release {then:.1f} s, {then / floor:.1f} floors; {then / now:.2f} times as fast",
            flush=True,
        )
    echo = bigsar.open(folder / "mosaic")["echo"][: TILE[0], : TILE[1]].values
    for peer in (peers.sigpy, peers.pylops):
        theirs = 10 * peer(echo.copy()) / echo.size * np.prod(SCENE)
        print(f"  ten iterations: {theirs / now:.1f} times the speed of {peer.__name__}", flush=True)


def the_check(folder):
    """What the short check adds, on the stores that the two benchmarks before have left."""
    for store, options, rounds in (("bay", "", 11), ("mosaic", WORKERS, 9)):
        jobs = [(PROJECT, f"focus @{store} @out {options} {flag}") for flag in ("", "--no-check")]
        imports, checked, plain = in_turns(folder, [(PROJECT, ""), *jobs], rounds)
        mode = mode_of(folder / store)
        alone = best_time(lambda mode=mode: Check.of(mode, False), 5)
        print(
            f"focus of {store}: {checked:.2f} s, and {plain:.2f} s with --no-check. The check alone takes "
            f"{alone:.3f} s: {alone / plain:.1%} of that, and {alone / imports:.2f} imports",
            flush=True,
        )


def gains(folder):
    release = unpack_release(folder)

    def released(options):
        seconds(release, folder, f"reconstruct @gappy @out {options}")
        return bigsar.open(folder / "out").compute()

    print("Gains on zero filling in dB: everywhere, on water, and by the shore")
    for scene in ("english-bay", "ferry", "strip"):
        raw = vancouver.open_folder(scene).compute()
        full = bigsar.focus(raw).compute()
        for pattern in gaps.PATTERNS:
            bigsar.write(gappy := gaps.without_pulses(raw, pattern), folder / "gappy", overwrite=True)
            results = {
                "default": bigsar.reconstruct(gappy),
                "linear": bigsar.focus(gaps.predicted_linearly(gappy)),
                "release": released(""),
                **({"its adaptive": released("--prior adaptive")} if pattern == "half" else {}),
            }
            found = vancouver.gains(results, bigsar.focus(gappy), full)
            listed = (
                f"{name} " + " ".join(f"{g:.2f}" for g in each.values()) for name, each in found.items()
            )
            print(f"  {scene}, {pattern}:", "; ".join(listed), flush=True)


def main(folder):
    if not os.environ.get("BIGSAR_DATA"):
        print("set BIGSAR_DATA to compare with the release")
        return
    small_jobs(folder)
    whole_scene(folder)
    the_check(folder)
    gains(folder)
