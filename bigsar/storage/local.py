"""Files on a local or shared disk."""

import errno
import mmap
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np

from bigsar.errors import BigsarError, TransientError
from bigsar.storage.location import Bytes, Location, Revoked, Stamps, Status

_NO_FILE = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PASSING = (*_FULL, errno.ESTALE, errno.ETIMEDOUT, errno.ENOTCONN, errno.EHOSTDOWN)


def error_type(error: OSError) -> type[BigsarError]:
    """A full disk, or a shared one whose server is away, is no fault of the input."""
    return TransientError if error.errno in _PASSING else BigsarError


@dataclass(frozen=True)
class Local(Location):
    """A change is staged in its permit's folder and renamed, so it fails once that folder is gone."""

    path: Path
    on_disk: ClassVar[bool] = True
    writable: ClassVar[bool] = True

    def __str__(self) -> str:
        return str(self.path)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _NO_FILE:
            raise self.absent() from None
        except OSError as error:
            raise error_type(error)(
                f"cannot read {self} ({error.strerror}); check it and its permissions"
            ) from None

    @contextmanager
    def _staged(self, permit: Location | None) -> Iterator[Path]:
        """A name to use on the way to or from this path."""
        folder = Path((permit or self).path).parent
        temporary = folder / f".{os.urandom(8).hex()}.partial"
        try:
            yield temporary
        except OSError as error:
            if permit and not permit.status():
                raise Revoked from None
            full = error.errno in _FULL
            remedy = "make room, and run the job again" if full else "check the path and its permissions"
            raise error_type(error)(f"cannot write {self} ({error.strerror}); {remedy}") from None
        finally:
            with suppress(OSError):
                temporary.unlink()

    def status(self) -> Status | None:
        with self._reading(), suppress(*_NO_FILE):
            found = self.path.stat()
            if stat.S_ISREG(found.st_mode):
                return Status(found.st_size, str(found.st_mtime_ns))
        return None

    def stamps(self, deep: bool = True) -> Stamps:
        """An mtime can be set back, but a ctime cannot. Unless `deep`, inner folders are left out."""
        if not self.path.is_dir():
            with self._reading(), suppress(*_NO_FILE):
                found = self.path.stat()
                return {self: (found.st_size, found.st_mtime_ns, found.st_ctime_ns)}
            return {}
        files, folders = self.children()
        inside = (self / name for name in (files + folders if deep else files))
        return {file: stamp for item in inside for file, stamp in item.stamps().items()}

    def children(self) -> tuple[list[str], list[str]]:
        names: tuple[list[str], list[str]] = [], []
        with self._reading(), suppress(*_NO_FILE), os.scandir(self.path) as entries:
            for entry in entries:
                names[entry.is_dir()].append(entry.name)
        return names

    def is_folder(self) -> bool:
        return self.path.is_dir()

    def read(self, buffer: Bytes | None = None) -> Bytes:
        with self._reading(), self.path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            if buffer is None or not 0 < size <= buffer.size:
                return np.frombuffer(stream.read(), np.uint8)
            return buffer[: stream.readinto(buffer[:size].data)]

    def read_range(self, start: int, stop: int) -> Bytes:
        # Mapped, so that a caller who wants a few columns of each line reads only their pages.
        with self._reading(), self.path.open("rb") as stream:
            stop = min(stop, os.fstat(stream.fileno()).st_size)
            if stop <= start:
                return np.empty(0, np.uint8)
            first = start - start % mmap.ALLOCATIONGRANULARITY
            mapped = mmap.mmap(stream.fileno(), stop - first, offset=first, access=mmap.ACCESS_READ)
            return np.frombuffer(mapped, np.uint8, offset=start - first)

    def read_tail(self, count: int) -> bytes:
        with self._reading(), self.path.open("rb", buffering=0) as stream:
            stream.seek(max(os.fstat(stream.fileno()).st_size - count, 0))
            return stream.read(count)

    def open(self) -> BinaryIO:
        with self._reading():
            return self.path.open("rb")

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)

    def write(self, data: Bytes | bytes, permit: Location | None = None) -> None:
        with self._staged(permit) as temporary:
            if not permit:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(memoryview(data))  # type: ignore[arg-type]
            self._move_in(temporary)

    def copy_from(self, source: Location, permit: Location) -> None:
        with self._staged(permit) as temporary:
            try:
                temporary.hardlink_to(source.path)
            except OSError:
                shutil.copyfile(source.path, temporary)
            self._move_in(temporary)

    def _move_in(self, temporary: Path) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        temporary.replace(self.path)

    def remove(self, permit: Location | None = None) -> None:
        with self._staged(permit) as temporary:
            try:
                self.path.rename(temporary)
            except FileNotFoundError:
                if os.path.lexists(self.path):
                    raise
            if not temporary.is_symlink():
                shutil.rmtree(temporary, ignore_errors=True)

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()
