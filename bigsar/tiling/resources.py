"""What the active dask scheduler offers."""

from dataclasses import dataclass
from typing import Self

import dask.config
from dask.system import CPU_COUNT
from dask.utils import format_bytes
from distributed import get_client
from distributed.system import MEMORY_LIMIT

from bigsar.errors import BigsarError

# A dask worker pauses at 80% of its limit, and its libraries take this many bytes.
_USABLE = 0.8
_BASELINE = 350_000_000


@dataclass(frozen=True)
class Resources:
    workers: int
    threads: int  # of each worker
    memory: int  # of each worker, in bytes

    @classmethod
    def active(cls) -> Self:
        try:
            workers = list(get_client().scheduler_info(n_workers=-1)["workers"].values())
        except ValueError:
            return cls(1, dask.config.get("num_workers", None) or CPU_COUNT, MEMORY_LIMIT)
        if not workers:  # A cluster that has yet to scale up.
            return cls(2, 1, 2_000_000_000)
        tightest = min(workers, key=lambda w: (w["memory_limit"] or MEMORY_LIMIT) / w["nthreads"])
        return cls(len(workers), tightest["nthreads"], tightest["memory_limit"] or MEMORY_LIMIT)

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        return self.workers * self.threads

    @property
    def task_memory(self) -> float:
        """Bytes that a task may hold when every thread runs one."""
        return (_USABLE * self.memory - _BASELINE) / self.threads

    def require(self, size: int, what: str, remedy: str) -> None:
        """Refuse a task of `size` bytes that would not fit even with a worker to itself."""
        if size > self.task_memory * self.threads:
            needed = format_bytes(int((size + _BASELINE) / _USABLE))
            raise BigsarError(
                f"{what} needs workers of {needed}, and these have {format_bytes(self.memory)}; "
                f"{remedy}give them more memory"
            )
