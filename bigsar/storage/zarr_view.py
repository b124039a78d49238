"""Any folder as a read-only zarr store. Unlike zarr's own stores, it pickles without credentials."""

import asyncio
import builtins
import json
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from bigsar.storage.location import Absent, Denied, Location, Result

# A reader asks for each of these, in both versions of zarr, to learn which exist.
_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
_THREADS = 10  # zarr makes this many requests at once.


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_THREADS)


async def _in_a_thread(function: Callable[..., Result], *arguments: object) -> Result:
    """The event loop's own threads will not do: a store that the function waits for may need them."""
    return await asyncio.get_running_loop().run_in_executor(_threads(os.getpid()), function, *arguments)


class ZarrView(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, folder: Location) -> None:
        super().__init__(read_only=True)
        self.folder = folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other.folder == self.folder

    def __str__(self) -> str:
        return str(self.folder)

    def _read(self, key: str, part: ByteRequest | None) -> bytes | None:
        file = self.folder / key
        try:
            if part is None or isinstance(part, OffsetByteRequest):
                return file.read()[part.offset if part else 0 :].tobytes()
            if isinstance(part, RangeByteRequest):
                return file.read_range(part.start, part.end).tobytes()
            return file.read_tail(part.suffix)
        except Absent:
            return None
        except Denied:
            # A chunk that is taken for absent reads as fill, so only a listing may show that it is.
            if file.is_visible() if file.name in _METADATA else file.status():
                raise
            return None

    def _names_in(self, prefix: str) -> builtins.list[str]:
        try:
            return [name for names in (self.folder / prefix).children() for name in names]
        except Denied:
            if (nodes := self._consolidated_nodes()) is None:
                raise
        start = f"{prefix.strip('/')}/".lstrip("/")
        return sorted(
            {node.removeprefix(start).partition("/")[0] for node in nodes if node.startswith(start)}
        )

    def _consolidated_nodes(self) -> builtins.list[str] | None:
        """The paths of the groups and arrays, for a store that may not be listed. Only these are taken."""
        with suppress(ValueError, LookupError, TypeError):
            return list(json.loads(self._read("zarr.json", None) or b"")["consolidated_metadata"]["metadata"])
        with suppress(ValueError, LookupError, TypeError):
            return list(json.loads(self._read(".zmetadata", None) or b"")["metadata"])
        return None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await _in_a_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_a_thread((self.folder / key).is_visible)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_a_thread((self.folder / prefix).walk):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await _in_a_thread(self._names_in, prefix):
            yield name
