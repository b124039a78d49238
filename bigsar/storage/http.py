"""Plain HTTP requests, with the proxies and certificates that the environment names."""

import os
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import requests
import urllib3.exceptions
from requests.adapters import HTTPAdapter

from bigsar.storage.failures import INVALID, NO_ANSWER, NOT_SENT, TIMED_OUT, UNTRUSTED, Failure

_CONNECTIONS, _LONGEST_ERROR = 64, 65536
_SESSIONS: dict[int, requests.Session] = {}
_STARTING = threading.Lock()


def _session() -> requests.Session:
    """A fork must not share its parent's connections."""
    with _STARTING:
        if os.getpid() not in _SESSIONS:
            _SESSIONS[os.getpid()] = session = requests.Session()
            session.headers["Accept-Encoding"] = "identity"  # Ranges count the bytes as they are stored.
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(pool_maxsize=_CONNECTIONS))
        return _SESSIONS[os.getpid()]


@contextmanager
def exchange(method: str, url: str, silence: float, **options: Any) -> Iterator[requests.Response]:
    """Yield an answer of any status. A fault of the connection, even in reading its body, is a `Failure`."""
    try:
        with _session().request(method, url, timeout=silence, stream=True, **options) as answer:
            yield answer
    except (OSError, urllib3.exceptions.HTTPError) as error:
        raise _failure(error) from None


def check(answer: requests.Response) -> None:
    if answer.status_code >= 300:
        body = answer.raw.read(_LONGEST_ERROR).decode(errors="replace")
        raise Failure.of_answer(answer.status_code, body)


def _failure(error: BaseException) -> Failure:
    if isinstance(error, ValueError | requests.TooManyRedirects):
        return Failure(NOT_SENT, INVALID if isinstance(error, ValueError) else "endless redirects")
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return Failure(NOT_SENT, UNTRUSTED)
        if isinstance(cause, TimeoutError):
            return Failure(NO_ANSWER, TIMED_OUT)
        cause = cause.__cause__ or cause.__context__
    return Failure(NO_ANSWER)
