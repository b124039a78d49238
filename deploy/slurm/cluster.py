"""Run one bigsar command on workers that Slurm starts."""

import argparse
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from dask.utils import parse_bytes
from dask_jobqueue import SLURMCluster
from distributed import Security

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
    parser.add_argument("--patience", type=float, default=600, help="seconds to wait for all the workers")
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
        cluster.scale(jobs=given.jobs)
        # Tiles are planned for the workers that are there at the start.
        with suppress(TimeoutError):
            cluster.wait_for_workers(given.jobs * given.cores, given.patience)
        access = ["--tls-ca-file", authority, "--tls-cert", certificate, "--tls-key", key]
        command = [sys.executable, "-m", "bigsar", *given.command, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([*command, *access]) as process:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: process.terminate())
            return process.wait()


def main() -> int:
    given = arguments()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # In the home folder, which all nodes see.
    with tempfile.TemporaryDirectory(prefix=".bigsar-", dir=Path.home()) as keys:
        return run(given, Path(keys))


if __name__ == "__main__":
    sys.exit(main())
