"""Worker processes that are forked from the command itself, so that they start at once.

They suit a job of a few independent tasks on local files. Anything else needs a dask cluster: a bucket's
client does not survive a fork, and tasks that share results need a scheduler.
"""

import multiprocessing
import signal
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from dask.local import get_sync
from dask.optimization import cull

from bigsar.errors import BigsarError

# As on a dask cluster, a task is given up once more workers than this have died of it.
_ALLOWED_DEATHS = 3


def workers_keep_dying() -> BigsarError:
    return BigsarError(
        "workers keep dying on one task; give them more memory, and run the command again to resume"
    )


def run_in_forks(
    graph: dict[Any, Any], keys: list[Any], count: int, advance: Callable[[], object]
) -> list[Any]:
    """Compute each key on one of `count` workers, and call `advance`. A worker that dies is replaced."""
    context, waiting, deaths = multiprocessing.get_context("fork"), deque(keys), Counter[Any]()
    busy: dict[Any, Any] = {}  # the key that is being computed at the other end of each pipe
    results, processes = {}, []

    def assign(pipe: Connection) -> None:
        if not waiting:
            pipe.close()
            return
        busy[pipe] = waiting.popleft()
        with suppress(OSError):  # A worker that has died is noticed when its answer is awaited.
            pipe.send(busy[pipe])

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                ours, theirs = context.Pipe()
                processes.append(context.Process(target=_work, args=(graph, theirs, [ours, *busy])))
                processes[-1].start()
                theirs.close()
                assign(ours)
            for pipe in wait(list(busy)):
                assert isinstance(pipe, Connection)
                key = busy.pop(pipe)
                try:
                    error, results[key] = pipe.recv()
                except (EOFError, OSError):
                    pipe.close()
                    deaths[key] += 1
                    if deaths[key] > _ALLOWED_DEATHS:
                        raise workers_keep_dying() from None
                    waiting.appendleft(key)
                    continue
                if error:
                    raise error
                advance()
                assign(pipe)
    finally:
        for process in filter(lambda process: process.pid, processes):
            process.kill()
            process.join()
    return [results[key] for key in keys]


def _work(graph: dict[Any, Any], pipe: Connection, inherited: Iterable[Connection]) -> None:
    # The command stops its workers itself. If it is killed instead, its ends of their pipes close with it.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for other in inherited:
        other.close()
    with suppress(EOFError, OSError):
        while True:
            key = pipe.recv()
            try:
                answer: tuple[Exception | None, Any] = None, get_sync(cull(graph, [key])[0], key)
            except Exception as error:
                answer = error, None
            pipe.send(answer)
