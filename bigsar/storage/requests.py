"""Requests to a server: retried while that may help, and failing with a message that holds no secret."""

import logging
import math
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from bigsar import trouble
from bigsar.errors import BigsarError, TransientError
from bigsar.storage.failures import DENIED, NO_CREDENTIALS, OBSTORE_ERRORS, TIMED_OUT, UNKNOWN_KEY, Failure
from bigsar.storage.location import Denied

Result = TypeVar("Result")

_log = logging.getLogger("bigsar")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 15.0
# Seconds of trying. A server that has never answered is more likely a wrong address than an outage.
_PATIENCE, _FIRST_PATIENCE = 90.0, 8.0
_SECONDS_BEFORE_TELLING = 10.0
# Seconds for which a request may make no progress. A link that has proved slow gets longer, for a while.
_SILENCE, _SILENCE_IF_SLOW, _SLOW_SPELL = 30.0, 120.0, 600.0
_LIMIT = ContextVar("limit", default=math.inf)


@contextmanager
def impatience() -> Iterator[None]:
    """Within this, the calling thread retries a failed request for only a second."""
    token = _LIMIT.set(1.0)
    try:
        yield
    finally:
        _LIMIT.reset(token)


class Server(ABC):
    """What a process has learnt of one bucket or web server."""

    answered = False  # whether it ever has
    served = False  # whether a request has ever succeeded
    renewals = 0  # how often its keys or its address have been read anew
    _slow_until = -math.inf

    def silence(self, sending: bool = False) -> float:
        """The seconds for which a request may show no progress.

        An answer shows it as it arrives. What is sent waits in buffers, so a slow link can look like a stall.
        """
        return _SILENCE_IF_SLOW if sending and time.monotonic() < self._slow_until else _SILENCE

    def adapt(self, failure: Failure) -> bool:
        """Change what may have caused a failure, and say whether a request should be tried again for it."""
        if failure.code == TIMED_OUT:
            self._slow_until = time.monotonic() + _SLOW_SPELL
        return False

    @abstractmethod
    def remedy(self, failure: Failure, verb: str) -> str:
        """What a user can do about a failure to "read", "list", "write" or "delete"."""


def request(
    server: Server, verb: str, place: object, call: Callable[[], Result], handled: tuple[int, ...] = ()
) -> Result:
    """Make a `call` that does `verb` to `place`. An answer with a `handled` status raises its `Failure`."""
    start, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        renewals = server.renewals
        try:
            result = call()
        except BigsarError:
            raise
        except Failure as error:
            failure = Failure(error.status, error.code)
        except OBSTORE_ERRORS as error:
            failure = Failure.of_obstore(error)
        else:
            server.answered = server.served = True
            return result
        # Raised out here, so that the library's error is not chained to it.
        server.answered |= failure.status > 0
        if failure.code in ("NoSuchBucket", "ContainerNotFound"):
            raise BigsarError(f"cannot {verb} {place} (no such bucket); check its name, or create it")
        if failure.status in handled:
            raise failure
        # Another thread may have mended the cause while this request was under way.
        passing = server.adapt(failure) or renewals != server.renewals or failure.passing
        spent = time.monotonic() - start
        problem = f"cannot {verb} {place} ({failure})"
        if not passing or spent + pause > min(
            _PATIENCE if server.answered else _FIRST_PATIENCE, _LIMIT.get()
        ):
            raise _error(server, failure, passing)(f"{problem}; {server.remedy(failure, verb)}")
        if spent > _SECONDS_BEFORE_TELLING and trouble.note(problem):
            _log.warning("%s; still trying", problem)
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


def _error(server: Server, failure: Failure, passing: bool) -> type[BigsarError]:
    if passing and (server.served or failure.code != NO_CREDENTIALS):
        return TransientError
    return Denied if failure.status in DENIED and failure.code not in UNKNOWN_KEY else BigsarError
