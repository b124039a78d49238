"""ALOS PALSAR Level 1.0 CEOS products: one image file for each polarisation, and a leader."""

from functools import partial

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Complex
from bigsar.errors import BigsarError, number
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.io.read.missions import ceos
from bigsar.io.read.missions.product import raw_product
from bigsar.io.read.missions.pulses import PulseLines, PulseReader, pulse_counter, pulse_table
from bigsar.io.read.request import ReadRequest
from bigsar.storage.location import Bytes, Location

DESCRIPTOR = 720
WINDOW_PRECISION = 2.1 / LIGHT_SPEED
"""The two-way seconds to which a line's first range is known, since it is given in whole metres."""
_PREFIX = 412
_WAVELENGTH, _BIAS = 0.2360571, 15.5
# The down chirp's band is 28 of 32 MHz, or 14 of 16.
_BAND = 7 / 8


def polarisation_of(path: Location, record: bytes) -> str:
    """Take the polarisation from a name of the form IMG-HH-…, or else from the file's first record."""
    if (named := path.name.upper()[:7]) in ("IMG-HH-", "IMG-HV-", "IMG-VH-", "IMG-VV-"):
        return named[4:6]
    return "".join("HV"[any(record[at : at + 2])] for at in (52, 54))


def is_palsar(record: bytes) -> bool:
    """Whether a signal record states a pulse of PALSAR's length. RADARSAT-1 leaves that field zero."""
    return 10_000 <= int.from_bytes(record[68:72]) <= 35_000


def open_alos(path: Location, polarisation: str, leader: ceos.Leader, request: ReadRequest) -> xr.Dataset:
    records = ceos.signal_records(path, _PREFIX)
    field = records.field
    if 2 * np.count_nonzero(field(60, 4)) > records.starts.size or "ALPSRS" in path.name.upper():
        raise BigsarError(f"{path} is a ScanSAR product, which comes in bursts; bigsar focuses only stripmap")
    rate = request.params.get("range_sampling_rate") or 1e6 * (leader.value(710) or 0)
    if not rate:
        raise BigsarError(
            f"{path} needs its leader, LED-…, beside it; or give range_sampling_rate in --params"
        )
    rate = number("range_sampling_rate", rate, 1e6, 1e9)
    # With four polarisations, H and V are sent in turn.
    turns = 2 if leader.value(388, 4) == 4 else 1
    frames = pulse_counter(field(284, 4), field(12, 4))
    delay = 2 * field(116, 4) / LIGHT_SPEED
    samples = np.minimum(field(24, 4), (records.lengths - _PREFIX) // 2 - np.minimum(field(28, 4), 10**6))
    gain_db = np.clip(field(92, 4).astype(np.int32), -100, 100)
    epoch, seconds = ceos.stamps(records)
    pulses = pulse_table(
        number=frames // (turns if frames.size > 1 and np.median(np.diff(frames)) > 1 else 1),
        seconds=seconds - delay,
        interval=turns * 1000 / np.maximum(field(56, 4), 1),
        delay=delay,
        setting=field(68, 4),
        valid=(field(96, 4) == 0) & (field(68, 4) > 0),
        start=records.starts + _PREFIX,
        bytes=2 * samples,
        samples=samples,
        gain=10 ** (-gain_db / 20),
    )
    lines = PulseLines.of(path, pulses, request)
    bias = complex(*(value if 0 < (value := leader.value(at) or 0) < 31 else _BIAS for at in (818, 834)))
    read = partial(PulseReader, path, lines, partial(_decode, bias), rate, WINDOW_PRECISION)
    if _is_attenuation(read(), lines):
        lines.pulses["gain"] **= -1
    reader = read()
    duration = int(lines.pulses["setting"][0]) / 1e9
    attrs = {
        "mission": "ALOS",
        "polarization": polarisation,
        "carrier_frequency": LIGHT_SPEED / (leader.value(500) or _WAVELENGTH),
        "prf": lines.prf,
        "range_sampling_rate": rate,
        "chirp_rate": -_BAND * rate / duration,
        "pulse_duration": duration,
        "first_sample_time": reader.first_sample_time,
        "range_delay": 0.0,
        "antenna_length": 8.9,
    }
    return raw_product(reader, lines.times(epoch, 1e-3), attrs, leader.orbit(), request)


def _is_attenuation(reader: PulseReader, lines: PulseLines) -> bool:
    """No real file has confirmed the gain's sign, so the echoes on both sides of its largest step decide."""
    steps = np.diff(np.log(lines.pulses["gain"]))
    if not steps.any():
        return False
    index, powers = int(np.abs(steps).argmax()), []
    for line in lines.pulses["number"][index : index + 2]:
        powers.append(np.nansum(np.abs(reader.read(Box.at((line, 0), (1, reader.shape[1])))) ** 2))
    # With the wrong sign the step is doubled, which in power makes four times its logarithm.
    return all(powers) and bool(np.log(powers[1] / powers[0]) / steps[index] > 3)


def _decode(bias: complex, data: Bytes, mode: int, line: Complex) -> bool:
    """A lost pulse is filled with zeros, and samples have only five bits."""
    line.view(np.float32)[:] = data
    line -= np.complex64(bias)
    return 0 < int(data.max()) < 32
