"""Sentinel-1 Level 0: space packets, as S1-IF-ASD-PL-0007 defines them."""

import re
from collections.abc import Iterable, Iterator
from functools import cache, partial

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.dataset.parts import in_order
from bigsar.dataset.tops import BurstTiming
from bigsar.errors import BigsarError
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.times import time_after
from bigsar.io.read.missions import baq
from bigsar.io.read.missions.product import indexed, near, raw_product
from bigsar.io.read.missions.pulses import (
    PulseLines,
    PulseReader,
    damaged_records,
    pulse_counter,
    pulse_table,
    rising,
)
from bigsar.io.read.missions.records import Framing, Records, find_records
from bigsar.io.read.missions.sentinel1_bursts import SLC_GRIDS, STAMP, SUB_SWATHS, find_bursts
from bigsar.io.read.missions.sentinel1_delay import PATHS, CalibrationPulse, internal_delay
from bigsar.io.read.request import Entry, Product, ReadRequest
from bigsar.storage.location import Location

_HEADER = 68
_FRAMING = Framing(bytes.fromhex("352ef853"), 12, _HEADER, 65_542, lambda head: int.from_bytes(head[4:6]) + 7)

_CLOCK = 37.53472224e6
# By decimation code: the sampling rate over four times the clock's.
_DECIMATION = np.zeros(256)
_DECIMATION[:12] = 3 / 4, 2 / 3, 0, 5 / 9, 4 / 9, 3 / 8, 1 / 3, 1 / 6, 3 / 7, 5 / 16, 3 / 26, 4 / 11
# The decimation filter's first output is dropped, for this many ticks of the clock.
_TRANSIENT = 40
# A packet is stamped this long before its own pulse is sent.
_STAMP_LEAD = np.timedelta64(1439, "ns")
_NOISE = 1  # The signal type. That of echoes is 0, and the higher ones are of calibration.
_MOST_CALIBRATIONS = 16
# The antenna's metres along the track, and into how many elements that is divided.
_ANTENNA_LENGTH, _ELEMENTS = 12.3, 14
_OTHER_MODES = {8: "IW (TOPS)", 45: "IW (TOPS)", 32: "EW (TOPS)", 44: "EW (TOPS)", 9: "wave", 46: "wave"}
_GPS_EPOCH = np.datetime64("1980-01-06", "ns")
# GPS time was 16 s ahead of UTC at launch, and one more from each of these days.
_LEAPS = np.array(["2015-07-01", "2017-01-01"], "datetime64[ns]")
# Position, velocity and time come one word a packet.
_STATE = np.dtype([("position", ">f8", 3), ("velocity", ">f4", 3), ("time", ">u8")])
_STATE_WORDS = _STATE.itemsize // 2


def read_sentinel1(entry: Entry, request: ReadRequest) -> Product | None:
    """Open a file of packets, or a SAFE folder of them, which its manifest may stand for."""
    if entry.is_file and entry.path.name.lower() == "manifest.safe":
        entry = Entry(entry.path.parent)
    heads = {entry.path: entry.head} if entry.is_file else entry.heads
    if not (files := [file for file, head in heads.items() if _FRAMING.begins(head)]):
        return None
    source, held = entry.path, near(entry.path, _files_by_polarisation, files)
    if not held:
        raise BigsarError(f"{source} holds no whole packet; if it is truncated, copy it again")

    beside = _copolarised_beside(source, held) if entry.is_file else {}

    @cache
    def index(polarisation: str) -> tuple[Location, Records]:
        path, *others = (beside | held)[polarisation]
        if others:
            raise BigsarError(
                f"{source} has several files of {polarisation} packets; name one, such as {path.name}"
            )
        return path, indexed(path, _packets_of, path, polarisation)

    def open_part(polarisation: str, swath: int | None) -> xr.Dataset:
        return near(source, _open_packets, *index(polarisation), polarisation, swath, request)

    # All polarisations have the same sub-swaths, so the file that is asked for can tell which.
    asked = [name for name in held if name in (request.variable or "").upper()]
    swaths = _sub_swaths(*index(in_order(asked or held)[0]))
    parts, others = (
        {
            f"{SUB_SWATHS[swath].name}/{name}" if swath else name: partial(open_part, name, swath)
            for swath in swaths
            for name in polarisations
        }
        for polarisations in (held, beside)
    )
    return Product(parts, beside=others)


def _copolarised_beside(file: Location, held: Iterable[str]) -> dict[str, list[Location]]:
    """In a SAFE folder, the names of the files differ only in their polarisation."""
    names = {
        2 * own[0]: re.sub(f"(?<=-){own.lower()}(?=[-.])", 2 * own[0].lower(), file.name) for own in held
    }
    found = {polarisation: file.parent / name for polarisation, name in names.items() if name != file.name}
    return {polarisation: [other] for polarisation, other in found.items() if other.is_visible()}


def _files_by_polarisation(files: list[Location]) -> dict[str, list[Location]]:
    held: dict[str, list[Location]] = {}
    for file in files:  # Each holds one polarisation, unless it came straight from the downlink.
        first = find_records(file, _FRAMING, stop=4_000_000)
        # Some calibration pulses are sent in the other polarisation, so they count only if they are all.
        measuring = first.field(63) >> 4 <= _NOISE
        first = first.where(measuring | ~measuring.any())
        for name in np.unique(_polarisations(first)[~damaged_records(first.field(21))]):
            held.setdefault(str(name), []).append(file)
    return held


def _packets_of(path: Location, polarisation: str) -> Records:
    """Its echoes, and all else that came through its receiver, whichever transmitter that names."""
    packets = find_records(path, _FRAMING)
    own = _polarisations(packets) == polarisation
    return packets.where(own | (~_is_echo(packets) & (packets.field(21) & 1 == (polarisation[1] == "H"))))


def _is_echo(packets: Records) -> np.ndarray:
    """A noise packet can carry the swath number of an echo, so only the signal type tells."""
    return np.asarray(packets.field(63) >> 4 == 0)


def _sub_swaths(path: Location, packets: Records) -> list[int] | list[None]:
    """The swath numbers of TOPS echoes, or a lone None for stripmap. Any other mode is refused."""
    echoes = packets.where(_is_echo(packets))
    if not echoes.starts.size:
        raise BigsarError(
            f"{path} holds only noise or calibration packets, and no echoes; give the whole product"
        )
    mode, numbers = _OTHER_MODES.get(int(np.bincount(echoes.field(20)).argmax())), echoes.field(64)
    if mode == "wave":
        raise BigsarError(f"{path} is in wave mode; bigsar focuses stripmap, IW and EW")
    known = numbers[np.isin(numbers, list(SUB_SWATHS)) & ~damaged_records(numbers)]
    if known.size > numbers.size / 2:
        return np.unique(known).tolist()
    # Another swath, or a beam that is steered along the track.
    varies = any(np.bincount(at).max() < 0.9 * at.size - 2 for at in (numbers, echoes.field(60, 2) & 0x3FF))
    if mode or varies:
        raise BigsarError(
            f"{path} is in {mode or 'a TOPS'} mode, but its swath numbers are not those of IW or EW, "
            "so its steering is unknown; check the file"
        )
    return [None]


def _open_packets(
    path: Location, packets: Records, polarisation: str, swath: int | None, request: ReadRequest
) -> xr.Dataset:
    """Open stripmap echoes, or with a `swath` number the bursts of one sub-swath."""
    echoes, epoch = packets.where(_is_echo(packets)), _utc_epoch(packets)
    second = int(np.median(packets.field(6, 4)))
    start, facts, attrs = epoch + np.timedelta64(second, "s") + _STAMP_LEAD, SUB_SWATHS.get(swath or 0), {}
    if facts:
        echoes, pulses, timing = _bursts(path, packets, swath or 0, second)
        lines = PulseLines.of(path, pulses, request, timing.seconds.size)
        timing = BurstTiming(*(values[request.lines or slice(None)] for values in timing))
        coordinates = timing.coordinates(start)
        times, (line_interval, decimation) = coordinates["azimuth_time"].values, SLC_GRIDS[facts.name[:2]]
        attrs = {
            "swath": facts.name,
            "steering_rate": facts.steering_rate,
            "doppler_bandwidth": facts.doppler_bandwidth,
            "element_length": _ANTENNA_LENGTH / _ELEMENTS,
            "image_line_rate": 1 / line_interval,
            "image_sampling_rate": float(4 * _CLOCK * _DECIMATION[decimation]),
        }
    else:
        lines = PulseLines.of(path, _pulses(echoes, second), request)
        times, coordinates = lines.times(start, STAMP), {}

    first = echoes.where(lines.records[:1])
    rate, length = float(4 * _CLOCK * _DECIMATION[first.field(40)[0]]), int(first.field(46, 3)[0])
    reader = PulseReader(path, lines, baq.decode, rate, 0.01 / _CLOCK)
    reader.whole_lines = bool(facts)
    attrs |= {
        "mission": "Sentinel-1",
        "polarization": polarisation,
        "carrier_frequency": 144 * _CLOCK,
        "prf": lines.prf,
        "range_sampling_rate": rate,
        "chirp_rate": float(_chirp_rate(first)[0]),
        "pulse_duration": length / _CLOCK,
        "first_sample_time": reader.first_sample_time,
        "range_delay": internal_delay(_calibration_pulses(path, packets, length)),
        "antenna_length": _ANTENNA_LENGTH,
    }
    return raw_product(reader, times, attrs, _orbit(packets, epoch), request, coordinates)


def _stamps(packets: Records, second: int) -> Real:
    return (packets.field(6, 6) - (second << 16)) * STAMP


def _pulses(echoes: Records, second: int) -> np.ndarray:
    """The table of these packets' pulses, whose times count from a GPS `second`."""
    field, stamps = echoes.field, _stamps(echoes, second)
    interval, mode = field(50, 3) / _CLOCK, field(37) & 31
    in_flight = (field(49) & 31) * interval
    return pulse_table(
        number=pulse_counter(
            field(33, 4), np.rint((stamps - stamps[0]) / max(np.median(interval), 1e-5)), field(29, 4)
        ),
        seconds=stamps - in_flight,
        interval=interval,
        delay=in_flight + (field(53, 3) + _TRANSIENT) / _CLOCK,
        setting=field(40) << 40 | field(42, 2) << 24 | field(46, 3),
        valid=(field(37) < 128) & np.isin(mode, list(baq.TABLE_OF_MODE)) & (_DECIMATION[field(40)] > 0),
        start=echoes.starts + _HEADER,
        bytes=echoes.lengths - _HEADER,
        # No code is shorter than two bits.
        samples=np.where(field(65, 2) <= echoes.lengths - _HEADER, 2 * field(65, 2), 0),
        mode=mode,
        gain=10 ** (0.5 * field(41) / 20),
    )


def _bursts(
    path: Location, packets: Records, swath: int, second: int
) -> tuple[Records, np.ndarray, BurstTiming]:
    """The packets of a sub-swath's ground echoes, their pulses numbered by line, and the lines' timing."""
    packets = packets.where(rising(_stamps(packets, second)))
    echoes, facts = packets.where(_is_echo(packets) & (packets.field(64) == swath)), SUB_SWATHS[swath]
    if echoes.starts.size:
        ticks, rank = (int(np.median(values)) for values in (echoes.field(50, 3), echoes.field(49) & 31))
        interval = max(ticks / _CLOCK, 1e-5)
        lines, timing = find_bursts(_stamps(echoes, second), _stamps(packets, second), interval, rank, facts)
    if not echoes.starts.size or not timing.seconds.size:
        raise BigsarError(
            f"{path} holds no ground echo of {facts.name}; choose other sub-swaths with --swath"
        )
    pulses = _pulses(echoes := echoes.where(lines >= 0), second)
    pulses["number"] = lines[lines >= 0]
    pulses["valid"] &= echoes.field(50, 3) == ticks
    return echoes, pulses, timing


def _chirp_rate(packets: Records) -> Real:
    code = packets.field(42, 2)
    return (2 * (code >> 15) - 1) * (code & 0x7FFF) * _CLOCK**2 / 2**21


def _calibration_pulses(path: Location, packets: Records, length: int) -> Iterator[CalibrationPulse]:
    """Decode the first few packets of each calibration path, among those with a pulse of this many ticks."""
    kinds = packets.field(63) >> 4
    fits = (packets.field(46, 3) == length) & (packets.field(65, 2) <= packets.lengths - _HEADER)
    fits &= np.isin(packets.field(37), list(baq.TABLE_OF_MODE))
    for kind in PATHS:
        chosen = packets.where(np.flatnonzero(fits & (kinds == kind))[:_MOST_CALIBRATIONS])
        rate, sampling = _chirp_rate(chosen), 4 * _CLOCK * _DECIMATION[chosen.field(40)]
        for k, (at, size) in enumerate(zip(chosen.starts.tolist(), chosen.lengths.tolist(), strict=True)):
            samples = np.empty(2 * chosen.field(65, 2)[k], np.complex64)
            if baq.decode(path.read_range(at + _HEADER, at + size), int(chosen.field(37)[k]), samples):
                yield CalibrationPulse(kind, samples, sampling[k], rate[k], length / _CLOCK)


def _polarisations(packets: Records) -> np.ndarray:
    sent, received = packets.field(59) >> 6 & 1, packets.field(21) & 1
    return np.array(["HV", "HH", "VV", "VH"])[2 * sent + received]


def _utc_epoch(packets: Records) -> np.datetime64:
    """The UTC from which the packets' GPS seconds count."""
    time = _GPS_EPOCH + np.timedelta64(int(np.median(packets.field(6, 4))), "s")
    return _GPS_EPOCH - np.timedelta64(16 + np.count_nonzero(time >= _LEAPS), "s")


def _orbit(packets: Records, epoch: np.datetime64) -> Orbit | None:
    index = packets.field(26)
    runs = np.flatnonzero(index[: max(index.size - _STATE_WORDS + 1, 0)] == 1)[:, None] + np.arange(
        _STATE_WORDS
    )
    runs = runs[(index[runs] == np.arange(1, _STATE_WORDS + 1)).all(axis=1)]
    states = np.frombuffer(packets.headers[runs, 27:29].tobytes(), _STATE)
    whole, part = states["time"] >> 24 & 0xFFFFFFFF, (states["time"] & 0xFFFFFF) / 2**24
    times = time_after(epoch, part) + whole.astype("timedelta64[s]")
    with np.errstate(invalid="ignore"):
        return checked_orbit(
            times, np.hstack([states["position"], states["velocity"]]).astype(float), "right"
        )
