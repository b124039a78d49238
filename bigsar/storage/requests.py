"""Requests to a bucket: retried while that may help, and failing with a message that holds no secret."""

import math
import random
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from obstore.exceptions import BaseError

from bigsar.errors import BigsarError
from bigsar.storage.connections import SETTINGS, Connection

Result = TypeVar("Result")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 15.0
# Seconds of trying. A server that has never answered is more likely a wrong address than an outage.
_PATIENCE, _FIRST_PATIENCE = 90.0, 8.0
_THROTTLED = (408, 429)
_LIMIT = ContextVar("limit", default=math.inf)


@contextmanager
def impatience() -> Iterator[None]:
    """Within this, the calling thread retries a failed request for only a second."""
    token = _LIMIT.set(1.0)
    try:
        yield
    finally:
        _LIMIT.reset(token)


class Refusal(Exception):
    """An answer that the caller said it would handle."""

    def __init__(self, status: int) -> None:
        self.status = status


def request(
    connection: Connection,
    what: str,
    scheme: str,
    call: Callable[[Any], Result],
    handled: tuple[int, ...] = (),
) -> Result:
    """Apply `call` to the connection's store. `what` completes the words "cannot …"."""
    start, pause = time.monotonic(), _FIRST_PAUSE
    while True:
        try:
            result = call(connection.store)
        except (BaseError, OSError, ValueError) as error:
            status, code = _diagnose(error)
        else:
            connection.answered = True
            return result
        # Raised out here, so that the library's error is not chained to it: that may quote a signed URL.
        connection.answered |= status > 0
        if code in ("NoSuchBucket", "ContainerNotFound"):
            raise BigsarError(f"cannot {what} (no such bucket); check its name, or create it")
        if status in handled:
            raise Refusal(status)
        transient = (
            status in (0, *_THROTTLED) or (status >= 500 and status != 501) or code == "RequestTimeout"
        )
        patience = min(_PATIENCE if connection.answered else _FIRST_PATIENCE, _LIMIT.get())
        if not transient or time.monotonic() + pause > start + patience:
            cause = f"HTTP {status} {code}".strip() if status > 0 else code or "no answer"
            raise BigsarError(f"cannot {what} ({cause}); {_remedy(connection, scheme, status, transient)}")
        time.sleep(pause * random.uniform(0.5, 1))
        pause = min(2 * pause, _LONGEST_PAUSE)


def _diagnose(error: Exception) -> tuple[int, str]:
    """The HTTP status and the provider's word for it. The status is 0 with no answer, −1 with no request."""
    text = str(error)
    code = re.search(r"<Code>([\w.]+)</Code>", text)
    if status := re.search(r"status code: (\d{3})", text):
        return int(status[1]), code[1] if code else ""
    if "redirect" in text:
        return 301, "the bucket is in another region"
    if "token request" in text or "Python" in text:
        return 0, "no credentials could be had"
    if isinstance(error, ValueError):
        return -1, "not a valid name or setting"
    return 0, ""


def _remedy(connection: Connection, scheme: str, status: int, transient: bool) -> str:
    if transient and connection.answered:
        return "run the job again once the store has recovered"
    if status == 301:
        return "set AWS_REGION to the bucket's"
    if status in (401, 403):
        lack = "check its permissions, and" if connection.signed else "no credentials were found; check"
        return f"{lack} {SETTINGS[scheme]}"
    return f"check {SETTINGS[scheme]}"
