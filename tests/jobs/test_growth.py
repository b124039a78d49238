"""Clusters that grow, shrink, or get nowhere."""

import json
import math
import re
import threading
import time
from contextlib import contextmanager

import dask
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster, SchedulerPlugin, get_worker

import bigsar
from bigsar import BigsarError, TransientError
from bigsar.jobs.lease import Lease
from bigsar.jobs.stages import run_silently
from bigsar.jobs.writing import write_with
from bigsar.scheduling.growth import reserved
from bigsar.scheduling.stalls import look_for_a_stall
from bigsar.storage.local import Local
from tests.attempts import undisturbed
from tests.commands import Command, run, wait_for
from tests.radars import C_BAND, SMALL, speckle
from tests.stores import contents


@contextmanager
def cluster_of(workers, processes=False):
    options = {
        "threads_per_worker": 1,
        "memory_limit": "4GB",
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False},
    }
    options |= dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with LocalCluster(n_workers=workers, processes=processes, protocol="tcp", **options) as cluster:
        yield cluster


def test_a_plan_for_the_workers_that_are_expected():
    raw = bigsar.open(np.broadcast_to(np.complex64(1), (19432, 9288)), C_BAND)
    for verb in (bigsar.focus, bigsar.reconstruct):
        assert math.prod(verb(raw, no_check=True)["image"].data.numblocks) < 24
        assert math.prod(verb(raw, no_check=True, expect_workers=24)["image"].data.numblocks) >= 24
    with pytest.raises(BigsarError, match="expect_workers"):
        bigsar.focus(raw, expect_workers=0)


def test_write_plans_anew_for_them(tmp_path):
    with dask.config.set(num_workers=1):
        raw = bigsar.open(speckle((2000, 64)), SMALL)
        bigsar.write(bigsar.focus(raw), tmp_path / "a.zarr", expect_workers=4)
        assert contents(tmp_path / "a.zarr") == undisturbed(bigsar.focus(raw, expect_workers=4), tmp_path)
        assert bigsar.open(tmp_path / "a.zarr").attrs["tile"] != bigsar.focus(raw).attrs["tile"]


class History(SchedulerPlugin):
    def __init__(self):
        self.came, self.left, self.tiles = [], [], []

    def add_worker(self, scheduler, worker):
        self.came.append(worker)

    def remove_worker(self, scheduler, worker, **_):
        self.left.append(len(self.tiles))

    def transition(self, key, start, finish, *_, **facts):
        if (start, finish) == ("processing", "memory") and key[0].startswith("write-"):
            self.tiles.append(facts["worker"])


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--expect-workers 4", ""])
def test_a_cluster_that_scales_from_zero_reaches_its_workers_with_work_for_all(tmp_path, option, report):
    bigsar.write(
        bigsar.subsample(bigsar.open(speckle((8000, 2048)), SMALL), azimuth=0.8), tmp_path / "raw.zarr"
    )
    with cluster_of(0, processes=True) as cluster:
        cluster.scheduler.add_plugin(history := History())
        cluster.adapt(minimum=0, maximum=4)
        line = "reconstruct raw.zarr image.zarr --iterations 30 --tolerance 0 --threshold 1"
        run(tmp_path, f"{line} --scheduler {cluster.scheduler_address} {option}")
        wait_for(lambda: not cluster.scheduler.workers)  # The command asks for none once it has ended.
    report(started=len(history.came), tiles=len(history.tiles), busy=len(set(history.tiles)))
    assert len(history.came) == len(set(history.tiles)) == 4 and min(history.left) >= 4


@pytest.mark.slow
def test_a_command_with_no_workers_says_so_and_ends(tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw.zarr")
    with cluster_of(0) as cluster:
        done = run(
            tmp_path, f"focus raw.zarr a --scheduler {cluster.scheduler_address} --patience 4 --json", 75
        )
    assert "waiting: the cluster has no workers" in done.stderr
    assert re.search("no workers.*--patience", json.loads(done.stdout)["error"])


@pytest.mark.slow
def test_a_cluster_with_no_workers_is_no_stall_while_no_task_waits(monkeypatch):
    monkeypatch.setattr("bigsar.scheduling.stalls.SECONDS_BETWEEN_LOOKS", 0)
    with cluster_of(0) as cluster, Client(cluster) as client, dask.config.set({"bigsar.patience": 0}):
        with reserved(client, 2):
            look_for_a_stall(client)
            waiting = client.submit(int)
            with pytest.raises(TransientError, match="no workers"):
                look_for_a_stall(client)
        assert not waiting.done()


@pytest.mark.slow
def test_a_command_says_which_request_holds_up_a_worker(s3, tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw.zarr")
    s3.rule = lambda request: 503 if "/image/c/" in request.path else None
    with cluster_of(1) as cluster:
        job = Command(tmp_path, f"focus raw.zarr {s3.bucket}/a --scheduler {cluster.scheduler_address}")
        wait_for(lambda: re.search(r"waiting: worker \S+ cannot write \S+ \(HTTP 503", job.read(2)), 60)
        s3.rule = None
        job.finish()


@pytest.mark.slow
def test_finished_tiles_outlive_their_worker_and_a_program_with_none_left_ends(tmp_path, ships, monkeypatch):
    written, check, replaced = [], Lease.check, threading.Event()

    def counted(lease):
        if "Dask" in threading.current_thread().name:
            written.append(get_worker().get_current_task())
        if len(written) == 4:
            time.sleep(1)
            replaced.set()
            time.sleep(1)
        check(lease)

    def replace_the_worker():
        replaced.wait()
        cluster.sync(cluster.workers[0].close, executor_wait=False)
        cluster.scale(2)

    job = bigsar.focus(ships, tile=(150, 130))
    monkeypatch.setattr(Lease, "check", counted)
    monkeypatch.setattr("bigsar.scheduling.SECONDS_BETWEEN_LOOKS", 0.5)
    with cluster_of(1) as cluster, Client(cluster):
        (thread := threading.Thread(target=replace_the_worker, daemon=True)).start()
        bigsar.write(job, tmp_path / "a.zarr")
        thread.join()
        assert all(written.count(index) == 1 for index in written[:3]) and len(set(written)) == 6
        cluster.scale(0)
        wait_for(lambda: not cluster.scheduler.workers)
        with dask.config.set({"bigsar.patience": 1}), pytest.raises(TransientError, match="no workers"):
            bigsar.write(job, tmp_path / "b.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("hidden", ["image.zarr", "raw.zarr"])
def test_a_late_worker_that_lacks_the_shared_disk_is_named(tmp_path, ships, monkeypatch, hidden):
    """It would take each chunk of a foreign store for an absent one, which holds zeros."""
    zarr.create_array(tmp_path / "raw.zarr", data=ships["echo"].values, chunks=(100, 100))
    status, client_thread = Local.status, threading.current_thread()

    def as_on_the_late_worker(file):
        return (
            None if hidden in str(file) and threading.current_thread() is not client_thread else status(file)
        )

    def run_after_a_change_of_workers(graph, keys, stage):
        if stage.tiles:
            monkeypatch.setattr(Local, "status", as_on_the_late_worker)
        return run_silently(graph, keys, stage)

    with cluster_of(1) as cluster, Client(cluster):
        job = bigsar.focus(bigsar.open(tmp_path / "raw.zarr", SMALL), tile=(150, 130))
        with pytest.raises(BigsarError, match=rf"worker tcp.* cannot see \S+{hidden}.*shared file system"):
            write_with(run_after_a_change_of_workers, job, tmp_path / "image.zarr", False)
