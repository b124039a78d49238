"""What the active dask scheduler offers."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

import dask.config
import dask.threaded
import psutil
from dask.system import CPU_COUNT

from bigsar.scheduling import active_client
from bigsar.scheduling.growth import EXPECTED_WORKERS, SLOTS_FROM_ZERO

# A dask worker pauses at this share of its limit.
USABLE_MEMORY_SHARE = 0.8
# Where versions 1 and 2 of Linux's control groups state a container's limits.
_CGROUP_LIMITS = (
    "memory/memory.limit_in_bytes",
    "memory/memory.soft_limit_in_bytes",
    "memory.max",
    "memory.high",
)
_IN_THREADS = "bigsar-resources"


@cache
def machine_memory() -> int:
    """The bytes that this machine has, or that its container is allowed."""
    limits = [psutil.virtual_memory().total]
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # One that is not set reads "max".
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if hasattr(psutil, "RLIMIT_RSS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_RSS)[1])
    return int(min(limit for limit in limits if limit > 0))


@dataclass(frozen=True)
class Resources:
    """The workers that a plan must fit."""

    workers: int
    threads: int  # of each worker
    memory: int  # of each worker, in bytes

    @classmethod
    def active(cls) -> Self:
        """Ask the active scheduler, and count any workers that are expected to join it."""
        present = cls._present()
        return replace(present, workers=max(present.workers, EXPECTED_WORKERS.get()))

    @classmethod
    def _present(cls) -> Self:
        """Of unequal workers, that with the least memory a thread stands for all."""
        if not (client := active_client()):
            threads = dask.config.get("num_workers", None) or CPU_COUNT
            found: Self = dask.config.get(_IN_THREADS, None) or cls(1, threads, machine_memory())
            return found
        workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        if not workers:  # A cluster that has yet to scale up.
            return cls(EXPECTED_WORKERS.get() or SLOTS_FROM_ZERO, 1, 2_000_000_000)
        tightest = min(workers, key=lambda w: (w["memory_limit"] or machine_memory()) / w["nthreads"])
        return cls(len(workers), tightest["nthreads"], tightest["memory_limit"] or machine_memory())

    @contextmanager
    def in_threads(self) -> Iterator[None]:
        """Let threads of this process stand in for these workers, with the same plans."""
        # Given the scheduler's name instead, dask would import `distributed`.
        with dask.config.set({"scheduler": dask.threaded.get, "num_workers": self.slots, _IN_THREADS: self}):
            yield

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        return self.workers * self.threads

    def describe(self, peak: int) -> dict[str, int]:
        """The workers, and the bytes that a plan needs of each, as `info` gives them."""
        return {
            "workers": self.workers,
            "threads_per_worker": self.threads,
            "bytes_per_worker": self.memory,
            "peak_bytes_per_worker": peak,
        }

    def holds(self, peak: int) -> bool:
        return peak <= USABLE_MEMORY_SHARE * self.memory
