"""Keeping BLAS to one thread while tasks run. Its threads would fight dask's, and cost several times over."""

import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_running = 0


def with_one_blas_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """The limit holds for the whole process, so the first task in sets it and the last one out lifts it."""
    global _running
    with _LOCK:
        if not _running:
            _impose()
        _running += 1
    try:
        return function(*arguments)
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                _LIMIT.close()


def _impose() -> None:
    blas = _libraries("scipy.linalg" in sys.modules)
    if all(library["num_threads"] == 1 for library in blas.info()):
        return
    imposed, done = threading.Event(), threading.Event()

    def hold() -> None:
        """Only the thread that set a limit can lift it, so that is none of dask's."""
        try:
            with blas.limit(limits=1):
                imposed.set()
                done.wait()
        finally:
            imposed.set()

    (owner := threading.Thread(target=hold, daemon=True)).start()
    _LIMIT.callback(owner.join)
    _LIMIT.callback(done.set)
    imposed.wait()


@cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """Finding them takes milliseconds. scipy brings a BLAS of its own, perhaps after the first task."""
    return ThreadpoolController().select(user_api="blas")
