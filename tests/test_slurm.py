"""deploy/slurm on a real Slurm, which `make test-slurm` provides."""

import os
import re
import time

import pytest

import bigsar
from tests.commands import wait_for
from tests.deployed import DEPLOY
from tests.radars import SMALL, speckle
from tests.stores import contents

pytestmark = [
    pytest.mark.slow,
    pytest.mark.slurm,
    pytest.mark.skipif(not os.environ.get("BIGSAR_SLURM_TESTS"), reason="run make test-slurm"),
]


@pytest.fixture(scope="module")
def slurm():
    from tests.services.slurm import Slurm

    service = Slurm()
    yield service
    service.close()


class Head:
    """The job that holds the scheduler and a command of 35 tiles, each of about `seconds`."""

    def __init__(self, slurm, folder, seconds, *options):
        self.slurm, self.folder, self.dest = slurm, folder, folder / "image.zarr"
        bigsar.write(
            bigsar.subsample(bigsar.open(speckle((1200, 520)), SMALL), azimuth=0.8), folder / "raw.zarr"
        )
        (folder / "site").mkdir()
        (folder / "site/sitecustomize.py").write_text(SLOW_TILES.format(seconds=seconds))
        exports = f"--export=ALL,BIGSAR_SLURM={DEPLOY}/slurm,PYTHONPATH={folder}/site,HOME={folder}"
        self.number = slurm.run(
            *("sbatch", "--parsable", f"--chdir={folder}", exports, DEPLOY / "slurm/job.sbatch"),
            *("--jobs", 1, "--cores", 1, "--interface", "lo", *options),
            *("--", "focus", "raw.zarr", "image.zarr", "--tile", 200, 130, "--no-check"),
        ).strip()

    @property
    def log(self):
        return (self.folder / f"slurm-{self.number}.out").read_text()

    @property
    def tiles_done(self):
        return len(list(self.dest.glob("job/done/*")))

    def workers(self):
        return self.slurm.jobs("--name=dask-worker")

    def finish(self, status=0, seconds=280):
        wait_for(lambda: time.sleep(1) or self.number not in self.slurm.jobs(), seconds)
        assert f"ExitCode={status}:0" in self.slurm.run("scontrol", "show", "job", self.number), self.log
        assert "Traceback" not in self.log, self.log
        wait_for(lambda: not self.workers(), 30)
        if not status:
            bigsar.write(
                bigsar.focus(self.folder / "raw.zarr", tile=(200, 130), no_check=True), self.folder / "local"
            )
            assert contents(self.dest) == contents(self.folder / "local")
        return self.log

    def requeue(self, number):
        self.slurm.run("scontrol", "requeue", number)
        wait_for(lambda: time.sleep(1) or number in self.slurm.jobs("--states=PENDING"))


# A tile waits as it is marked as done, so that a job is long and the machine is idle.
SLOW_TILES = """
import sys, time

def wait(event, paths):
    if event == "os.rename" and "/job/done/" in str(paths[1]):
        time.sleep({seconds})

sys.addaudithook(wait)
"""


def test_workers_are_renewed_at_their_walltime(slurm, tmp_path):
    log = Head(slurm, tmp_path, 3, "--walltime", "00:01:00").finish()
    assert "has ended, and is replaced" in log
    assert any("DUE TO TIME LIMIT" in file.read_text() for file in tmp_path.glob("slurm-*.out"))


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--partition", "absent"], 1, "Slurm rejects the workers' job .*nvalid partition"),
        (["--partition", "brief"], 1, r"never start .*\(PartitionTimeLimit\)"),
        (["--partition", "closed", "--patience", 15], 75, "no worker has come .*PartitionDown"),
    ],
)
def test_workers_that_cannot_start_end_the_job_with_the_cause(slurm, tmp_path, options, status, cause):
    assert re.search(f"Error: .*{cause}", Head(slurm, tmp_path, 0, *options).finish(status, seconds=60))


@pytest.mark.exhaustive
def test_a_walltime_shorter_than_a_tile_ends_the_job(slurm, tmp_path):
    head = Head(slurm, tmp_path, 500, "--walltime", "00:01:00")
    assert re.search("Error: 3 worker jobs .*longer --walltime", head.finish(1, seconds=800))


def test_a_requeued_worker_job_comes_back(slurm, tmp_path):
    head = Head(slurm, tmp_path, 1)
    wait_for(lambda: head.tiles_done > 2)
    [number] = head.workers()
    head.requeue(number)
    time.sleep(25)  # dask-jobqueue would have cancelled it after 15 s.
    assert head.workers() == [number]
    slurm.run("scontrol", "update", f"job={number}", "StartTime=now")
    assert "is replaced" not in head.finish()


def test_a_job_killed_half_way_resumes_to_the_same_bits(slurm, tmp_path):
    head = Head(slurm, tmp_path, 1, "--jobs", 2)
    wait_for(lambda: head.tiles_done >= 17)
    head.requeue(head.number)
    slurm.run("scontrol", "update", f"job={head.number}", "StartTime=now")
    assert 17 <= int(re.search(r"resuming: (\d+) of 35", head.finish())[1]) < 35
