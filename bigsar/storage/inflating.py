"""Reading any range of a zip's member, without unpacking it anywhere.

A deflated stream can only be read onwards. So a process that passes through one keeps copies of the
inflater's state on the way, and a later read starts from the nearest.
"""

import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bigsar.errors import BigsarError
from bigsar.storage.location import Bytes, Location

# A copy takes 40 kB, so those of one member take at most 20 MB.
_MOST_CHECKPOINTS, _LEAST_SPACING = 512, 1 << 16
# Bytes that are fetched at once, and that are inflated at once. The latter may grow a thousandfold.
_LEAST_FETCH, _MOST_FETCH, _PIECE = 1 << 16, 1 << 23, 1 << 15


class Member(NamedTuple):
    """Where a file lies in a zip, and what the zip says of it."""

    archive: Location
    name: str
    start: int  # of its bytes in the archive
    packed: int
    size: int
    crc: int

    def damaged(self) -> BigsarError:
        return BigsarError(f"{self.name} in {self.archive} is truncated or damaged; copy the zip again")

    def packed_bytes(self, start: int, stop: int) -> Bytes:
        stop = min(stop, self.packed)
        if (data := self.archive.read_range(self.start + start, self.start + stop)).size < stop - start:
            raise self.damaged()
        return data


class Stored:
    """A member that is not compressed. Its CRC is checked if reads pass through all of it in order."""

    def __init__(self, member: Member) -> None:
        self._member, self._checked, self._crc, self._lock = member, 0, 0, threading.Lock()

    def read(self, start: int, stop: int) -> Bytes:
        data = self._member.packed_bytes(start, stop)
        with self._lock:
            if start <= self._checked < stop:
                self._crc, self._checked = zlib.crc32(data[self._checked - start :].data, self._crc), stop
            if self._checked == self._member.size and self._crc != self._member.crc:
                raise self._member.damaged()
        return data


class _Checkpoint(NamedTuple):
    inflated: int  # bytes so far
    consumed: int
    inflater: Any
    crc: int


class Deflated:
    """A deflated member. Its CRC is checked whenever a read reaches its end."""

    def __init__(self, member: Member) -> None:
        self._member, self._advancing = member, threading.Lock()
        self._spacing = max(member.size // _MOST_CHECKPOINTS, _LEAST_SPACING)
        self._checkpoints = [_Checkpoint(0, 0, zlib.decompressobj(-zlib.MAX_WBITS), 0)]
        self._latest = self._checkpoints[0]  # just before the end of the last read, for one that goes on

    def read(self, start: int, stop: int) -> Bytes:
        out = np.empty(stop - start, np.uint8)
        if stop > self._checkpoints[-1].inflated + self._spacing:
            with self._advancing:  # Threads that all went beyond the last checkpoint would repeat each other.
                self._inflate(start, out, keep=True)
        else:
            self._inflate(start, out, keep=False)
        return out

    def _inflate(self, start: int, out: Bytes, keep: bool) -> None:
        member, stop = self._member, start + out.size
        nearest = bisect_right(self._checkpoints, start, key=lambda point: point.inflated) - 1
        point, latest = self._checkpoints[nearest], self._latest
        inflated, consumed, inflater, crc = latest if point.inflated < latest.inflated <= start else point
        inflater = inflater.copy()
        for piece in self._pieces(consumed, int((stop - inflated) * member.packed / member.size)):
            before = _Checkpoint(inflated, consumed, inflater.copy(), crc)
            try:
                data = inflater.decompress(piece)
            except zlib.error:
                break
            first, last = max(start, inflated), min(stop, inflated + len(data))
            if first < last:
                out[first - start : last - start] = np.frombuffer(
                    data, np.uint8, last - first, first - inflated
                )
            inflated, consumed, crc = inflated + len(data), consumed + len(piece), zlib.crc32(data, crc)
            if inflated >= member.size or inflater.eof:
                if (inflated, crc) != (member.size, member.crc):
                    break
                return
            if keep and inflated >= self._checkpoints[-1].inflated + self._spacing:
                self._checkpoints.append(_Checkpoint(inflated, consumed, inflater.copy(), crc))
            if inflated >= stop:
                self._latest = before
                return
        raise member.damaged()

    def _pieces(self, position: int, expected: int) -> Iterator[memoryview]:
        """The packed bytes from here on, of which about `expected` will be wanted."""
        end, more = position + expected + _PIECE, _LEAST_FETCH
        while position < self._member.packed:
            if position >= end:
                end, more = position + more, min(2 * more, _MOST_FETCH)
            data = self._member.packed_bytes(position, min(end, position + _MOST_FETCH)).data
            yield from (data[at : at + _PIECE] for at in range(0, len(data), _PIECE))
            position += len(data)
