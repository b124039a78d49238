"""Finding the records of a file in which each states its own length, even where some are damaged."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bigsar.storage.location import Bytes, Location

_log = logging.getLogger("bigsar")
_BLOCK = 32_000_000
_SECONDS_BETWEEN_REPORTS = 3


@dataclass(frozen=True)
class Framing:
    """How the records of a format begin, and how each states its length."""

    marker: bytes
    marker_at: int
    header: int  # bytes to keep of each record
    longest: int
    length: Callable[[bytes], int]  # of the whole record, from its header

    def begins(self, data: bytes, at: int = 0) -> bool:
        return data[at + self.marker_at : at + self.marker_at + len(self.marker)] == self.marker


@dataclass(frozen=True)
class Records:
    """The records found in a file: where each starts, its length and its header."""

    starts: np.ndarray
    lengths: np.ndarray
    headers: Bytes  # (record, byte)

    def field(self, at: int, size: int = 1) -> np.ndarray:
        """An unsigned big-endian integer of every header."""
        return self.headers[:, at : at + size].astype(np.int64) @ 256 ** np.arange(size - 1, -1, -1)

    def where(self, chosen: np.ndarray) -> "Records":
        return Records(self.starts[chosen], self.lengths[chosen], self.headers[chosen])


def find_records(path: Location, framing: Framing, position: int = 0, stop: int | None = None) -> Records:
    """A record counts if it is whole: the next one starts where it ends, or none starts inside it.

    With `stop`, this is a quiet look at the first bytes.
    """
    status = path.status()
    size, reported = min(status.size, stop or status.size) if status else 0, time.monotonic()
    found: list[tuple[int, int]] = []
    headers, skipped = bytearray(), 0
    while position < size:
        data, at = path.read_range(position, min(position + _BLOCK + 2 * framing.longest, size)).tobytes(), 0
        if not data:
            break
        while at < min(_BLOCK, len(data)):
            header = data[at : at + framing.header]
            length = framing.length(header) if len(header) == framing.header and framing.begins(header) else 0
            whole = framing.header <= length <= min(framing.longest, len(data) - at)
            following = at + length
            if not (whole and framing.begins(data, following)):
                marker = data.find(framing.marker, at + framing.marker_at + 1)
                following = marker - framing.marker_at if marker >= 0 else len(data)
                whole = whole and following >= at + length
            if whole:
                found.append((position + at, length))
                headers += header
            skipped += following - at - whole * length
            at = following
        position += at
        if time.monotonic() - reported > _SECONDS_BETWEEN_REPORTS:
            _log.info("indexing %s: %d%%", path.name, 100 * position // size)
            reported = time.monotonic()
    if skipped and not stop:
        _log.warning("%s: passing over %s bytes of truncated or damaged records", path.name, f"{skipped:,}")
    starts, lengths = np.array(found, np.int64).reshape(-1, 2).T
    return Records(starts, lengths, np.frombuffer(bytes(headers), np.uint8).reshape(-1, framing.header))
