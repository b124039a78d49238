"""Whole scenes on `dask scheduler` and `dask worker` processes."""

import math
import os
import re
import shutil
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np

import bigsar
from bigsar.modes.settings import SolverSettings
from bigsar.modes.table import mode_of
from bigsar.tiling.resources import Resources
from tests.benchmarks.speed import RADARSAT, SCENE, best_time
from tests.deployed import Cluster
from tests.radars import SMALL, speckle

MEMORY = 2_000_000_000
TEN_GIGASAMPLES = (1_076_660, SCENE[1])
ITERATIONS = 10
reconstruct = partial(bigsar.reconstruct, iterations=ITERATIONS, tolerance=0)


def noise(shape):
    """Lazy, and quick to make: one block of speckle, repeated."""
    block = speckle((2048, shape[1]))
    repeated = da.concatenate([da.from_array(block, -1)] * math.ceil(shape[0] / 2048))
    return bigsar.open(repeated[: shape[0]], RADARSAT)


def plan_for(raw, verb, workers, tile=None):
    settings = None if verb is bigsar.focus else SolverSettings.defaults()
    return mode_of(raw).plan(tile, settings, Resources(workers, 1, MEMORY))


@contextmanager
def workers(count, folder, compiled=True, memory=MEMORY):
    """A new cluster, past its start-up. Unless `compiled`, it has yet to compile its kernels."""
    with tempfile.TemporaryDirectory(dir=folder) as home, Cluster.from_compose(Path(home)) as cluster:
        for _ in range(count):
            cluster.add_worker(
                "--memory-limit", str(memory), **({} if compiled else {"NUMBA_CACHE_DIR": home})
            )
        cluster.client.wait_for_workers(count)
        with cluster.client.as_current():
            if compiled:
                small = bigsar.subsample(bigsar.open(speckle((800, 100)), SMALL), azimuth=0.8)
                bigsar.write(reconstruct(small, tile=(100, 100)), f"{home}/warm.zarr")
            yield cluster.client


def timed(verb, source, folder):
    os.sync()  # Or this job would pay for writing out the last one's files.
    start = time.perf_counter()
    bigsar.write(verb(source), folder / "out.zarr")
    seconds = time.perf_counter() - start
    shutil.rmtree(folder / "out.zarr")
    return seconds


def peak(client):
    """The kernel's record of the most that any worker's process has held."""
    reports = client.run(Path("/proc/self/status").read_text).values()
    return max(1024 * int(re.search(r"VmHWM:\s+(\d+)", report)[1]) for report in reports)


def job(name, verb, source, count, folder, repeats=1, compiled=True):
    with workers(count, folder, compiled) as client:
        seconds, held = min(timed(verb, source, folder) for _ in range(repeats)), peak(client)
    plan = plan_for(source, verb, count)
    print(
        f"{name}, {count} worker(s), {plan.count} tiles: {seconds:.1f} s, "
        f"peak {held / 1e6:.0f} MB of {plan.peak(1) / 1e6:.0f} predicted",
        flush=True,
    )
    return seconds, held


def speed_up(name, verb, source, folder, rounds):
    """One and two workers take turns on the same tiles, so that both meet the same noise."""
    tiled = partial(verb, tile=plan_for(source, verb, 2).tile_shape)
    times = {1: [], 2: []}
    for _ in range(rounds):
        for count, found in times.items():
            with workers(count, folder):
                found.append(timed(tiled, source, folder))
    ratios = ", ".join(f"{one / two:.2f}" for one, two in zip(*times.values(), strict=True))
    print(
        f"{name}: two workers are {ratios} times as fast as one; best {min(times[1]) / min(times[2]):.2f}",
        flush=True,
    )


def overhead(folder):
    """Processor seconds that the scheduler and the client spend on each tile, from many tiny ones."""
    bigsar.write(bigsar.open(speckle((32_000, 64)), SMALL), folder / "thin.zarr")
    with workers(2, folder) as client:
        before = client.run_on_scheduler(time.process_time), time.process_time()
        timed(partial(bigsar.focus, tile=(16, 64)), folder / "thin.zarr", folder)
        after = client.run_on_scheduler(time.process_time), time.process_time()
    scheduler, own = np.subtract(after, before) / 2000
    print(f"each tile costs the scheduler {scheduler * 1e3:.1f} ms and the client {own * 1e3:.1f} ms")
    return scheduler + own


def coding(raw, folder):
    def measured(name, result, store):
        with workers(2, folder) as client:
            seconds = best_time(lambda: bigsar.write(result(), folder / store), 1)
            print(f"{name}: {seconds:.1f} s, peak {peak(client) / 1e6:.0f} MB", flush=True)

    coded = folder / "coded.zarr"
    measured("encode at 4 bits", partial(bigsar.encode, raw, bits_per_sample=4), coded)
    measured("focus from that", partial(bigsar.focus, coded), "out.zarr")
    shutil.rmtree(folder / "out.zarr")
    measured(
        "reconstruct from that, two iterations",
        partial(reconstruct, coded, threshold=2.0, iterations=2),
        "out.zarr",
    )
    shutil.rmtree(folder / "out.zarr")


def planning():
    for shape in (TEN_GIGASAMPLES, (100_000, 100_000)):
        for verb in (bigsar.focus, bigsar.reconstruct):
            start = time.perf_counter()
            verb(bigsar.open(np.broadcast_to(np.complex64(1), shape), RADARSAT))
            print(f"planning {verb.__name__} of {shape}, with its graph: {time.perf_counter() - start:.1f} s")


def project(name, verb, seconds_per_sample, seconds_per_tile):
    """Rounds of the largest tile at the measured cost, and the serial cost of every task."""
    raw = bigsar.open(np.broadcast_to(np.complex64(1), TEN_GIGASAMPLES), RADARSAT)
    for count in (2, 100, 1000):
        plan = plan_for(raw, verb, count)
        tiles = math.ceil(plan.count / count) * plan.frame.size * seconds_per_sample
        arrays = 1 if verb is bigsar.focus else 2
        moved = 8 * (
            sum(tile.read.size for tile in plan.tiles().values()) + arrays * plan.geometry.image.size
        )
        print(
            f"projected {name}, {count} workers: {plan.count} tiles, "
            f"{plan.work / plan.geometry.image.size:.2f} times the image, "
            f"{tiles:.1f} s of tiles, {plan.count * seconds_per_tile:.1f} s serial, "
            f"{moved / 1e9:.0f} GB at {moved / tiles / 1e9:.1f} GB/s"
        )


def main(folder):
    raw, gappy, long = (folder / f"{name}.zarr" for name in ("raw", "gappy", "long"))
    planning()
    bigsar.write(noise(SCENE), raw)
    speed_up("focus", bigsar.focus, raw, folder, 5)
    job("focus, compiling", bigsar.focus, raw, 2, folder, compiled=False)
    short = job("focus", bigsar.focus, raw, 2, folder, 3)
    coding(raw, folder)

    bigsar.write(bigsar.subsample(raw, azimuth=0.8), gappy)
    job("reconstruct, compiling and choosing λ", reconstruct, gappy, 2, folder, compiled=False)
    given = partial(reconstruct, threshold=2.0)
    speed_up("reconstruct", partial(given, iterations=2), gappy, folder, 2)
    solved, _ = job("reconstruct", given, gappy, 2, folder)
    serial = overhead(folder)
    for name, verb, seconds, source in (
        ("focus", bigsar.focus, short[0], raw),
        ("reconstruct", given, solved, gappy),
    ):
        project(name, verb, 2 * seconds / plan_for(source, verb, 2).work, serial)

    bigsar.write(noise((10 * SCENE[0], SCENE[1])), long)
    longer = job("focus, ten times as long", bigsar.focus, long, 2, folder)
    times, peaks = np.divide(longer, short)
    print(f"ten times as long: {times:.1f} times the time, {peaks:.2f} times the peak")
