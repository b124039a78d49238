"""Sentinel-1 Level 0: space packets, as S1-IF-ASD-PL-0007 defines them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.times import time_after
from bigsar.io.read.missions import baq
from bigsar.io.read.missions.product import indexed, raw_product
from bigsar.io.read.missions.pulses import (
    PulseLines,
    PulseReader,
    damaged_records,
    pulse_counter,
    pulse_table,
)
from bigsar.io.read.missions.records import Framing, Records, find_records
from bigsar.io.read.missions.sentinel1_delay import PATHS, CalibrationPulse, internal_delay
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.storage.location import Location

_HEADER = 68
_FRAMING = Framing(bytes.fromhex("352ef853"), 12, _HEADER, 65_542, lambda head: int.from_bytes(head[4:6]) + 7)

_CLOCK = 37.53472224e6
# By decimation code: the sampling rate over four times the clock's.
_DECIMATION = np.zeros(256)
_DECIMATION[:12] = 3 / 4, 2 / 3, 0, 5 / 9, 4 / 9, 3 / 8, 1 / 3, 1 / 6, 3 / 7, 5 / 16, 3 / 26, 4 / 11
# The decimation filter's first output is dropped, for this many ticks of the clock.
_TRANSIENT = 40
_MOST_CALIBRATIONS = 16
_OTHER_MODES = {8: "IW (TOPS)", 45: "IW (TOPS)", 32: "EW (TOPS)", 44: "EW (TOPS)", 9: "wave", 46: "wave"}
_GPS_EPOCH = np.datetime64("1980-01-06", "ns")
# GPS time was 16 s ahead of UTC at launch, and one more from each of these days.
_LEAPS = np.array(["2015-07-01", "2017-01-01"], "datetime64[ns]")
# Position, velocity and time come one word a packet.
_STATE = np.dtype([("position", ">f8", 3), ("velocity", ">f4", 3), ("time", ">u8")])
_STATE_WORDS = _STATE.itemsize // 2


def read_sentinel1(entry: Entry, request: ReadRequest) -> xr.Dataset | None:
    """Open a file of packets, or a SAFE folder of them, which its manifest may stand for."""
    if entry.is_file and entry.path.name.lower() == "manifest.safe":
        entry = Entry(entry.path.parent)
    heads = {entry.path: entry.head} if entry.is_file else entry.heads
    files = [file for file, head in heads.items() if _FRAMING.begins(head)]
    return indexed(entry.path, _open_packets, entry.path, files, request) if files else None


def _open_packets(source: Location, files: list[Location], request: ReadRequest) -> xr.Dataset:
    held: dict[str, list[Location]] = {}
    for file in files:  # Each holds one polarisation, unless it came straight from the downlink.
        first = find_records(file, _FRAMING, stop=4_000_000)
        for name in np.unique(_polarisations(first)[~damaged_records(first.field(21))]):
            held.setdefault(str(name), []).append(file)
    if not held:
        raise BigsarError(f"{source} holds no whole packet; if it is truncated, copy it again")
    polarisation = request.polarisation(source, held)
    path, *others = held[polarisation]
    if others:
        raise BigsarError(
            f"{source} has several files of {polarisation} packets; name one, such as {path.name}"
        )
    packets = find_records(path, _FRAMING)
    packets = packets.where(_polarisations(packets) == polarisation)
    echoes = packets.where(packets.field(63) >> 4 == 0)
    if not echoes.starts.size:
        raise BigsarError(
            f"{path} holds only noise or calibration packets, and no echoes; give the whole product"
        )
    _check_stripmap(path, echoes)

    field, epoch = echoes.field, _utc_epoch(echoes)
    interval, mode = field(50, 3) / _CLOCK, field(37) & 31
    in_flight = (field(49) & 31) * interval
    stamps = field(6, 6) / 2**16
    rate = 4 * _CLOCK * _DECIMATION[field(40)]
    pulses = pulse_table(
        number=pulse_counter(
            field(33, 4), np.rint((stamps - stamps[0]) / max(np.median(interval), 1e-5)), field(29, 4)
        ),
        seconds=stamps - np.floor(np.median(stamps)) + 2.0**-17 - in_flight,
        interval=interval,
        delay=in_flight + (field(53, 3) + _TRANSIENT) / _CLOCK,
        setting=field(40) << 40 | field(42, 2) << 24 | field(46, 3),
        valid=(field(37) < 128) & np.isin(mode, list(baq.TABLE_OF_MODE)) & (rate > 0),
        start=echoes.starts + _HEADER,
        bytes=echoes.lengths - _HEADER,
        # No code is shorter than two bits.
        samples=np.where(field(65, 2) <= echoes.lengths - _HEADER, 2 * field(65, 2), 0),
        mode=mode,
        gain=10 ** (0.5 * field(41) / 20),
    )
    lines = PulseLines.of(path, pulses, request)
    first = lines.records[0]
    reader = PulseReader(path, lines, baq.decode, rate[first], 0.01 / _CLOCK)
    attrs = {
        "mission": "Sentinel-1",
        "polarization": polarisation,
        "carrier_frequency": 144 * _CLOCK,
        "prf": lines.prf,
        "range_sampling_rate": float(rate[first]),
        "chirp_rate": float(_chirp_rate(echoes)[first]),
        "pulse_duration": float(field(46, 3)[first] / _CLOCK),
        "first_sample_time": reader.first_sample_time,
        "range_delay": internal_delay(_calibration_pulses(path, packets, field(46, 3)[first])),
        "antenna_length": 12.3,
    }
    times = lines.times(epoch + np.timedelta64(int(np.median(stamps)), "s"), 2.0**-17)
    return raw_product(reader, times, attrs, _orbit(packets, epoch), request)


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


def _check_stripmap(path: Location, echoes: Records) -> None:
    mode = _OTHER_MODES.get(int(np.bincount(echoes.field(20)).argmax()))
    # Another swath, or a beam that is steered along the track.
    for values in (echoes.field(64), echoes.field(60, 2) & 0x3FF):
        if np.bincount(values).max() < 0.9 * values.size - 2:
            mode = mode or "TOPS"
    if mode:
        raise BigsarError(
            f"{path} is in {mode} mode, which comes in bursts; bigsar focuses only stripmap, S1 to S6"
        )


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
