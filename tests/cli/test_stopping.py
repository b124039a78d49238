"""Signals, sent to a command whose local worker is far from finished."""

import os
import signal
from contextlib import suppress

import psutil
import pytest

import bigsar
from tests.commands import Command, wait_for

JOBS = {
    "cluster": "reconstruct --threshold 1 --tolerance 0 --iterations 999999999",
    "forks": "focus --tile 5 5",
}


def session(leader):
    members = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == leader and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 143), (os.kill, signal.SIGKILL, -9)],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL"],
)
@pytest.mark.parametrize("workers", JOBS)
def test_no_process_is_left(tmp_path, ships, send, number, status, workers):
    bigsar.write(ships, tmp_path / "raw.zarr")
    job = Command(tmp_path, f"{JOBS[workers]} raw.zarr out.zarr --workers 1")
    wait_for(lambda: "writing: 0/" in job.read(2))
    wait_for(lambda: len(session(job.process.pid)) > 1)  # A fork starts only now.
    members = session(job.process.pid)
    wait_for(lambda: max(process.cpu_percent(0.1) for process in members) > 30)
    send(job.process.pid, number)
    job.process.join(60)
    if number != signal.SIGKILL:
        wait_for(lambda: not session(job.process.pid), 30)
        assert job.finish(status).stderr.splitlines()[1:] == [
            "Stopped. Run the same command again to resume."
        ]
        assert not list(tmp_path.glob("out.zarr/job/run-*"))
    else:  # Python's resource tracker then warns as it tidies up.
        job.finish(status, quiet=False)
        wait_for(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in members), 30)
    with pytest.raises(bigsar.BigsarError, match="unfinished"):
        bigsar.open(tmp_path / "out.zarr")
