"""What bigsar asks of a place where data are kept."""

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, BinaryIO, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigsar.errors import BigsarError
from bigsar.storage.stream import ranged_stream

Bytes = NDArray[np.uint8]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Absent(BigsarError):
    """There is no such file."""


class Denied(BigsarError):
    """A server refuses a request. Without the right to list, it also refuses those for absent files."""


class Revoked(Exception):
    """The permit for a change no longer exists."""


class Status(NamedTuple):
    size: int
    version: str  # It changes when the file does.


class Abilities(NamedTuple):
    """What a server's conditional writes can do."""

    creates: bool = True  # whether a write can be made to fail if the file exists
    replaces: bool = True  # whether it can be made to fail unless the file has a known version
    bare_tags: bool = False  # whether that version must be given without its quotes, as for Ceph


Stamps = dict["Location", object]
"""For each file, something that changes whenever it is written."""


@dataclass(frozen=True)
class Location(ABC):
    """A file or folder. It holds only a name, so no credential travels with it in a dask graph.

    A change may name a `permit`: a file, in a folder of its own on the same storage. Once that folder
    has been removed, or in a bucket the permit emptied, the change cannot replace what a later writer has
    stored, and raises `Revoked`.
    """

    path: PurePath
    on_disk: ClassVar[bool] = False  # whether any library can open `path`
    writable: ClassVar[bool] = False
    holds_data: ClassVar[bool] = False  # whether its content, and not just its name, travels in a graph
    concurrency: ClassVar[int] = 1  # how many requests are worth making at once

    def __fspath__(self) -> str:
        """It may stand wherever a user's path does, and `locate` hands it back with all its settings."""
        return str(self)

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

    def resolved(self, name: str) -> Self:
        """The same for a name that may be absolute, or go up through "..". Links are not followed."""
        return replace(self, path=type(self.path)(posixpath.normpath((self.path / name).as_posix())))

    @property
    def remote(self) -> bool:
        """Whether its bytes come over a network, so that a worker should read them rather than the client."""
        return not self.on_disk

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.parent)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def overlaps(self, other: "Location") -> bool:
        """Whether either is, or lies inside, the other."""
        return replace(other, path=self.path) == self and (
            self.path.is_relative_to(other.path) or other.path.is_relative_to(self.path)
        )

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply a function that makes requests here, in as many threads as suit the storage."""
        if self.concurrency == 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(self.concurrency)
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def contents(self) -> bytes | None:
        """Return the bytes of a small file, or None if there is none."""
        try:
            return self.read().tobytes()
        except Absent:
            return None
        except Denied:
            if self.status():
                raise
            return None

    def is_visible(self) -> bool:
        """Whether this is a file that may be read. It suits one that a format can do without."""
        with suppress(Denied):
            return bool(self.status())
        return False

    def permits(self) -> bool:
        """Whether this is a permit that has not been revoked."""
        return bool((status := self.status()) and status.size)

    def tag(self) -> str | None:
        """Text that stands for a file's content, where the storage keeps such."""
        return None

    def walk(self) -> list[str]:
        """The paths of all files below this folder, relative to it."""
        files, folders = self.children()
        return files + [f"{folder}/{name}" for folder in folders for name in (self / folder).walk()]

    def is_folder(self) -> bool:
        return any(self.children())

    def abilities(self) -> Abilities:
        """Find out what holds for changes that name this permit."""
        return Abilities()

    def may_delete_beside(self) -> bool:
        """Find out whether files in this permit's folder may be deleted."""
        return True

    def check_writable(self) -> None:  # noqa: B027
        """Refuse, before a long computation, a file that could not be written after it."""

    def impatient(self) -> AbstractContextManager[None]:
        """Within this, the calling thread retries failed requests only briefly."""
        return nullcontext()

    def absent(self) -> Absent:
        return Absent(f"{self} does not exist; check the path")

    def read_only(self) -> BigsarError:
        return BigsarError(f"{self} can only be read; write to a disk or a bucket")

    def size(self) -> int:
        if not (status := self.status()):
            raise self.absent()
        return status.size

    @abstractmethod
    def stamps(self) -> Stamps | None:
        """Those of this file, or of this folder's files, or None if the storage cannot tell."""

    @abstractmethod
    def status(self) -> Status | None:
        """Return the file's size and version, or None unless this is a file."""

    @abstractmethod
    def children(self) -> tuple[list[str], list[str]]:
        """The names of the files and of the folders in this folder. Both are empty if it is none."""

    @abstractmethod
    def read(self, buffer: Bytes | None = None) -> Bytes:
        """The whole file, perhaps as a view of `buffer`."""

    @abstractmethod
    def read_range(self, start: int, stop: int) -> Bytes:
        """These bytes, or as many of them as the file has."""

    def read_tail(self, count: int) -> bytes:
        """The last bytes, or as many of them as the file has."""
        size = self.size()
        return self.read_range(max(size - count, 0), size).tobytes()

    def open(self) -> BinaryIO:
        """A seekable stream for reading."""
        return ranged_stream(self.read_range, self.size())

    def zarr_store(self) -> Any:
        """This folder as a read-only store."""
        from bigsar.storage.zarr_view import ZarrView

        return ZarrView(self)

    def write(self, data: Bytes | bytes, permit: "Location | None" = None) -> None:
        """Write the file, which appears whole or not at all."""
        raise self.read_only()

    def copy_from(self, source: "Location", permit: "Location") -> None:
        """Copy a file on the same storage, without its bytes passing through this process if possible."""
        raise self.read_only()

    def remove(self, permit: "Location | None" = None) -> None:
        """Delete this file, or this folder and all in it, if it exists."""
        raise self.read_only()

    def remove_if_empty(self) -> None:  # noqa: B027
        """Delete this folder if it is empty. Only a disk has empty folders."""
