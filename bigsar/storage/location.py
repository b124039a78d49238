"""What bigsar asks of a place where data are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, BinaryIO, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from bigsar.errors import BigsarError

Bytes = NDArray[np.uint8]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Absent(BigsarError):
    """There is no such file."""


class Revoked(Exception):
    """The permit for a change no longer exists."""


class Status(NamedTuple):
    size: int
    version: str  # It changes when the file does.


@dataclass(frozen=True)
class Location(ABC):
    """A file or folder. It holds only a name, so no credential travels with it in a dask graph.

    A change may name a `permit`: a file, in a folder of its own on the same storage. Once that folder
    has been removed, the change cannot replace what a later writer has stored, and raises `Revoked`.
    """

    path: PurePath
    remote: ClassVar[bool] = False
    concurrency: ClassVar[int] = 1  # how many requests are worth making at once

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=self.path / name)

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

    def walk(self) -> list[str]:
        """The paths of all files below this folder, relative to it."""
        files, folders = self.children()
        return files + [f"{folder}/{name}" for folder in folders for name in (self / folder).walk()]

    def is_folder(self) -> bool:
        return any(self.children())

    def impatient(self) -> AbstractContextManager[None]:
        """Within this, the calling thread retries failed requests only briefly."""
        return nullcontext()

    def absent(self) -> Absent:
        return Absent(f"{self} does not exist; check the path")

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

    @abstractmethod
    def read_tail(self, count: int) -> bytes:
        """The last bytes, or as many of them as the file has."""

    @abstractmethod
    def open(self) -> BinaryIO:
        """A seekable stream for reading."""

    @abstractmethod
    def zarr_store(self) -> Any:
        """This folder as a read-only store."""

    @abstractmethod
    def write(self, data: Bytes | bytes, permit: "Location | None" = None) -> None:
        """Write the file, which appears whole or not at all."""

    @abstractmethod
    def copy_from(self, source: "Location", permit: "Location") -> None:
        """Copy a file on the same storage, without its bytes passing through this process if possible."""

    @abstractmethod
    def remove(self, permit: "Location | None" = None) -> None:
        """Delete this file, or this folder and all in it, if it exists."""

    def remove_if_empty(self) -> None:  # noqa: B027
        """Delete this folder if it is empty. Only a disk has empty folders."""
