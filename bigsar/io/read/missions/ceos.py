"""What CEOS products share: their signal records, their time stamps, and their leader file."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Real
from bigsar.geometry.earth import SPIN
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.times import time_after
from bigsar.io.read.missions.records import Framing, Records, find_records
from bigsar.storage.location import Location

_SIGNAL = bytes([50, 10, 18, 20])
_DESCRIPTOR, _SUMMARY, _POSITIONS = 192, 10, 30
_LONGEST, _LARGEST_LEADER = 100_000, 1_000_000


def descriptor_length(head: bytes) -> int:
    """Return the length of the record that starts a CEOS file, or 0 for any other file."""
    return int.from_bytes(head[8:12]) if head[5:6] == bytes([_DESCRIPTOR]) and not any(head[:3]) else 0


def following_record(path: Location, head: bytes) -> bytes:
    """The start of the record after the descriptor. It tells what kind of file this is."""
    start = descriptor_length(head)
    return path.read_range(start, start + 512).tobytes() if 12 <= start <= _LONGEST else b""


def is_signal(record: bytes) -> bool:
    return record[4:8] == _SIGNAL


def is_summary(record: bytes) -> bool:
    return record[5:6] == bytes([_SUMMARY]) and not is_signal(record)


def signal_records(path: Location, header: int) -> Records:
    framing = Framing(_SIGNAL, 4, header, _LONGEST, lambda head: int.from_bytes(head[8:12]))
    return find_records(path, framing, descriptor_length(path.read_range(0, 12).tobytes()))


def stamps(records: Records) -> tuple[np.datetime64, Real]:
    """The start of a day, and each record's seconds after it."""
    years = np.clip(records.field(36, 4), 1970, 2100) - 1970
    days = years.astype("datetime64[Y]").astype("datetime64[D]").astype(int)
    days += np.clip(records.field(40, 4), 1, 366) - 1
    day = int(np.median(days)) if days.size else 0
    seconds = (days - day) * 86_400 + records.field(44, 4) / 1000
    return np.datetime64(day, "D").astype("datetime64[ns]"), seconds


@dataclass(frozen=True)
class Leader:
    """The data set summary and the platform position record. Either may be empty."""

    summary: bytes = b""
    positions: bytes = b""

    @classmethod
    def read(cls, path: Location | None) -> "Leader":
        data = path.read_range(0, _LARGEST_LEADER).tobytes() if path else b""
        found: dict[int, bytes] = {}
        at = 0
        while (length := int.from_bytes(data[at + 8 : at + 12])) >= 12 and at + length <= len(data):
            found.setdefault(data[at + 5], data[at : at + length])
            at += length
        return cls(found.get(_SUMMARY, b""), found.get(_POSITIONS, b""))

    @property
    def mission(self) -> str:
        """The mission's name in capitals, or "" if that is blank."""
        return self.summary[396:412].strip(b" \0").decode("ascii", "replace").upper()

    def value(self, at: int, size: int = 16) -> float | None:
        """A number in the summary, unless it is blank or zero."""
        value = _number(self.summary[at : at + size])
        return value if math.isfinite(value) and value else None

    def orbit(self) -> Orbit | None:
        """Return the state vectors in Earth-fixed coordinates, or None if the leader has no sound ones."""
        record = self.positions
        count, year, month, day = (_number(record[at : at + 4]) for at in range(140, 156, 4))
        first, step, hour_angle = (_number(record[at : at + 22]) for at in (160, 182, 268))
        if not (1 <= count <= 64 and 1970 < year < 2100 and 0 <= first < 2e5 and 0 < step < 1e4):
            return None
        try:
            date = np.datetime64(f"{int(year)}-{int(month):02}-{int(day):02}", "ns")
        except (ValueError, OverflowError):
            return None
        elapsed = np.arange(int(count)) * step
        states = np.array([_number(record[386 + 22 * k :][:22]) for k in range(6 * int(count))]).reshape(
            -1, 6
        )
        states[np.abs(states) > 1e12] = np.nan
        # Leaders come in km or m, and in km/s, m/s or mm/s. A low orbit's radius and speed tell which.
        for part, usual in ((states[:, :3], 7e6), (states[:, 3:], 7e3)):
            if (sizes := np.linalg.norm(part, axis=1))[sizes > 0].size:
                part *= 1000.0 ** round(math.log(usual / np.median(sizes[sizes > 0]), 1000))
        if b"INERTIAL" in record[204:268].upper():
            states = _earth_fixed(
                states, np.radians(hour_angle if abs(hour_angle) <= 360 else np.nan) + SPIN[2] * elapsed
            )
        side = "left" if (self.value(476, 8) or 90) < 0 else "right"
        return checked_orbit(time_after(date, first + elapsed), states, side)


def _number(text: bytes) -> float:
    with suppress(ValueError):
        return float(text.replace(b"D", b"E"))
    return math.nan


def _earth_fixed(inertial: Real, hour_angles: Real) -> Real:
    states = inertial.copy()
    states[:, 3:] -= np.cross(SPIN, states[:, :3])
    for x in (0, 3):
        turned = (states[:, x] + 1j * states[:, x + 1]) * np.exp(-1j * hour_angles)
        states[:, x], states[:, x + 1] = turned.real, turned.imag
    return states
