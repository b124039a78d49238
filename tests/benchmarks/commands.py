"""Whole commands, store to store and with their start-up, beside the peers on a part of the same echoes."""

import math
import os
import shutil
import subprocess
import sys

import bigsar
from tests.benchmarks import peers
from tests.benchmarks.scaling import ITERATIONS, noise
from tests.benchmarks.speed import SCENE, TILE, best_time, fft_floor

WORKERS = "--workers 2 --memory 2GB"


def seconds(folder, line, **environment):
    os.sync()
    command = [sys.executable, "-m", "bigsar", *line.split()]
    options = {"cwd": folder, "check": True, "capture_output": True, "env": os.environ | environment}
    spent = best_time(lambda: subprocess.run(command, **options), 1)
    shutil.rmtree(folder / "out", ignore_errors=True)
    return spent


def compare(folder, verb, source, options, rounds, others, repeats=1):
    floor = fft_floor()
    times = [seconds(folder, f"{verb} {source} out {options} {WORKERS}") for _ in range(rounds)]
    ours = sorted(times)[rounds // 2] / math.prod(SCENE)
    listed = ", ".join(f"{time:.1f}" for time in times)
    print(
        f"{verb}: {listed} s; {ours * 1e9:.0f} ns a sample, {ours / floor:.1f} floors of {floor * 1e9:.1f} ns"
    )
    echo = bigsar.open(folder / source)["echo"][: TILE[0], : TILE[1]].values
    for peer in others:
        try:
            theirs = repeats * peer(echo.copy()) / echo.size
        except ImportError:
            print(f"  pip install {peer.__name__} to compare with it")
        else:
            print(f"  {peer.__name__}: {theirs * 1e9:.0f} ns a sample, {theirs / ours:.1f} times bigsar's")


def main(folder):
    print(f"--help: {min(seconds(folder, '--help') for _ in range(3)):.2f} s")
    print(f"demo, compiling: {seconds(folder, 'demo out', NUMBA_CACHE_DIR=str(folder / 'cache')):.1f} s")
    bigsar.write(noise(SCENE), folder / "raw")
    bigsar.write(bigsar.subsample(folder / "raw", azimuth=0.8), folder / "gappy")
    compare(folder, "focus", "raw", "", 3, (peers.fastsar, peers.azayaka))
    options = f"--iterations {ITERATIONS} --tolerance 0"
    compare(folder, "reconstruct", "gappy", options, 3, (peers.pylops, peers.sigpy), ITERATIONS)
