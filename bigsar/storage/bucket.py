"""Objects in S3, Google Cloud Storage and Azure Blob Storage."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from bigsar.errors import BigsarError
from bigsar.storage.connections import PART_BYTES, Connection, connect
from bigsar.storage.failures import (
    BAD_REQUEST,
    BEYOND_THE_END,
    DENIED,
    LOST_RACE,
    NOT_FOUND,
    UNSUPPORTED,
    Failure,
)
from bigsar.storage.location import Abilities, Bytes, Denied, Location, Revoked, Stamps, Status
from bigsar.storage.requests import Result, impatience, request
from bigsar.storage.urls import Options

# The permit is checked before each batch of deletions.
_DELETE_BATCH = 200
_REFUSED_CONDITION = (*LOST_RACE, NOT_FOUND, UNSUPPORTED)


@dataclass(frozen=True)
class BucketObject(Location):
    """One object in a bucket.

    With a permit, a write either creates the object, or replaces the very version that it saw before it
    checked the permit, as far as the server can. Nothing is cached: not listings, and not whether an object
    exists.
    """

    scheme: str
    bucket: str
    options: Options = ()
    writable: ClassVar[bool] = True
    concurrency: ClassVar[int] = 8

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self._key}"

    @property
    def _key(self) -> str:
        return str(self.path).lstrip("/")

    @property
    def _connection(self) -> Connection:
        return connect(self.scheme, self.bucket, self.options)

    def overlaps(self, other: Location) -> bool:
        """One bucket may be reached with several profiles, and two servers may have buckets of one name."""
        if not isinstance(other, BucketObject) or (self.scheme, self.bucket) != (other.scheme, other.bucket):
            return False
        return (self.path.is_relative_to(other.path) or other.path.is_relative_to(self.path)) and (
            self._connection.namespace() == other._connection.namespace()
        )

    def _request(self, verb: str, call: Callable[[Any], Result], *handled: int) -> Result:
        connection = self._connection
        return request(connection, verb, self, lambda: call(connection.store_for(verb == "write")), handled)

    def impatient(self) -> AbstractContextManager[None]:
        return impatience()

    def _get(self, **options: Any) -> Bytes:
        try:
            data = self._request(
                "read", lambda store: store.get(self._key, options=options).bytes(), NOT_FOUND, BEYOND_THE_END
            )
        except Failure as failure:
            if failure.status == NOT_FOUND:
                raise self.absent() from None
            data = b""
        return np.frombuffer(data, np.uint8)

    def _head(self) -> dict[str, Any] | None:
        try:
            return (
                self._request("read", lambda store: store.head(self._key), NOT_FOUND) if self._key else None
            )
        except Failure:
            return None
        except Denied:
            if self._is_listed_as_no_file():
                return None
            raise

    def _is_listed_as_no_file(self) -> bool:
        """A key for one prefix is refused the folder's own name, and perhaps that of any absent file."""
        may_list_inside = False
        with suppress(Denied):
            if any(self.children()):
                return True
            may_list_inside = True
        with suppress(Denied):
            return self.name not in self.parent.children()[0]
        return may_list_inside

    def status(self) -> Status | None:
        found = self._head()
        return Status(found["size"], str(found["e_tag"] or found["last_modified"])) if found else None

    def tag(self) -> str:
        return str(self.status())

    def stamps(self) -> Stamps | None:
        with suppress(Denied):
            files = [found] if (found := self._head()) else self._all()
            return {
                self.resolved(f"/{item['path']}"): (item["size"], item["e_tag"], item["last_modified"])
                for item in files
            }
        return None

    def _all(self) -> list[Any]:
        return list(self._request("list", lambda store: store.list(self._key or None).collect()))

    def children(self) -> tuple[list[str], list[str]]:
        found = self._request("list", lambda store: store.list_with_delimiter(self._key or None))
        # A console marks a folder with an empty object of the folder's own name.
        files = [item["path"] for item in found["objects"] if item["path"] != self._key]
        return [key.rpartition("/")[2] for key in files], [
            key.rpartition("/")[2] for key in found["common_prefixes"]
        ]

    def walk(self) -> list[str]:
        keys = (item["path"] for item in self._all() if item["path"] != self._key)
        return [key.removeprefix(self._key).lstrip("/") for key in keys]

    def read(self, buffer: Bytes | None = None) -> Bytes:
        return self._get()

    def read_range(self, start: int, stop: int) -> Bytes:
        return self._get(range=(start, stop)) if stop > start else np.empty(0, np.uint8)

    def read_tail(self, count: int) -> bytes:
        if self.scheme == "az":  # Azure has no ranges that count from the end.
            return super().read_tail(count)
        return self._get(range={"suffix": count}).tobytes()

    def check_writable(self) -> None:
        self._connection.check_writable(self._key, self)

    def write(self, data: Bytes | bytes, permit: Location | None = None) -> None:
        if not permit:
            if len(data) > 2 * PART_BYTES:
                return self._connection.upload(self._key, np.frombuffer(data, np.uint8), self)
            return self._put(data, "overwrite")
        able = permit.abilities()
        mode: Any = "create" if able.creates else "overwrite"
        for _ in range(10):
            if mode == "overwrite":
                _check(permit)
            with suppress(Failure):
                return self._put(data, mode, *_REFUSED_CONDITION)
            if able.replaces:
                mode = self._condition(able.bare_tags)
                _check(permit)
            else:
                mode = "overwrite"
        raise BigsarError(f"cannot write {self}, which keeps changing; stop whatever else writes there")

    def _put(self, data: Bytes | bytes, mode: Any, *handled: int) -> None:
        self._request(
            "write",
            lambda store: store.put(self._key, data, mode=mode, use_multipart=False),
            *(() if mode == "overwrite" else handled),
        )

    def _condition(self, bare_tags: bool) -> Any:
        """The mode of a write that replaces only the version that is there now."""
        if not (found := self._head()):
            return "create"
        tag = found["e_tag"].strip('"') if bare_tags and found["e_tag"] else found["e_tag"]
        return {key: value for key, value in (("e_tag", tag), ("version", found["version"])) if value}

    def abilities(self) -> Abilities:
        connection = self._connection
        with connection.probing:
            if not connection.abilities:
                found = self._trial()._probe()
                _check(self)  # Or another job may have removed the trial's object half way.
                connection.abilities = found
            return connection.abilities

    def _probe(self) -> Abilities:
        """Try each kind of conditional write on this object, once where it must work and once where not.

        Servers refuse conditions that they do not know, or ignore them, so only the content tells.
        """

        def stores(data: bytes, mode: Any) -> bool:
            with suppress(Failure):
                self._put(data, mode, *_REFUSED_CONDITION, BAD_REQUEST)
            return self.contents() == data

        creates, working = stores(b"first", "create") and not stores(b"second", "create"), None
        for bare_tags in (False, True) if creates else ():
            if stores(b"third", condition := self._condition(bare_tags)):
                working = None if stores(b"fourth", condition) else bare_tags
                break
        with suppress(Denied):
            self._delete(self._key)
        return Abilities(creates, working is not None, bool(working))

    def may_delete_beside(self) -> bool:
        (trial := self._trial()).write(b"")
        with suppress(Denied):
            self._delete(trial._key)
            return True
        return False

    def _trial(self) -> Self:
        return self.parent / f"trial-{os.urandom(8).hex()}"

    def copy_from(self, source: Location, permit: Location) -> None:
        assert isinstance(source, BucketObject)
        _check(permit)
        self._request("write", lambda store: store.copy(source._key, self._key))

    def remove(self, permit: Location | None = None) -> None:
        keys = [item["path"] for item in self._all()] or ([self._key] if self._head() else [])
        for start in range(0, len(keys), _DELETE_BATCH):
            _check(permit)
            self.each(self._delete, keys[start : start + _DELETE_BATCH])
        if self.scheme == "az":  # With a hierarchical namespace, folders outlive their files.
            folders = {folder for key in keys for folder in (self.resolved(f"/{key}").path).parents}
            own = (folder for folder in folders if folder.is_relative_to(self.path) and folder.name)
            for folder in sorted(own, key=lambda folder: -len(folder.parts)):
                self._delete(str(folder)[1:], *LOST_RACE, *DENIED)

    def _delete(self, key: str, *ignored: int) -> None:
        with suppress(Failure):
            self._request("delete", lambda store: store.delete(key), NOT_FOUND, *ignored)


def _check(permit: Location | None) -> None:
    if permit and not permit.permits():
        raise Revoked
