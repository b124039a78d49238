"""S3's upload in parts, with each part retried by itself and timed by its progress.

obstore has the same, but can only put a limit on the time of a whole part.
"""

import hashlib
import logging
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from html import escape, unescape
from typing import TYPE_CHECKING

from bigsar.errors import BigsarError, TransientError
from bigsar.storage.connections import PARTS_AT_ONCE, part_size
from bigsar.storage.failures import NO_ANSWER, NOT_FOUND, NOT_SENT, Failure
from bigsar.storage.location import Bytes
from bigsar.storage.requests import impatience, request

if TYPE_CHECKING:
    from bigsar.storage.providers.amazon import Amazon

_log = logging.getLogger("bigsar")
_SECONDS_BETWEEN_REPORTS = 10


class Multipart:
    """An upload that has been begun. The object appears when it is completed, and not before."""

    def __init__(self, connection: "Amazon", key: str, place: object) -> None:
        self._connection, self._key, self._place = connection, key, place
        self._aborted = threading.Event()
        self._query = {"uploadId": request(connection, "write", place, self._begin)}

    def _begin(self) -> str:
        _, body = self._connection.send("POST", self._key, {"uploads": ""})
        if not (found := re.search("<UploadId>(.+)</UploadId>", body)):
            raise Failure(NO_ANSWER, "the server began no upload")
        return unescape(found[1])

    def upload(self, data: Bytes) -> None:
        size, pool = part_size(data.size), ThreadPoolExecutor(PARTS_AT_ONCE)
        try:
            starts = enumerate(range(0, data.size, size), 1)
            parts = [pool.submit(self._send, number, data[start : start + size]) for number, start in starts]
            reported = time.monotonic()
            for done, part in enumerate(as_completed(parts), 1):
                part.result()
                if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
                    _log.info("uploading: %d/%d", done, len(parts))
                    reported = time.monotonic()
            self._complete([part.result() for part in parts])
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            self.abort()
            raise
        pool.shutdown()

    def _send(self, number: int, part: Bytes) -> str:
        def call() -> str:
            if self._aborted.is_set():
                raise Failure(NOT_SENT)
            query = self._query | {"partNumber": str(number)}
            return self._connection.send("PUT", self._key, query, part.tobytes())[0].get("ETag", "")

        with suppress(Failure):
            return request(self._connection, "write", self._place, call, (NOT_FOUND,))
        raise self._dropped()

    def _complete(self, tags: list[str]) -> None:
        parts = "".join(
            f"<Part><PartNumber>{number}</PartNumber><ETag>{escape(tag, False)}</ETag></Part>"
            for number, tag in enumerate(tags, 1)
        )
        body = f"<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>".encode()

        def call() -> None:
            # S3 answers 200 at once, and says in the body whether it then succeeded.
            _, answer = self._connection.send("POST", self._key, self._query, body)
            if "<CompleteMultipartUploadResult" not in answer:
                raise Failure.of_answer(500, answer)

        with suppress(Failure):
            return request(self._connection, "write", self._place, call, (NOT_FOUND,))
        # An earlier try may have succeeded, and only its answer been lost. The object's tag then tells.
        with suppress(Failure, ValueError):
            digests = b"".join(bytes.fromhex(tag.strip('"')) for tag in tags)
            store, handled = self._connection.store, (NOT_FOUND,)
            found = request(self._connection, "read", self._place, lambda: store.head(self._key), handled)
            if hashlib.md5(digests, usedforsecurity=False).hexdigest() in found["e_tag"]:
                return None
        raise self._dropped()

    def _dropped(self) -> TransientError:
        return TransientError(f"the server dropped the upload of {self._place}; run the job again")

    def abort(self) -> None:
        """Have the server free the parts. If it cannot be told, they stay there, hidden."""
        self._aborted.set()
        with suppress(BigsarError), impatience():
            send = self._connection.send
            request(self._connection, "delete", self._place, lambda: send("DELETE", self._key, self._query))
