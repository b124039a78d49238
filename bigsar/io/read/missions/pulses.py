"""Laying one record a pulse out on a grid of lines and pixels, with NaN for what was lost."""

import hashlib
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import scipy
from numpy.lib.recfunctions import repack_fields

from bigsar.arrays import MISSING, Box, Complex, overlap, scratch, split_range
from bigsar.errors import BigsarError
from bigsar.geometry.times import time_after
from bigsar.io.read.placing import delay_lines
from bigsar.io.read.request import ReadRequest
from bigsar.io.reader import Reader, SumOverBlocks
from bigsar.io.store.chunks import checksum, crc_term
from bigsar.limits import check_extent
from bigsar.storage.location import Bytes, Location

_log = logging.getLogger("bigsar")
_STRIP_BYTES = 16_000_000
_FURTHEST_MOVE = 30_000
# Lines that need interpolating are decoded this many at a time.
_BATCH = 32
_LONGEST_FLIGHT, _LONGEST_PAUSE = 0.02, 10.0

Decoder = Callable[[Bytes, int, Complex], bool]
"""Fills a line from a record's bytes and mode, and says whether they held a valid pulse."""

PULSE = np.dtype(
    [
        ("number", np.int64),  # counted by the radar, so a lost pulse leaves a gap
        ("seconds", np.float64),  # of transmission, as stamped
        ("interval", np.float64),  # between pulses
        ("delay", np.float64),  # of its first sample
        ("setting", np.int64),  # a code for the chirp and the sampling rate
        ("valid", bool),
        ("start", np.int64),  # of its samples in the file
        ("bytes", np.int32),
        ("samples", np.int32),
        ("mode", np.int16),
        ("gain", np.float32),  # to multiply it by
    ]
)


def pulse_table(**columns: Any) -> np.ndarray:
    """Make an array of `PULSE` records from its columns. Those left out are zero."""
    pulses = np.zeros(np.shape(columns["number"]), PULSE)
    for name, values in columns.items():
        pulses[name] = values
    return pulses


def pulse_counter(*candidates: np.ndarray) -> np.ndarray:
    """Choose the first of these fields that rises from record to record, or else count the records."""
    rising = (found for found in candidates if 2 * np.count_nonzero(np.diff(found) > 0) >= found.size - 1)
    return next(rising, np.arange(candidates[0].size))


def damaged_records(values: np.ndarray) -> np.ndarray:
    """Which records differ from their two neighbours, while those agree. That is damage, not a change."""
    if values.size < 3:
        return np.zeros(values.size, bool)
    padded = np.concatenate([values[2:3], values, values[-3:-2]])
    return (padded[:-2] == padded[2:]) & (values != padded[2:])


def rising(times: np.ndarray) -> np.ndarray:
    """Which records follow each other in time. One whose time is damaged stands out from its neighbours."""
    if times.size < 3:
        return np.ones(times.size, bool)
    padded = np.pad(times, 2, "reflect", reflect_type="odd")
    ahead = (times > padded[3:-1]) & (times > padded[4:])
    sane = np.where(ahead, -np.inf, times)
    kept = sane > np.maximum.accumulate(np.append(-np.inf, sane[:-1]))
    # At either end, only a leap can tell.
    kept[[0, -1]] &= np.abs(times[[0, -1]] - times[[1, -2]]) < _LONGEST_PAUSE
    return np.asarray(kept)


def _in_order(numbers: np.ndarray) -> np.ndarray:
    lost = numbers - np.arange(numbers.size)
    slack = np.zeros(numbers.size)
    slack[:2] = slack[-2:] = 1000  # There, a gap cannot be told from a damaged number.
    kept = np.abs(lost - scipy.ndimage.median_filter(lost, 5, mode="mirror")) <= slack
    sane = np.where(kept, numbers, np.iinfo(np.int64).min)
    return kept & (sane > np.maximum.accumulate(np.append(np.iinfo(np.int64).min, sane[:-1])))


@dataclass(frozen=True)
class PulseLines:
    """The valid pulses that were asked for. Their numbers count from the first line."""

    pulses: np.ndarray
    records: np.ndarray  # the index of each in the table that was given
    count: int

    @classmethod
    def of(
        cls, path: Location, pulses: np.ndarray, request: ReadRequest, total: int | None = None
    ) -> "PulseLines":
        """Keep the valid pulses of the lines requested. A change of chirp among them is refused.

        The lines run from the first pulse to the last, unless their numbers are among a known `total`.
        """
        records = np.flatnonzero(_in_order(pulses["number"])) if pulses.size else np.zeros(0, int)
        if not records.size:
            raise BigsarError(f"{path} holds no whole echo; if it is truncated, copy it again")
        numbers = pulses["number"][records] - (0 if total else pulses["number"][records[0]])
        if records.size < 0.8 * pulses.size - 4 or numbers[-1] > 20 * records.size + 2000:
            raise BigsarError(
                f"the pulse counts in {path} jump or restart; copy it again, or split its acquisitions"
            )
        span, pulses = request.line_span(path, total or int(numbers[-1]) + 1), pulses[records]
        pulses["number"] = numbers - span.start
        valid = (
            pulses["valid"]
            & (pulses["samples"] > 0)
            & (pulses["interval"] > 1e-5)
            & (pulses["interval"] < 0.1)
        )
        for name in ("interval", "delay", "setting", "samples"):
            valid[valid] = ~damaged_records(pulses[name][valid])
        valid &= (numbers >= span.start) & (numbers < span.stop)
        if not valid.any():
            raise BigsarError(f"{path} holds no valid echo there; check the file, and --lines")
        pulses, records = pulses[valid], records[valid]
        if (changed := np.flatnonzero(pulses["setting"] != pulses["setting"][0])).size:
            line = span.start + pulses["number"][changed[0]]
            raise BigsarError(
                f"the chirp or the sampling rate of {path} changes at line {line}; "
                f"take one part, with --lines {span.start}:{line} or --lines {line}:"
            )
        if lost := len(span) - pulses.size:
            _log.info("%s: %d of %d pulses are lost or invalid", path.name, lost, len(span))
        return cls(pulses, records, len(span))

    @property
    def prf(self) -> float:
        """The PRF at the first pulse, in Hz."""
        return 1 / float(self.pulses["interval"][0])

    def times(self, epoch: np.datetime64, resolution: float) -> np.ndarray:
        """Return every line's time, in even steps while the PRF stays.

        Stamps are cut to `resolution` seconds.
        """
        seconds, doubt = np.zeros(self.count), 0.0
        for index, part in enumerate(
            np.split(self.pulses, np.flatnonzero(np.diff(self.pulses["interval"])) + 1)
        ):
            first, interval = part["number"][0] if index else 0, part["interval"][0]
            origins = part["seconds"] - (part["number"] - first) * interval
            early = origins[:1000]
            early = early[np.abs(early - np.sort(early)[early.size // 2]) <= resolution]
            # The more evenly the stamps' rounding errors spread, the better they show the origin.
            origin, earlier_doubt, doubt = early.max(), doubt, max(resolution - np.ptp(early), 0)
            if index and (
                abs(origin - seconds[first]) <= max(doubt, earlier_doubt)
                or not -_LONGEST_FLIGHT < origin - seconds[first - 1] < _LONGEST_PAUSE
            ):
                origin, doubt = seconds[first], earlier_doubt
            seconds[first:] = origin + np.arange(self.count - first) * interval
            if index and (early_by := seconds[first - 1] + interval / 2 - origin) > 0:
                # The echoes that were in flight at the change came from pulses at the old, higher rate.
                last = min(first + math.ceil(2 * early_by / interval), self.count - 1)
                end = max(seconds[last], seconds[first - 1] + (last - first + 1) * interval / 2)
                seconds[first - 1 : last + 1] = np.linspace(seconds[first - 1], end, last - first + 2)
            jumps = np.flatnonzero(
                np.diff(scipy.ndimage.median_filter(origins, 5, mode="nearest")) > 2 * resolution + interval
            )
            if jumps.size:
                line = part["number"][jumps[0] + 1]
                _log.warning(
                    "the clock jumps at line %d but the pulse count does not; split there with --lines", line
                )
        return time_after(epoch, np.clip(seconds, -4e9, 4e9))


class PulseReader(Reader):
    """Decodes one record into each line. Its pixels span the sampling windows of all lines."""

    path: Location
    buffers = 2 * _STRIP_BYTES

    def __init__(
        self, path: Location, lines: PulseLines, decoder: Decoder, rate: float, precision: float
    ) -> None:
        """Windows that lie within `precision` seconds of the grid are on it, and others are interpolated."""
        self.path, self._decoder, pulses = path, decoder, lines.pulses
        place = (pulses["delay"] - pulses["delay"][0]) * rate
        if np.ptp(place) > _FURTHEST_MOVE:
            raise BigsarError(
                f"the sampling window of {path} moves by over {_FURTHEST_MOVE} samples; use --lines"
            )
        shifts = np.rint(place)
        self.first_sample_time = float(pulses["delay"][0] + shifts.min() / rate)
        self._fractions = np.where(np.abs(place - shifts) > precision * rate, place - shifts, 0).astype(
            np.float32
        )
        self._shifts = (shifts - shifts.min()).astype(np.int32)
        self._pulses = repack_fields(pulses[["number", "start", "bytes", "samples", "mode", "gain"]])
        self.shape = lines.count, int((self._shifts + pulses["samples"]).max())
        check_extent(path, self.shape)

    def _strips(self, lines: range, at_once: int = 1) -> list[range]:
        """The pulses of these lines, in runs that lie together in the file. `at_once` fit the buffers."""
        first, stop = np.searchsorted(self._pulses["number"], [lines.start, lines.stop]).tolist()
        longest = int(self._pulses["bytes"].max(initial=1))
        apart = (
            first
            + 1
            + np.flatnonzero(np.diff(self._pulses["start"][first:stop]) > _STRIP_BYTES // 16 + longest)
        )
        step = max(_STRIP_BYTES // (at_once * longest), 1)
        return [
            strip
            for ends in pairwise([first, *apart.tolist(), stop])
            for strip in split_range(range(*ends), step)
        ]

    def _bytes(self, strip: range) -> Bytes:
        first, last = self._pulses[[strip[0], strip[-1]]]
        start, stop = int(first["start"]), int(last["start"] + last["bytes"])
        if (data := self.path.read_range(start, stop)).size < stop - start:
            raise BigsarError(f"{self.path} has been cut short since it was opened; copy it again")
        return data

    def read_into(self, box: Box, out: np.ndarray) -> None:
        out[...] = MISSING
        self.path.each(
            lambda strip: self._read_strip(strip, box, out), self._strips(box.lines, self.path.concurrency)
        )

    def _read_strip(self, strip: range, box: Box, out: np.ndarray) -> None:
        data, first = self._bytes(strip), int(self._pulses["start"][strip[0]])

        def window(index: int) -> tuple[int, int, float]:
            return (
                int(self._shifts[index]),
                int(self._pulses["samples"][index]),
                float(self._fractions[index]),
            )

        for (shift, samples, fraction), alike in groupby(strip, window):
            pixels, indices = overlap(box.pixels, range(shift, shift + samples)), list(alike)
            columns = slice(pixels.start - box.pixels.start, pixels.stop - box.pixels.start)
            for batch in (
                split_range(range(indices[0], indices[-1] + 1), _BATCH if fraction else 1) if pixels else ()
            ):
                lines = scratch("decoded", len(batch) * samples).reshape(-1, samples)
                pulses = self._pulses[batch.start : batch.stop].tolist()
                for line, (_, start, size, _, mode, _) in zip(lines, pulses, strict=True):
                    if not self._decoder(data[start - first : start - first + size], mode, line):
                        line[:] = MISSING
                if fraction:
                    delay_lines(lines, fraction)
                for line, (number, *_, gain) in zip(lines, pulses, strict=True):
                    wanted = line[pixels.start - shift : pixels.stop - shift]
                    np.multiply(wanted, np.float32(gain), out=out[number - box.lines.start, columns])

    def identity(self, survey: SumOverBlocks) -> str:
        """A digest of the records' bytes and of how they are laid out, which needs no decoding."""
        tables = (self._pulses, self._shifts, self._fractions, np.array(getattr(self._decoder, "args", 0)))
        layout = hashlib.sha256(b"".join(table.tobytes() for table in tables)).hexdigest()
        return f"{survey(self, PulseReader._checksum):x} {layout}"

    def _checksum(self, box: Box) -> int:
        if box.pixels.start:  # The first block of each row answers for all.
            return 0
        return sum(
            crc_term((strip.start,), checksum(self._bytes(strip))) for strip in self._strips(box.lines)
        )
