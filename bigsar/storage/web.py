"""Files on a web server, read by range. A folder is known from the links of its index page."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from html.parser import HTMLParser
from typing import ClassVar
from urllib.parse import quote, unquote, urljoin, urlsplit

import numpy as np
from requests import Response

from bigsar.errors import BigsarError
from bigsar.storage.failures import BEYOND_THE_END, DENIED, NO_ANSWER, NOT_FOUND, UNTRUSTED, Failure
from bigsar.storage.http import check, exchange
from bigsar.storage.location import Absent, Bytes, Denied, Location, Stamps, Status
from bigsar.storage.requests import Result, Server, request

_PARTIAL, _GONE = 206, (NOT_FOUND, 410)
# A server that ignores ranges sends a file from its start each time, which only a small one can afford.
_LARGEST_WITHOUT_RANGES = 64_000_000
_LONGEST_INDEX = 16_000_000


class _WebServer(Server):
    def remedy(self, failure: Failure, verb: str) -> str:
        if failure.status in DENIED:
            return "check the URL, and put any login that the server needs in ~/.netrc"
        if failure.code == UNTRUSTED:
            return "name its authority's certificate in REQUESTS_CA_BUNDLE"
        passing = failure.passing and self.answered
        return "run the job again once the server has recovered" if passing else "check the URL"


@cache
def _server(origin: str) -> _WebServer:
    return _WebServer()


@dataclass(frozen=True)
class WebFile(Location):
    origin: str  # the scheme, host and port
    concurrency: ClassVar[int] = 4

    def __str__(self) -> str:
        return self.origin + quote(str(self.path), safe="/:@+,=!$&'()*;")

    def _get(self, read: Callable[[Response], Result], span: str = "", end: str = "") -> Result:
        """Apply `read` to the answer. It is always a GET, since a redirect to a signed URL needs that."""
        server, url = _server(self.origin), f"{str(self).rstrip(end)}{end}"

        def call() -> Result:
            headers = {"Range": f"bytes={span}"} if span else {}
            with exchange("GET", url, server.silence(), headers=headers) as answer:
                if answer.status_code != BEYOND_THE_END:
                    check(answer)
                return read(answer)

        with suppress(Failure):
            return request(server, "list" if end else "read", self, call, _GONE)
        raise self.absent()

    def status(self) -> Status | None:
        def read(answer: Response) -> Status | None:
            headers = answer.headers
            if urlsplit(answer.url).path.endswith("/"):
                return None
            if answer.status_code == BEYOND_THE_END:
                return Status(0, "")
            # Some servers call every file of no known kind a page, so the first byte must agree.
            first = answer.raw.read(1, True)
            if "text/html" in headers.get("Content-Type", "") and first in b"<\r\n ":
                return None
            if total := re.search(r"/(\d+)$", headers.get("Content-Range", "")):
                size = int(total[1])
            elif answer.status_code == _PARTIAL:
                raise self._no_ranges()
            elif "Content-Length" in headers and "Content-Encoding" not in headers:
                size = int(headers["Content-Length"])
            else:
                size = len(first + self._from_the_start(answer, _LARGEST_WITHOUT_RANGES + 1))
            return Status(size, " ".join(headers.get(name, "") for name in ("ETag", "Last-Modified")).strip())

        with suppress(Absent):
            return self._get(read, "0-0")
        return None

    def stamps(self) -> Stamps | None:
        """A folder has none, since they would take a request for each of its files."""
        with suppress(Denied):
            if (status := self.status()) and status.version:
                return {self: status}
        return None

    def children(self) -> tuple[list[str], list[str]]:
        def read(answer: Response) -> list[str] | None:
            if "html" not in answer.headers.get("Content-Type", ""):
                return None
            (page := _Links()).feed(answer.raw.read(_LONGEST_INDEX, True).decode(errors="replace"))
            return page.links

        links, folder = None, f"{str(self).rstrip('/')}/"
        with suppress(Absent, Denied):
            links = self._get(read, end="/")
        targets = (unquote(urljoin(folder, link)) for link in links or () if not {"?", "#"} & set(link))
        names = {
            target.removeprefix(unquote(folder)) for target in targets if target.startswith(unquote(folder))
        }
        if not (names := {name for name in names if name and "/" not in name[:-1]}):
            raise Denied(
                f"{self} does not exist, needs a login, or is a folder that its server does not list; "
                "check the URL and ~/.netrc, or name a file or a zip"
            )
        return [name for name in names if name[-1] != "/"], [name[:-1] for name in names if name[-1] == "/"]

    def read(self, buffer: Bytes | None = None) -> Bytes:
        return np.frombuffer(self._get(lambda answer: answer.raw.read(decode_content=True)), np.uint8)

    def read_range(self, start: int, stop: int) -> Bytes:
        def read(answer: Response) -> bytes:
            if answer.status_code == BEYOND_THE_END:
                return b""
            if answer.status_code != _PARTIAL:
                return self._from_the_start(answer, stop)[start:]
            sent = re.match(r"bytes (\d+)-(\d+)/(\d+|\*)", answer.headers.get("Content-Range", ""))
            if (
                not sent
                or int(sent[1]) != start
                or answer.headers.get("Content-Encoding", "identity") != "identity"
            ):
                raise self._no_ranges()
            if len(data := answer.raw.read()) != int(sent[2]) + 1 - start:
                raise Failure(NO_ANSWER, "cut short")
            # A server may cap the length of a range.
            end = stop if sent[3] == "*" else min(stop, int(sent[3]))
            rest = self.read_range(start + len(data), end).tobytes() if start + len(data) < end else b""
            return bytes(data[: stop - start] + rest)

        return np.frombuffer(self._get(read, f"{start}-{stop - 1}") if stop > start else b"", np.uint8)

    def _from_the_start(self, answer: Response, stop: int) -> bytes:
        """The first bytes of an answer that holds the whole file."""
        if int(answer.headers.get("Content-Length", 0)) > _LARGEST_WITHOUT_RANGES:
            raise self._no_ranges()
        if (
            len(data := answer.raw.read(min(stop, _LARGEST_WITHOUT_RANGES + 1), True))
            > _LARGEST_WITHOUT_RANGES
        ):
            raise self._no_ranges()
        if len(data) < stop and answer.raw.length_remaining:
            raise Failure(NO_ANSWER, "cut short")
        return bytes(data)

    def _no_ranges(self) -> BigsarError:
        return BigsarError(f"the server of {self} does not serve ranges of bytes; download the file first")


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.links += [value for name, value in attrs if (tag, name) == ("a", "href") and value]
