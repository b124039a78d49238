"""Objects in S3, Google Cloud Storage and Azure Blob Storage."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, ClassVar

import numpy as np

from bigsar.errors import BigsarError
from bigsar.storage.connections import connect
from bigsar.storage.location import Bytes, Location, Revoked, Status
from bigsar.storage.requests import Refusal, Result, impatience, request

_NOT_FOUND, _UNSUPPORTED, _BEYOND_THE_END = 404, 501, 416
_LOST_RACE = (409, 412)
_DELETE_BATCH = 200
_LONGEST_READ = 16_000_000


@dataclass(frozen=True)
class BucketObject(Location):
    """One object in a bucket.

    With a permit, a write either creates the object, or replaces the very version that it saw before it
    checked the permit. Nothing is cached: not listings, and not whether an object exists.
    """

    scheme: str
    bucket: str
    remote: ClassVar[bool] = True
    concurrency: ClassVar[int] = 8

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self._key}"

    @property
    def _key(self) -> str:
        return str(self.path).lstrip("/")

    def _request(self, verb: str, call: Callable[[Any], Result], *handled: int) -> Result:
        return request(connect(self.scheme, self.bucket), f"{verb} {self}", self.scheme, call, handled)

    def _get(self, **options: Any) -> Bytes:
        try:
            data = self._request(
                "read",
                lambda store: store.get(self._key, options=options).bytes(),
                _NOT_FOUND,
                _BEYOND_THE_END,
            )
        except Refusal as refusal:
            if refusal.status == _NOT_FOUND:
                raise self.absent() from None
            data = b""
        return np.frombuffer(data, np.uint8)

    def _head(self) -> dict[str, Any] | None:
        with suppress(Refusal):
            return (
                self._request("read", lambda store: store.head(self._key), _NOT_FOUND) if self._key else None
            )
        return None

    def status(self) -> Status | None:
        found = self._head()
        return Status(found["size"], str(found["e_tag"] or found["last_modified"])) if found else None

    def children(self) -> tuple[list[str], list[str]]:
        found = self._request("list", lambda store: store.list_with_delimiter(self._key or None))
        # A console marks a folder with an empty object of the folder's own name.
        files = [item["path"] for item in found["objects"] if item["path"] != self._key]
        return [key.rpartition("/")[2] for key in files], [
            key.rpartition("/")[2] for key in found["common_prefixes"]
        ]

    def impatient(self) -> AbstractContextManager[None]:
        return impatience()

    def read(self, buffer: Bytes | None = None) -> Bytes:
        return self._get()

    def read_range(self, start: int, stop: int) -> Bytes:
        return self._get(range=(start, stop)) if stop > start else np.empty(0, np.uint8)

    def read_tail(self, count: int) -> bytes:
        if self.scheme != "az":
            return self._get(range={"suffix": count}).tobytes()
        size = self._size()  # Azure has no ranges that count from the end.
        return self.read_range(max(size - count, 0), size).tobytes()

    def _size(self) -> int:
        if not (status := self.status()):
            raise self.absent()
        return status.size

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Stream(self, self._size()), 1 << 20)

    def zarr_store(self) -> Any:
        from bigsar.storage.zarr_view import ZarrView

        return ZarrView(self)

    def write(self, data: Bytes | bytes, permit: Location | None = None) -> None:
        connection = connect(self.scheme, self.bucket)
        mode: Any = "create" if permit else "overwrite"
        for _ in range(10):
            if permit and not connection.conditional:
                _check(permit)
                mode = "overwrite"
            try:
                self._put(data, mode)
                return
            except Refusal as refusal:
                connection.conditional &= refusal.status != _UNSUPPORTED
            found = self._head()
            _check(permit)
            mode = {key: found[key] for key in ("e_tag", "version") if found[key]} if found else "create"
        raise BigsarError(f"cannot write {self}, which keeps changing; stop whatever else writes there")

    def _put(self, data: Bytes | bytes, mode: Any) -> None:
        handled = () if mode == "overwrite" else (*_LOST_RACE, _NOT_FOUND, _UNSUPPORTED)
        self._request(
            "write", lambda store: store.put(self._key, data, mode=mode, use_multipart=False), *handled
        )

    def copy_from(self, source: Location, permit: Location) -> None:
        assert isinstance(source, BucketObject)
        _check(permit)
        self._request(f"copy {source} to", lambda store: store.copy(source._key, self._key))

    def remove(self, permit: Location | None = None) -> None:
        found = self._request("list", lambda store: store.list(self._key or None).collect())
        keys = [item["path"] for item in found] or ([self._key] if self._head() else [])
        for start in range(0, len(keys), _DELETE_BATCH):
            _check(permit)
            self._delete(keys[start : start + _DELETE_BATCH])

    def _delete(self, keys: list[str]) -> None:
        try:
            self._request("delete", lambda store: store.delete(keys), 400, _NOT_FOUND, _UNSUPPORTED)
        except Refusal:  # Some were gone already, or the store takes no batches.
            self.each(self._delete_one, keys)

    def _delete_one(self, key: str) -> None:
        with suppress(Refusal):
            self._request("delete", lambda store: store.delete(key), _NOT_FOUND)


def _check(permit: Location | None) -> None:
    if permit and not permit.status():
        raise Revoked


class _Stream(io.RawIOBase):
    def __init__(self, source: Location, size: int) -> None:
        self._source, self._size, self._position = source, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        stop = min(self._position + min(len(buffer), _LONGEST_READ), self._size)
        data = self._source.read_range(self._position, stop)
        buffer[: data.size] = data.data
        self._position += data.size
        return data.size
