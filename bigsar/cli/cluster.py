"""The cluster that a command runs on. Heavy libraries load only when one is needed."""

import atexit
import json
import logging
import math
import multiprocessing
import multiprocessing.forkserver
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bigsar.cli.stopping import end_helpers, give_up
from bigsar.errors import BigsarError, TransientError

if TYPE_CHECKING:
    from distributed import Client

    from bigsar.tiling.resources import Resources

_LEAST_DEFAULT_MEMORY = 2_000_000_000
_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


@dataclass(frozen=True)
class Execution:
    """The options that say where a command runs."""

    workers: int | None = None
    memory: str | None = None
    scheduler: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    expect_workers: int | None = None
    patience: float | None = None

    @classmethod
    def take(cls, given: dict[str, Any]) -> Self:
        """Take these options out of a command's, and check that they go together."""
        execution = cls(**{field.name: given.pop(field.name) for field in fields(cls)})
        if execution.scheduler and (execution.workers or execution.memory):
            raise BigsarError("--workers and --memory size a local cluster; leave them out with --scheduler")
        if not execution.scheduler and (execution.tls_ca_file or execution.tls_cert or execution.tls_key):
            raise BigsarError("the --tls options are for a running cluster; add --scheduler tls://HOST:PORT")
        return execution

    def warm_up(self) -> None:
        """Have the workers' libraries load in a fork server, once, while this process loads its own."""
        if _CAN_FORK and not self.scheduler:
            atexit.unregister(end_helpers)  # This may be the second call.
            multiprocessing.set_forkserver_preload(["bigsar.cli.preload"])
            multiprocessing.forkserver.ensure_running()
            atexit.register(end_helpers)

    def local_resources(self) -> "Resources":
        """Size a local cluster: by default a worker for each core, as far as each gets 2 GB."""
        from dask.system import CPU_COUNT
        from dask.utils import parse_bytes

        from bigsar.tiling.resources import Resources, machine_memory

        try:
            memory = parse_bytes(self.memory) if self.memory else None
        except ValueError:
            memory = 0
        if memory is not None and memory < 500_000_000:
            raise BigsarError(f"--memory {self.memory} is not a size of at least 500MB; write it like 2GB")
        workers = self.workers or max(
            1, min(CPU_COUNT, machine_memory() // (memory or _LEAST_DEFAULT_MEMORY))
        )
        return Resources(workers, 1, memory or machine_memory() // workers)

    @contextmanager
    def named_cluster(self) -> Iterator[None]:
        """Compute on the cluster of --scheduler if that was given, and else in this process's threads."""
        import dask.config

        from bigsar.scheduling.growth import expecting
        from bigsar.scheduling.stalls import PATIENCE

        with (
            dask.config.set({} if self.patience is None else {PATIENCE: self.patience}),
            expecting(self.expect_workers),
            _reporting_failures(self._connect(self.scheduler))
            if self.scheduler
            else self.local_resources().in_threads(),
        ):
            yield

    def own_cluster(self) -> AbstractContextManager[object]:
        """Have workers for a job that is not small: local processes, or all that its plan expects."""
        from bigsar.scheduling import active_client
        from bigsar.scheduling.growth import EXPECTED_WORKERS, reserved

        self.warm_up()
        if not (self.scheduler and (client := active_client())):
            return _reporting_failures(self._start())
        return reserved(client, 0 if self.expect_workers else max(EXPECTED_WORKERS.get() - 1, 0))

    @contextmanager
    def _connect(self, address: str) -> Iterator[None]:
        from distributed import Client, Security

        from bigsar.jobs.workers import check_versions
        from bigsar.scheduling import on_a_worker
        from bigsar.scheduling.growth import SLOTS_FROM_ZERO, expecting, reserved

        files = {
            "tls_ca_file": self.tls_ca_file,
            "tls_client_cert": self.tls_cert,
            "tls_client_key": self.tls_key,
        }
        secure = {name: file for name, file in files.items() if file}
        is_file = "://" not in address and (address.endswith(".json") or Path(address).is_file())
        try:
            where = json.loads(Path(address).read_bytes())["address"] if is_file else address
            security = Security(require_encryption=True, **secure) if secure else None
            client = Client(where, timeout=10, security=security)
        except (OSError, ValueError, TypeError, KeyError, RuntimeError) as error:
            remedy = "check the address, and for tls:// the files of --tls-ca-file, --tls-cert and --tls-key"
            reason = str(error).partition("\n")[0]
            kind = TransientError if _is_unreachable(error) else BigsarError
            raise kind(f"cannot reach a dask scheduler at {address} ({reason}); {remedy}") from None
        with client, _ending_if_stalled(client), ExitStack() as stack:
            if not client.nthreads():
                # The plan needs their size. A task, unlike mere waiting, makes an adaptive cluster grow.
                logging.getLogger("bigsar").info("waiting for the cluster's first worker")
                with reserved(client, self.expect_workers or 1):
                    on_a_worker(os.getpid)
                    # Only now is it known how many tasks make up a worker.
                    stack.enter_context(reserved(client, self.expect_workers or 1))
                threads = max(client.nthreads().values(), default=1)
                stack.enter_context(expecting(self.expect_workers or math.ceil(SLOTS_FROM_ZERO / threads)))
            elif self.expect_workers:
                stack.enter_context(reserved(client, self.expect_workers))
            check_versions(client)
            yield

    @contextmanager
    def _start(self) -> Iterator[None]:
        import dask.config
        from distributed import Client, LocalCluster, Status

        resources = self.local_resources()
        quiet = {"profile.enabled": False, "multiprocessing-method": "forkserver" if _CAN_FORK else "spawn"}
        # Nobody can browse these workers, and loading their web pages takes a moment.
        unserved: dict[str, object] = {
            f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")
        }
        with ExitStack() as stack:
            stack.enter_context(
                dask.config.set(unserved | {f"distributed.worker.{k}": v for k, v in quiet.items()})
            )
            cluster = LocalCluster(
                n_workers=resources.workers,
                threads_per_worker=1,
                memory_limit=resources.memory,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster)))
            stack.enter_context(_ending_if_stalled(client))
            try:
                yield
            except BaseException:
                # Asked to close, a worker would first wait for its tile.
                for nanny in cluster.workers.values():
                    nanny.status = Status.closing_gracefully
                for worker in multiprocessing.active_children():
                    with suppress(ValueError):
                        worker.kill()
                raise


def _is_unreachable(error: BaseException) -> bool:
    """Whether nothing answered. A refused key is no such fault."""
    import ssl

    from distributed.comm import CommClosedError
    from distributed.comm.core import FatalCommClosedError

    causes: list[BaseException] = []
    while error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__ or error
    if any(isinstance(cause, ssl.SSLError | FatalCommClosedError) for cause in causes):
        return False
    return any(isinstance(cause, CommClosedError | ConnectionError | TimeoutError) for cause in causes)


@contextmanager
def _ending_if_stalled(client: "Client") -> Iterator[None]:
    """Watch the cluster from a thread, since the command may be waiting for it anywhere in dask or xarray."""
    from bigsar.scheduling.stalls import SECONDS_BETWEEN_LOOKS, look_for_a_stall

    def watch() -> None:
        while not over.wait(SECONDS_BETWEEN_LOOKS):
            try:
                look_for_a_stall(client)
            except TransientError as error:
                return None if over.is_set() else give_up(error)
            except Exception:  # The client is closing.
                continue

    over = threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def _reporting_failures(cluster: AbstractContextManager[None]) -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    from bigsar.cli.forks import workers_keep_dying

    # Failures reach the user as one message, not as each dask process's view of them.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        with cluster:
            yield
    except KilledWorker:
        raise workers_keep_dying() from None
    except (CancelledError, CommClosedError):
        raise TransientError(
            "the connection to the scheduler was lost; run the command again to resume"
        ) from None
