"""The cluster that a command runs on. Heavy libraries load only when one is needed."""

import logging
import multiprocessing
import multiprocessing.forkserver
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bigsar.errors import BigsarError

if TYPE_CHECKING:
    from distributed import Client

    from bigsar.tiling.resources import Resources

_LEAST_DEFAULT_MEMORY = 2_000_000_000
_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


@dataclass(frozen=True)
class Execution:
    workers: int | None = None
    memory: str | None = None
    scheduler: str | None = None

    def warm_up(self) -> None:
        """Have the workers' libraries load in a fork server, once, while this process loads its own."""
        if self.scheduler and (self.workers or self.memory):
            raise BigsarError("--workers and --memory size a local cluster; leave them out with --scheduler")
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        if _CAN_FORK and not self.scheduler:
            multiprocessing.set_forkserver_preload(["bigsar.cli.preload"])
            multiprocessing.forkserver.ensure_running()

    def local_resources(self) -> "Resources":
        from dask.system import CPU_COUNT
        from dask.utils import parse_bytes
        from distributed.system import MEMORY_LIMIT

        from bigsar.tiling.resources import Resources

        try:
            memory = parse_bytes(self.memory) if self.memory else None
        except ValueError:
            memory = 0
        if memory is not None and memory < 500_000_000:
            raise BigsarError(f"--memory {self.memory} is not a size of at least 500MB; write it like 2GB")
        workers = self.workers or max(1, min(CPU_COUNT, MEMORY_LIMIT // (memory or _LEAST_DEFAULT_MEMORY)))
        return Resources(workers, 1, memory or MEMORY_LIMIT // workers)

    def client_if_asked(self) -> "AbstractContextManager[object]":
        """For work that is light enough for this process's threads, unless a cluster was named."""
        return self.client() if self.scheduler else nullcontext()

    @contextmanager
    def client(self) -> Iterator["Client"]:
        import dask.config
        from distributed import Client, KilledWorker, LocalCluster

        # Failures reach the user as one message, not as each dask process's view of them.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        with ExitStack() as stack:
            if self.scheduler:
                try:
                    client = Client(self.scheduler, timeout=15)
                except (OSError, ValueError, TypeError) as error:
                    raise BigsarError(
                        f"no dask scheduler at {self.scheduler} ({error}); check the address"
                    ) from None
            else:
                resources = self.local_resources()
                method = "forkserver" if _CAN_FORK else "spawn"
                quiet = {"profile.enabled": False, "multiprocessing-method": method}
                stack.enter_context(dask.config.set({f"distributed.worker.{k}": v for k, v in quiet.items()}))
                cluster = LocalCluster(
                    n_workers=resources.workers,
                    threads_per_worker=1,
                    memory_limit=resources.memory,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
                client = Client(stack.enter_context(cluster))
            try:
                yield stack.enter_context(client)
            except KilledWorker:
                raise BigsarError(
                    "workers keep dying, most likely out of memory; raise --memory or lower --tile"
                ) from None
