"""Run one bigsar command on workers that Slurm starts, and that are replaced as their jobs end."""

import argparse
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import SchedulerPlugin, Security
from workers import Stuck, WorkerJobs, say

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
PROFILER = "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2, help="Slurm jobs of workers")
    parser.add_argument("--cores", type=int, default=8, help="workers of one thread in each job")
    parser.add_argument("--memory", type=parse_bytes, default="4GB", help="for each worker")
    parser.add_argument("--walltime", default="12:00:00")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument(
        "--patience", type=float, default=600, help="seconds to go with no worker, unless one is in the queue"
    )
    parser.add_argument("command", nargs="+", help="after --, the arguments of bigsar")
    return parser.parse_args()


def run(given: argparse.Namespace, keys: Path) -> int:
    # Other users share the nodes' network, so only holders of this job's key may connect.
    subprocess.run([Path(__file__).parents[1] / "certificates.sh", keys], check=True, capture_output=True)
    authority, certificate, key = (str(keys / name) for name in ("ca.crt", "tls.crt", "tls.key"))
    files = {f"tls_{role}_cert": certificate for role in ("scheduler", "worker", "client")}
    files |= {name.replace("_cert", "_key"): key for name in files}
    with SLURMCluster(
        cores=given.cores,
        processes=given.cores,
        memory=f"{given.cores * given.memory}B",
        walltime=given.walltime,
        queue=given.partition,
        account=given.account,
        interface=given.interface,
        security=Security(require_encryption=True, tls_ca_file=authority, **files),
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 10},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        job_script_prologue=[f"export {name}=1" for name in THREAD_LIMITS] + [f"export {PROFILER}=False"],
        job_extra_directives=["--requeue"],
    ) as cluster:
        cluster.scheduler.add_plugin(tasks := FinishedTasks())
        access = ["--tls-ca-file", authority, "--tls-cert", certificate, "--tls-key", key]
        # Only this program can tell a queue that is long from one that will never move.
        growth = ["--expect-workers", str(given.jobs * given.cores), "--patience", "inf"]
        command = [sys.executable, "-m", "bigsar", *given.command, "--scheduler", cluster.scheduler_address]
        jobs = WorkerJobs(cluster.job_script(), given.jobs, given.patience)

        def tend() -> None:
            workers = [str(worker.name) for worker in list(cluster.scheduler.workers.values())]
            jobs.tend(workers, len(tasks.keys))

        try:
            tend()
            return supervised([*command, *access, *growth], tend)
        except Stuck as stuck:
            say(f"Error: {stuck}")
            return stuck.status
        finally:
            jobs.cancel()


class FinishedTasks(SchedulerPlugin):
    """A task that is repeated, because its result left with its worker, counts once."""

    def __init__(self) -> None:
        self.keys: set[object] = set()

    def transition(self, key: object, start: str, finish: str, *_: object, **__: object) -> None:
        if (start, finish) == ("processing", "memory"):
            self.keys.add(key)


def supervised(command: list[str], tend: Callable[[], None]) -> int:
    """Run the command, and call `tend` every second. If that fails, the command is stopped."""
    with subprocess.Popen(command) as process:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: process.terminate())
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(1)
                tend()
        finally:
            process.terminate()


def main() -> int:
    given = arguments()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # In the home folder, which all nodes see.
    with tempfile.TemporaryDirectory(prefix=".bigsar-", dir=Path.home()) as keys:
        return run(given, Path(keys))


if __name__ == "__main__":
    sys.exit(main())
