"""Saying why a cluster gets nowhere, and giving up on one that never will."""

import logging
import math
import threading
import time
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import dask.config

from bigsar import trouble
from bigsar.errors import TransientError
from bigsar.scheduling.growth import RESERVATION

if TYPE_CHECKING:
    from distributed import Client

_log = logging.getLogger("bigsar")
PATIENCE, DEFAULT_PATIENCE = "bigsar.patience", 600.0
SECONDS_BETWEEN_LOOKS = 5.0
_SECONDS_TO_ANSWER, _SECONDS_BETWEEN_REMINDERS = 20.0, 60.0
_MOST_ASKED = 16


class _Stall:
    """What has kept one cluster from working, and since when."""

    def __init__(self) -> None:
        self.looking = threading.Lock()
        self.looked = self.told = -math.inf
        self.since: float | None = None


_STALLS: "WeakKeyDictionary[Client, _Stall]" = WeakKeyDictionary()


def look_for_a_stall(client: "Client") -> None:
    """Log what holds a cluster up, if anything. Raise if it has been unable to run any task for too long.

    Whatever waits for the cluster calls this every few seconds.
    """
    stall = _STALLS.setdefault(client, _Stall())
    with stall.looking:
        if (start := time.monotonic()) - stall.looked < SECONDS_BETWEEN_LOOKS / 2:
            return
        if start - stall.looked > _SECONDS_BETWEEN_REMINDERS:  # Nothing has been waiting meanwhile.
            stall.since = None
        cause, remedy = _diagnosis(client)
        stall.looked = now = time.monotonic()
        stall.since = (stall.since or start) if remedy else None
        if stall.since and now - stall.since >= float(dask.config.get(PATIENCE, DEFAULT_PATIENCE)):
            raise TransientError(
                f"{cause}, and {now - stall.since:.0f} s have passed; {remedy}, or raise --patience, "
                "and run the job again"
            )
        if cause and now - stall.told >= _SECONDS_BETWEEN_REMINDERS:
            _log.warning("waiting: %s", cause)
            stall.told = now


def _awaits_tasks(client: "Client") -> bool:
    states = list(client.futures.items())
    return any(not state.done() and not str(key).startswith(RESERVATION) for key, state in states)


def _diagnosis(client: "Client") -> tuple[str | None, str | None]:
    """What is wrong; and a remedy, if no task can run until then. A request that fails ends by itself."""
    try:
        facts = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_SECONDS_TO_ANSWER)
    except (OSError, AttributeError):  # A client that has lost its scheduler has None in its place.
        return "the scheduler does not answer", "restart it"
    workers = facts["workers"]
    if all(worker["status"] == "paused" for worker in workers.values()):
        if not _awaits_tasks(client):  # It may be uploading an export, for example.
            return None, None
        if not workers:
            return "the cluster has no workers", "start some"
        return "every worker has paused for lack of memory", "give them more"
    asked = sorted(workers, key=lambda at: -workers[at]["metrics"].get("task_counts", {}).get("executing", 0))
    try:
        answers = client.run(
            trouble.latest,
            workers=asked[:_MOST_ASKED],
            on_error="ignore",
            callback_timeout=_SECONDS_TO_ANSWER,
        )
    except OSError:
        return "a worker does not answer", None
    return next((f"worker {at} {problem}" for at, problem in answers.items() if problem), None), None
