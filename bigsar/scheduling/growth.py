"""Planning for workers that are yet to come, and asking an adaptive cluster for them."""

import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

import dask.config
from dask.utils import parse_timedelta

from bigsar.errors import whole_number

if TYPE_CHECKING:
    from distributed import Client

# A cluster that is found empty is about to grow, by an unknown amount. This many tiles suit 1, 2, 4 or 8.
SLOTS_FROM_ZERO = 8
RESERVATION = "reservation-"  # The keys of the tasks that ask for workers start so.
EXPECTED_WORKERS = ContextVar("expected_workers", default=0)


@contextmanager
def expecting(workers: int | None) -> Iterator[None]:
    """Within this, plans are for at least so many workers."""
    count = EXPECTED_WORKERS.get() if workers is None else whole_number("expect_workers", workers, 1)
    token = EXPECTED_WORKERS.set(count)
    try:
        yield
    finally:
        EXPECTED_WORKERS.reset(token)


@contextmanager
def reserved(client: "Client", workers: int) -> Iterator[None]:
    """Have an adaptive cluster grow to so many workers, and keep them between a job's stages.

    Such a cluster sizes itself by the tasks that wait. These ask for a resource that no worker has, so they
    wait until they are released, or until this process dies.
    """
    wanted, assumed = (
        parse_timedelta(dask.config.get(f"distributed.{name}"))
        for name in ("adaptive.target-duration", "scheduler.unknown-task-duration")
    )
    count = workers * max(client.nthreads().values(), default=1) * math.ceil(wanted / assumed)
    key = RESERVATION + uuid.uuid4().hex
    futures = client.map(int, range(count), key=key, resources={"bigsar-reservation": 1}) if count else []
    try:
        yield
    finally:
        for future in futures:
            future.release()
