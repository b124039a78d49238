"""What the active dask scheduler offers."""

from dataclasses import dataclass
from typing import Self

import dask.config
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

from bigsar.scheduling import active_client

# A dask worker pauses at this share of its limit.
USABLE_MEMORY_SHARE = 0.8


@dataclass(frozen=True)
class Resources:
    """The workers that a plan must fit."""

    workers: int
    threads: int  # of each worker
    memory: int  # of each worker, in bytes

    @classmethod
    def active(cls) -> Self:
        """Ask the active scheduler.

        Of unequal workers, that with the least memory a thread stands for all.
        """
        if not (client := active_client()):
            return cls(1, dask.config.get("num_workers", None) or CPU_COUNT, MEMORY_LIMIT)
        workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        if not workers:  # A cluster that has yet to scale up.
            return cls(2, 1, 2_000_000_000)
        tightest = min(workers, key=lambda w: (w["memory_limit"] or MEMORY_LIMIT) / w["nthreads"])
        return cls(len(workers), tightest["nthreads"], tightest["memory_limit"] or MEMORY_LIMIT)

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
