"""The Kubernetes manifests' scheduler and two of their workers, with TLS, and an S3 server."""

import itertools
import os
import random
import re
import signal
import threading

import pytest
import xarray as xr

import bigsar
from tests.commands import Command, run, wait_for
from tests.deployed import Cluster, pods
from tests.services.s3 import SECRET
from tests.stores import contents, flip_bit

pytestmark = pytest.mark.slow
TILE = {"tile": (150, 130)}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, s3_server):
    with Cluster.from_kubernetes(tmp_path_factory.mktemp("cluster")) as cluster:
        for name in ("first", "second"):
            cluster.add_worker(**s3_server.environment(name))
        cluster.client.wait_for_workers(2, 120)
        yield cluster
    assert SECRET not in (cluster.folder / "log").read_text()


class Jobs:
    """Commands on the cluster, from bucket to bucket, and the same jobs on one machine's disk."""

    def __init__(self, cluster, s3, folder):
        self.cluster, self.folder = cluster, folder
        self.source, self.dest = f"{s3.bucket}/raw.zarr", f"{s3.bucket}/image.zarr"

    def start(self, verb):
        return Command(self.folder, f"{verb} {self.source} {self.dest} --tile 150 130 {self.cluster.options}")

    def match(self, verb, **options):
        bigsar.write(verb(self.folder / "raw.zarr", **TILE, **options), self.folder / "local.zarr")
        return contents(self.dest) == contents(self.folder / "local.zarr")


@pytest.fixture
def jobs(cluster, s3, tmp_path, ships):
    cluster.client.wait_for_workers(2, 120)
    for folder in (s3.bucket, tmp_path):
        bigsar.write(bigsar.subsample(ships, azimuth=0.8).compute().chunk(line=100), f"{folder}/raw.zarr")
    s3.requests.clear()
    return Jobs(cluster, s3, tmp_path)


def chunks(s3, method, array):
    return [r for r in s3.requests if r.method == method and re.search(rf"/({array})/c/", r.path)]


@pytest.mark.parametrize(
    ("line", "verb", "options"),
    [
        ("focus", bigsar.focus, {}),
        ("focus --looks 2", bigsar.focus, {"looks": 2}),
        ("reconstruct", bigsar.reconstruct, {}),
        ("reconstruct --looks 2 --threshold 1", bigsar.reconstruct, {"looks": 2, "threshold": 1}),
    ],
)
def test_bucket_to_bucket_equals_local_and_no_pixel_meets_the_client(jobs, s3, line, verb, options):
    assert re.search(r"writing: 6/6, \S+ spent, \S+ left", jobs.start(line).finish().stderr)
    moved = chunks(s3, "GET", "echo|image|sparse") + chunks(s3, "PUT", "image|sparse")
    assert {request.who for request in moved} == {"first", "second"}
    assert jobs.match(verb, **options)


def test_python_uses_the_active_client(jobs, s3):
    with jobs.cluster.client.as_current():
        bigsar.write(bigsar.reconstruct(bigsar.open(jobs.source).persist(), **TILE), jobs.dest)
    assert "client" not in {request.who for request in chunks(s3, "GET", "echo") + chunks(s3, "PUT", "image")}
    xr.testing.assert_equal(
        bigsar.open(jobs.dest).compute(), bigsar.reconstruct(jobs.source, **TILE).compute()
    )


def test_the_command_of_the_kubernetes_job(jobs, s3):
    _, *words = jobs.cluster.localised(pods()["command"]["containers"][0]["args"])
    run(jobs.folder, " ".join(words).replace("s3://scenes", s3.bucket))
    assert "image" in bigsar.open(jobs.dest)


def test_the_scheduler_admits_no_client_without_its_key(jobs):
    authority = jobs.cluster.folder / "tls/ca.crt"
    line = f"info raw.zarr --scheduler {jobs.cluster.address} --tls-ca-file {authority}"
    assert "--tls-cert" in run(jobs.folder, line, status=1).stderr


def test_another_version_on_a_worker_is_reported_at_the_start(jobs):
    client = jobs.cluster.client
    one = list(client.nthreads())[:1]
    client.run(exec, "import bigsar; bigsar.__version__ = '0.0.1'", {}, workers=one)
    try:
        [message] = jobs.start("focus").finish(1).stderr.splitlines()
    finally:
        client.run(exec, f"import bigsar; bigsar.__version__ = '{bigsar.__version__}'", {})
    assert f"{one[0]} has bigsar 0.0.1" in message
    assert not contents(jobs.dest)


@pytest.mark.parametrize("hidden", ["raw.zarr", "image.zarr"])
def test_a_path_that_a_worker_cannot_see_is_reported_at_the_start(jobs, s3, hidden):
    s3.rule = lambda request: 404 if request.who == "second" and hidden in request.path else None
    [message] = jobs.start("reconstruct").finish(1).stderr.splitlines()
    assert re.search(f"worker tls://.* cannot see {s3.bucket}/{hidden}", message)
    assert not contents(jobs.dest)


def test_a_store_that_fails_a_tenth_of_its_requests(jobs, s3):
    draw, faults, count = random.Random(0), itertools.cycle([503, "lost", 500, 429]), itertools.count()

    def rule(request):
        if draw.random() < 0.1:
            next(count)
            return next(faults)

    s3.rule = rule
    jobs.start("reconstruct").finish()
    s3.rule = None
    assert next(count) > 12
    assert jobs.match(bigsar.reconstruct)


def test_a_job_killed_and_run_again_at_once(jobs, s3):
    held, release, tiles = [], threading.Event(), itertools.count()

    def hold_later_tiles(request):
        if request.method == "PUT" and "/image/c/" in request.path and next(tiles) >= 2:
            held.append(request)
            release.wait(120)

    s3.rule = hold_later_tiles
    job = jobs.start("reconstruct")
    wait_for(lambda: len(held) == 2)
    os.kill(job.process.pid, signal.SIGKILL)
    job.finish(-signal.SIGKILL)
    done = sum("job/done/" in key for key in contents(jobs.dest))
    assert "unfinished" in run(jobs.folder, f"info {jobs.dest}", status=1).stderr

    s3.rule = None
    again = jobs.start("reconstruct")
    release.set()  # The dead job's tiles are still running.
    again.finish()
    assert int(re.search(r"resuming: (\d) of 6", again.stderr)[1]) >= done > 0
    assert "choosing the threshold" not in again.stderr
    assert jobs.match(bigsar.reconstruct)


def test_a_flipped_bit_in_a_source_chunk(jobs):
    flip_bit(chunk := f"{jobs.source}/echo/c/3/0", 5000)
    assert f"Error: {chunk} is truncated or damaged" in jobs.start("focus").finish(1).stderr
    flip_bit(chunk, 5000)
    assert "resuming" in jobs.start("focus").finish().stderr
    assert jobs.match(bigsar.focus)


def test_a_worker_killed_in_the_middle_of_a_tile(jobs, s3):
    found = jobs.cluster.client.run(
        eval, "(os := __import__('os')).environ['AWS_ACCESS_KEY_ID'], os.getpid()", {}
    )
    victims = [dict(found.values())]

    def kill(request):
        # One array of the tile is stored, and the next is not.
        if request.method == "PUT" and "/sparse/c/" in request.path and victims:
            os.kill(victims.pop()[request.who], signal.SIGKILL)
            return 500

    s3.rule = kill
    jobs.start("reconstruct").finish()
    assert len(chunks(s3, "PUT", "image")) > 6
    assert jobs.match(bigsar.reconstruct)
