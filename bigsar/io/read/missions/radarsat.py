"""RADARSAT-1 raw CEOS products. The radar's settings are in each record's auxiliary bytes."""

import numpy as np
import scipy
import xarray as xr

from bigsar.arrays import Complex, Real
from bigsar.errors import BigsarError
from bigsar.io.read.missions import ceos
from bigsar.io.read.missions.product import raw_product
from bigsar.io.read.missions.pulses import PulseLines, PulseReader, pulse_counter, pulse_table
from bigsar.io.read.request import ReadRequest
from bigsar.storage.location import Bytes, Location

DESCRIPTOR = 16_252
_AUX, _HEADER = 192, 242
_OSCILLATOR = 129.2683e6
# Seconds by which the instrument delays its echoes, as ASF MapReady and ISCE take it.
_DELAY = 4.04e-6
# The clock is good to this share of a pulse interval. A leap of more than this many seconds is its own fault.
_CLOCK_ERROR, _LONGEST_LOSS = 0.1, 10.0
# By ADC code: the oscillator's divisor, the chirp's rate and duration, and the bytes of a replica.
_DIVISORS = np.array([4, 7, 10, np.nan])
_CHIRPS = [(-0.72135e12, 41.75e-6), (-0.41619e12, 42e-6), (-0.27931e12, 42e-6)]
_REPLICAS = np.array([2880, 1644, 1152, 0])
# By beam, from 1: how many pulses are in flight. The products do not say.
_RANKS = np.zeros(32, int)
_RANKS[1:21] = 7, 7, 8, 8, 8, 9, 9, 7, 8, 9, 8, 10, 10, 11, 11, 8, 8, 9, 9, 9
_VALUES = (2 * ((np.arange(256) + 8) % 16 - 8) + 1).astype(np.float32)


def open_radarsat(path: Location, leader: ceos.Leader, request: ReadRequest) -> xr.Dataset:
    records = ceos.signal_records(path, _HEADER)

    def bits(first: int, last: int) -> np.ndarray:
        """Counted from 1, as the specification does."""
        start, stop = (first - 1) // 8, -(-last // 8)
        return records.field(_AUX + start, stop - start) >> (8 * stop - last) & (1 << last - first + 1) - 1

    if 2 * np.count_nonzero(bits(177, 178)) > records.starts.size:
        raise BigsarError(
            f"{path} is a ScanSAR product, which comes in bursts; bigsar focuses only single beams"
        )
    adc, attenuation = bits(179, 180), bits(395, 400)
    tick = 6 * _DIVISORS[adc] / _OSCILLATOR
    interval, rank = (bits(201, 213) + 2) * tick, _RANKS[bits(156, 160)]
    replica = bits(394, 394) * _REPLICAS[adc]
    room = (records.lengths - _HEADER - replica) // 2
    # Records are padded to whole frames, and their pixel count may include the replica.
    window = np.where(bits(233, 244) > 0, 6 * (bits(233, 244) + 1), room)
    stated = np.where(records.field(24, 4) > 0, records.field(24, 4), room)
    samples = np.minimum(np.minimum(room, window), stated)
    epoch, seconds = ceos.stamps(records)
    clock = 86_400 * bits(345, 355) + bits(356, 372) + bits(373, 382) / 1e3 + bits(383, 392) / 1e6
    pulses = pulse_table(
        number=_with_lost_lines(pulse_counter(records.field(12, 4)), clock, interval),
        seconds=seconds - rank * interval,
        interval=interval,
        delay=rank * interval + (bits(217, 228) + 5) * tick,
        setting=adc,
        valid=adc < 3,
        start=records.starts + _HEADER + replica,
        bytes=2 * samples,
        samples=samples,
        gain=10 ** (np.where(attenuation > 31, attenuation - 24, attenuation) / 20),
    )
    lines = PulseLines.of(path, pulses, request)
    first = lines.records[0]
    rate = float(6 / tick[first])
    reader = PulseReader(path, lines, _decode, rate, 0.01 / rate)
    attrs = {
        "mission": "RADARSAT-1",
        "polarization": "HH",
        "carrier_frequency": 5.3e9,
        "prf": lines.prf,
        "range_sampling_rate": rate,
        "chirp_rate": _CHIRPS[adc[first]][0],
        "pulse_duration": _CHIRPS[adc[first]][1],
        "range_delay": _DELAY,
        "antenna_length": 15.0,
    } | ({"first_sample_time": reader.first_sample_time} if rank[first] else {})
    return raw_product(reader, lines.times(epoch, 1e-3), attrs, leader.orbit(), request)


def _with_lost_lines(numbers: np.ndarray, clock: Real, interval: Real) -> np.ndarray:
    """Some ground stations number the lines that they have. Then only the radar's clock shows a lost one.

    A step counts if it is a whole number of pulses, and the records on both sides keep time.
    """
    with np.errstate(invalid="ignore"):
        extra = np.diff(clock) / interval[:-1] - np.diff(numbers)
        whole = np.abs(extra - np.rint(extra)) < _CLOCK_ERROR
    if 2 * np.count_nonzero(whole & (np.rint(extra) == 0)) < extra.size:  # This clock does not run.
        return numbers
    lost = np.concatenate([[0], np.cumsum(np.where(whole, np.rint(extra), 0))])
    # A damaged time leaps away and back again, and so differs from both of its neighbours.
    steps = np.diff(scipy.ndimage.median_filter(lost, 3, mode="nearest"))
    steps[(steps < 0) | (steps * interval[:-1] > _LONGEST_LOSS)] = 0
    return numbers + np.concatenate([[0], np.cumsum(steps)]).astype(int)


def _decode(data: Bytes, mode: int, line: Complex) -> bool:
    """Decode 4-bit samples. A record of zeros is a lost pulse, as a ground station fills it."""
    np.take(_VALUES, data, out=line.view(np.float32), mode="wrap")
    return bool(data.any())
