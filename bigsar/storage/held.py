"""Stores that a program hands over as objects: zarr's stores, groups and arrays, and fsspec's mappers.

Such an object may hold keys, so it is never pickled. A worker in another process gets its URL, or its content
if it lies in memory.
"""

import sys
import uuid
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import zarr
from zarr import storage
from zarr.abc.store import RangeByteRequest, Store
from zarr.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync

from bigsar.errors import BigsarError
from bigsar.storage import locate
from bigsar.storage.location import Bytes, Denied, Location, Status
from bigsar.storage.urls import SCHEMES, without_secrets
from bigsar.storage.zarr_view import ZarrView
from bigsar.storage.zipped import Zipped


def place_of(source: object) -> Location | None:
    """Where the data of such an object lie. Any other object gives None."""
    if isinstance(source, zarr.Group | zarr.Array):
        source = source.store_path
    if isinstance(source, storage.StorePath):
        return (place := place_of(source.store)) and place / source.path
    if (fsspec := sys.modules.get("fsspec")) and isinstance(source, fsspec.FSMap):
        source = storage.FsspecStore.from_mapper(source, read_only=True)
    if isinstance(source, ZarrView):
        return source.folder
    if isinstance(source, storage.LocalStore):
        return locate(source.root)
    if isinstance(source, storage.ZipStore) and source.read_only:
        return Zipped.root(locate(source.path))
    if not isinstance(source, Store):
        return None
    kind, url = _origin(source)
    if url and url.on_disk:
        return url
    name = str(url or f"the {type(source).__name__}")
    holder = _Holder(source, name, url, kind == "memory")
    _HOLDERS[holder.token] = holder
    return Held(PurePosixPath("/"), holder.token, holder)


def _origin(store: Store) -> tuple[str, Location | None]:
    """The protocol of a store, and the place that it reads if bigsar could read that too."""
    if isinstance(store, storage.WrapperStore):
        return _origin(store._store)[0], None  # It may change what it passes on.
    if isinstance(store, storage.MemoryStore):
        return "memory", None
    if isinstance(store, storage.FsspecStore):
        system = getattr(store.fs, "sync_fs", store.fs)
        kind = system.protocol if isinstance(system.protocol, str) else system.protocol[0]
        path, options = store.path, system.storage_options
    elif isinstance(store, storage.ObjectStore):
        inner: Any = store.store
        kind = {"S3Store": "s3", "GCSStore": "gs", "AzureStore": "az"}.get(type(inner).__name__, "")
        options = getattr(inner, "config", {})
        path = (
            f"{options.get('bucket') or options.get('container_name')}/{inner.prefix or ''}" if kind else ""
        )
    else:
        return "", None
    if kind == "file":
        return kind, locate(path)
    try:
        url = path if "://" in path else f"{kind}://{path}"
        return kind, locate(url, options=without_secrets(kind, options)) if kind in SCHEMES else None
    except BigsarError:  # The URL itself holds a secret.
        return kind, None


@dataclass(eq=False)
class _Holder:
    store: Store | None  # None in a process that it could not travel to
    name: str
    url: Location | None = None
    in_memory: bool = False
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __reduce__(self) -> tuple[Any, ...]:
        content = None
        if self.in_memory and self.store:
            whole = Held(PurePosixPath("/"), self.token, self)
            content = {key: (whole / key).read().tobytes() for key in whole.walk()}
        return _arrived, (self.token, self.name, self.url, content)


_HOLDERS: WeakValueDictionary[str, _Holder] = WeakValueDictionary()


def _arrived(token: str, name: str, url: Location | None, content: dict[str, bytes] | None) -> _Holder:
    if known := _HOLDERS.get(token):
        return known
    if content is None:
        return _Holder(None, name, url, False, token)
    files: Any = {key: cpu.Buffer.from_bytes(data) for key, data in content.items()}
    return _Holder(storage.MemoryStore(files), name, None, True, token)


@dataclass(frozen=True)
class Held(Location):
    token: str
    holder: _Holder = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _placed, (self.path, self.holder)

    def __str__(self) -> str:
        return f"{self.holder.name}{self.path}".removesuffix("/")

    @property
    def _key(self) -> str:
        return str(self.path).lstrip("/")

    @property
    def holds_data(self) -> bool:  # type: ignore[override]
        return self.holder.in_memory

    def overlaps(self, other: Location) -> bool:
        return bool(self.holder.url and (self.holder.url / self._key).overlaps(other))

    def _ask(self, verb: str, question: Any) -> Any:
        if self.holder.store is None:
            raise BigsarError(f"{self} exists only in the program that opened it; give a cluster its URL")

        async def asked() -> Any:  # Some stores need zarr's event loop even to make their iterators.
            return await question(self.holder.store)

        try:
            return sync(asked())
        except BigsarError:
            raise
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        except Exception as error:  # Its text may quote a key.
            kind = type(error)
        problem = Denied if issubclass(kind, PermissionError | NotImplementedError) else BigsarError
        raise problem(f"cannot {verb} {self} ({kind.__name__}); check the store, and its credentials")

    def status(self) -> Status | None:
        if not self._key or self._get(RangeByteRequest(0, 1)) is None:
            return None
        return Status(self._ask("read", lambda store: store.getsize(self._key)), "")

    def stamps(self) -> None:
        return None

    def children(self) -> tuple[list[str], list[str]]:
        """A store does not say which of its names are files. Only metadata need to be known as such."""
        names = self._ask("list", lambda store: _gathered(store.list_dir(self._key))) or []
        files = [name for name in names if name == "zarr.json" or name.startswith(".")]
        return files, [name for name in names if name and name not in files]

    def walk(self) -> list[str]:
        prefix = f"{self._key}/".lstrip("/")
        keys = self._ask("list", lambda store: _gathered(store.list_prefix(prefix))) or []
        return [key.lstrip("/").removeprefix(prefix) for key in keys]

    def _get(self, part: RangeByteRequest | None) -> Any:
        return self._ask("read", lambda store: store.get(self._key, default_buffer_prototype(), part))

    def read(self, buffer: Bytes | None = None) -> Bytes:
        return self._bytes(None)

    def read_range(self, start: int, stop: int) -> Bytes:
        return self._bytes(RangeByteRequest(start, stop)) if stop > start else np.empty(0, np.uint8)

    def _bytes(self, part: RangeByteRequest | None) -> Bytes:
        if (data := self._get(part)) is None:
            raise self.absent()
        return np.frombuffer(data.to_bytes(), np.uint8)


def _placed(path: PurePosixPath, holder: _Holder) -> Location:
    """Where the store itself has not arrived, its URL takes its place."""
    if holder.store is None and holder.url:
        return holder.url / str(path).lstrip("/")
    return Held(path, holder.token, holder)


async def _gathered(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]
