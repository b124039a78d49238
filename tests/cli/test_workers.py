"""What a local job starts: threads, forks or a cluster."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from dask.task_spec import Task

import bigsar
from bigsar.cli import sizing
from bigsar.cli.forks import run_in_forks
from tests.commands import FORK, Command, run, wait_for
from tests.radars import C_BAND, SMALL, speckle
from tests.stores import contents

SPY = """
import sys
from bigsar.cli.main import main
try:
    main()
finally:
    import psutil
    print(len(psutil.Process().children()), *sys.modules, file=open("spied", "w"), flush=True)
"""


@pytest.mark.parametrize(
    "line", ["info raw", "focus raw out", "reconstruct raw out --threshold 1 --workers 2 --memory 2GB"]
)
def test_a_small_job_starts_no_process_and_imports_only_what_it_uses(tmp_path, ships, line):
    bigsar.write(bigsar.subsample(ships, azimuth=0.8), tmp_path / "raw")
    subprocess.run([sys.executable, "-c", SPY, *line.split()], cwd=tmp_path, check=True, capture_output=True)
    children, *modules = (tmp_path / "spied").read_text().split()
    unused = {"distributed", "scipy.optimize", "scipy.ndimage", "bigsar.modes.tops", "bigsar.modes.spotlight"}
    assert children == "0" and not unused & set(modules)
    assert ("numba.np.arraymath" in modules) != line.startswith("info")  # The first kernel loads it.


def test_a_program_may_start_its_cluster_after_a_first_job(tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw")
    program = """
import bigsar
bigsar.write(bigsar.focus("raw"), "first")
from distributed import Client
with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
    bigsar.write(bigsar.focus("raw"), "second")
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
    assert contents(tmp_path / "first") and (tmp_path / "second/zarr.json").exists()


@pytest.mark.parametrize(
    ("shape", "options", "may_fork", "workers"),
    [
        ((1536, 2048), {"iterations": None, "tolerance": None}, False, "threads"),
        ((1536, 2048), {"iterations": 500, "tolerance": 0.0}, False, "cluster"),
        ((1536, 2048), {"tile": (100, 100)}, True, "forks"),
        ((19432, 9288), {}, True, "forks"),
        ((19432, 9288), {}, False, "cluster"),
        ((194320, 9288), {}, True, "cluster"),
    ],
)
def test_the_work_decides(shape, options, may_fork, workers):
    raw = bigsar.open(np.broadcast_to(np.complex64(1), shape), C_BAND)
    assert sizing.workers_for(raw, options, may_fork) == workers


@pytest.mark.slow
def test_threads_forks_and_a_cluster_give_the_same_bits(tmp_path):
    """Many tiles make a job large. These echoes are solved in slices."""
    raw = bigsar.open(speckle((600, 900)), C_BAND | {"prf": 500.0, "doppler_centroid": -900.0})
    bigsar.write(bigsar.subsample(raw, azimuth=0.8), tmp_path / "raw")
    for verb, tile, workers in [
        ("focus", 100, "forks"),
        ("reconstruct", 100, "cluster"),
        ("reconstruct", 400, "threads"),
    ]:
        assert (
            sizing.workers_for(bigsar.open(tmp_path / "raw"), {"tile": (tile, 150)}, verb == "focus")
            == workers
        )
        run(tmp_path, f"{verb} raw {workers} --tile {tile} 150 --workers 2")
        result = getattr(bigsar, verb)(tmp_path / "raw", tile=(tile, 150))
        bigsar.write(result, tmp_path / "python", overwrite=True)
        assert contents(tmp_path / workers) == contents(tmp_path / "python")


@pytest.mark.parametrize("verb", ["focus", "reconstruct --threshold 2"])
def test_a_large_job_outlives_its_worker(tmp_path, verb):
    bigsar.write(bigsar.open(speckle((2400, 800)), SMALL), tmp_path / "raw")
    job = Command(tmp_path, f"{verb} raw out --tile 60 {25 if verb == 'focus' else 400} --workers 1")
    wait_for(lambda: list(tmp_path.glob("out/job/done/*")))
    [worker] = [
        process
        for process in psutil.Process(job.process.pid).children(recursive=True)
        if not process.children() and "resource_tracker import" not in " ".join(process.cmdline())
    ]
    worker.kill()
    job.finish()
    assert np.isfinite(bigsar.open(tmp_path / "out")["image"].values).all()


def die_until(folder, deaths):
    if (count := len(list(folder.iterdir()))) < deaths:
        (folder / str(count)).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return count


def refuse():
    raise bigsar.BigsarError("a bad tile")


def forked(task, answers):
    graph = {"a": Task("a", int, "7"), "b": Task("b", *task), "c": Task("c", int, "9")}
    try:
        answers.put(run_in_forks(graph, list(graph), 2, lambda: None))
    except bigsar.BigsarError as error:
        answers.put(str(error))
    answers.put(psutil.Process().children())


@pytest.mark.parametrize(("deaths", "outcome"), [(3, "[7, 3, 9]"), (4, "keep dying"), (None, "a bad tile")])
def test_forks_try_a_task_again_and_leave_no_process(tmp_path, deaths, outcome):
    task, answers = (die_until, tmp_path, deaths) if deaths else (refuse,), FORK.Queue()
    FORK.Process(target=forked, args=(task, answers)).start()
    assert outcome in str(answers.get(timeout=60)) and answers.get(timeout=60) == []
