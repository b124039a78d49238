"""The files inside a zip, wherever that lies. They are read in place, and nothing is ever unpacked."""

import hashlib
import struct
import threading
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any, Self

import numpy as np

from bigsar.errors import BigsarError
from bigsar.limits import LONGEST_ZIP_DIRECTORY, check_zip
from bigsar.storage.inflating import Deflated, Member, Stored
from bigsar.storage.location import Bytes, Location, Stamps, Status
from bigsar.storage.stream import ranged_stream

_LOCAL_HEADER, _ENCRYPTED = struct.Struct("<4s22xHH"), 1
_ROOT = PurePosixPath("/")
_OPENING = threading.Lock()


class _Directory:
    """What a zip lists."""

    def __init__(self, archive: Location) -> None:
        members = _members(archive, size := archive.size())
        check_zip(archive, size, len(members), sum(member.file_size for member in members))
        # Members that share their bytes are the way to pack more than deflate can.
        if sum(member.compress_size for member in members) > size:
            raise BigsarError(f"{archive} lists more bytes than it holds; copy it again")
        self.files: dict[PurePosixPath, zipfile.ZipInfo] = {}
        self.folders: dict[Any, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
        for member in members:
            name = member.filename.replace("\\", "/")  # Some programs for Windows write those.
            path = _ROOT / name.lstrip("/")
            if name.endswith("/") or {"..", "__MACOSX"} & set(path.parts):
                continue
            self.files[path] = member
            for depth, item in enumerate([path, *path.parents[:-1]]):
                self.folders[item.parent][depth > 0].add(item.name)
        facts = [
            (str(path), item.header_offset, item.file_size, item.CRC) for path, item in self.files.items()
        ]
        self.digest = hashlib.sha256(repr(facts).encode()).hexdigest()


def _members(archive: Location, size: int) -> list[zipfile.ZipInfo]:
    class Bounded:
        """zipfile reads the directory in one piece, of whatever length the zip claims."""

        def __init__(self) -> None:
            self._stream = ranged_stream(archive.read_range, size, buffer=1 << 16)
            self.seek, self.tell = self._stream.seek, self._stream.tell

        def read(self, count: int = -1) -> bytes:
            if count > LONGEST_ZIP_DIRECTORY:
                raise BigsarError(f"{archive} lists too many files; unpack it, and name the folder")
            return self._stream.read(count)

    try:
        return zipfile.ZipFile(Bounded()).infolist()  # type: ignore[call-overload, no-any-return]
    except BigsarError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, struct.error):
        raise BigsarError(f"{archive} is not a whole zip; if it is truncated, copy it again") from None


@lru_cache(maxsize=8)
def _directory(archive: Location, digest: str) -> _Directory:
    if (found := _Directory(archive)).digest != digest:
        raise BigsarError(f"{archive} has changed since it was opened; open it again")
    return found


@lru_cache(maxsize=4)
def _content(file: "Zipped") -> Stored | Deflated:
    listed = file._listed.files[file.path]
    if listed.flag_bits & _ENCRYPTED or listed.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise BigsarError(
            f"{file} is encrypted, or neither stored nor deflated; unpack the zip, and name the folder"
        )
    start = max(listed.header_offset, 0) + _LOCAL_HEADER.size
    header = file.archive.read_range(start - _LOCAL_HEADER.size, start).tobytes()
    signature, *lengths = _LOCAL_HEADER.unpack(header.ljust(_LOCAL_HEADER.size))
    member = Member(
        file.archive,
        listed.filename,
        start + sum(lengths),
        listed.compress_size,
        listed.file_size,
        listed.CRC,
    )
    is_stored = listed.compress_type == zipfile.ZIP_STORED
    if signature != b"PK\3\4" or (is_stored and member.packed != member.size):
        raise member.damaged()
    return Stored(member) if is_stored else Deflated(member)


@dataclass(frozen=True)
class Zipped(Location):
    """A file or folder in a zip. Its ranges are read one at a time, since a member reads fastest in order."""

    path: PurePosixPath
    archive: Location
    digest: str  # of the zip's directory, which has the CRC of every file
    version: (
        str  # of the zip when it was opened, so that nothing learnt of a damaged copy outlives its repair
    )

    @classmethod
    def root(cls, archive: Location) -> Self:
        return cls(_ROOT, archive, _Directory(archive).digest, str(archive.status()))

    def __str__(self) -> str:
        return f"{self.archive}{self.path}".removesuffix("/")

    @property
    def remote(self) -> bool:
        return self.archive.remote

    @property
    def _listed(self) -> _Directory:
        return _directory(self.archive, self.digest)

    def overlaps(self, other: Location) -> bool:
        return self.archive.overlaps(other)

    def status(self) -> Status | None:
        member = self._listed.files.get(self.path)
        return Status(member.file_size, f"{member.CRC:x}") if member else None

    def stamps(self) -> Stamps | None:
        stamps = self.archive.stamps()
        _directory.__wrapped__(self.archive, self.digest)
        return stamps

    def children(self) -> tuple[list[str], list[str]]:
        files, folders = self._listed.folders.get(self.path, ((), ()))
        return sorted(files), sorted(folders)

    def read(self, buffer: Bytes | None = None) -> Bytes:
        return self.read_range(0, self.size())

    def read_range(self, start: int, stop: int) -> Bytes:
        if (stop := min(stop, self.size())) <= start:
            return np.empty(0, np.uint8)
        with _OPENING:
            content = _content(self)
        return content.read(start, stop)
