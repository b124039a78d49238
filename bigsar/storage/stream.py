"""A seekable stream over a file that can only be read by ranges."""

import io
from collections.abc import Callable
from typing import Any, BinaryIO

_LONGEST_READ = 16_000_000


def ranged_stream(read_range: Callable[[int, int], Any], size: int, buffer: int = 1 << 20) -> BinaryIO:
    return io.BufferedReader(_Ranges(read_range, size), buffer)


class _Ranges(io.RawIOBase):
    def __init__(self, read_range: Callable[[int, int], Any], size: int) -> None:
        self._read_range, self._size, self._position = read_range, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        stop = min(self._position + min(len(buffer), _LONGEST_READ), self._size)
        data = self._read_range(self._position, stop)
        buffer[: data.size] = data.data
        self._position += data.size
        return int(data.size)
