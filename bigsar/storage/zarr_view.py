"""A bucket's folder as a read-only zarr store. Unlike zarr's own stores, it pickles without credentials."""

import asyncio
import builtins
from collections.abc import AsyncIterator, Iterable

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from bigsar.storage.location import Absent, Location


class ZarrView(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, folder: Location) -> None:
        super().__init__(read_only=True)
        self._folder = folder

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrView) and other._folder == self._folder

    def __str__(self) -> str:
        return str(self._folder)

    def _read(self, key: str, part: ByteRequest | None) -> bytes | None:
        file = self._folder / key
        try:
            if part is None or isinstance(part, OffsetByteRequest):
                return file.read()[part.offset if part else 0 :].tobytes()
            if isinstance(part, RangeByteRequest):
                return file.read_range(part.start, part.end).tobytes()
            return file.read_tail(part.suffix)
        except Absent:
            return None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        data = await asyncio.to_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._folder / key).status) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread((self._folder / prefix).walk):
            yield f"{prefix.rstrip('/')}/{name}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        files, folders = await asyncio.to_thread((self._folder / prefix).children)
        for name in files + folders:
            yield name
