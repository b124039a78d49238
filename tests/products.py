"""Writers of missions' raw products, from their specifications. They use nothing from bigsar."""

import struct
from dataclasses import dataclass, replace
from itertools import pairwise

import h5py
import numpy as np
from scipy.ndimage import binary_dilation

from tests.radars import C

CLOCK = 37.53472224e6
HUFFMAN = [
    "0 10 110 111",
    "0 10 110 1110 1111",
    "0 10 110 1110 11110 111110 111111",
    "00 01 10 110 1110 11110 111110 1111110 11111110 11111111",
    "00 010 011 100 101 1100 1101 1110 11110 111110 11111100 11111101 "
    "111111100 111111101 111111110 111111111",
]
EARTH, SPIN, GRAVITY = 6_378_137.0, 7.292115e-5, 3.986004418e14


@dataclass(frozen=True)
class Pulse:
    number: int
    samples: np.ndarray  # odd integers from −15 to 15
    shift: int = 0  # of its window, in steps that suit the format
    gain_db: int = 0  # to multiply it by
    slower: int = 0  # steps of its pulse interval
    flagged: bool = False


def pulses_of(samples):
    return [Pulse(number, line) for number, line in enumerate(samples)]


def changed(pulses, start, **fields):
    return [replace(pulse, **fields) if pulse.number >= start else pulse for pulse in pulses]


def inertial_state(seconds, height=700e3):
    """A circular polar orbit that crosses the equator northwards at time zero."""
    radius = EARTH + height
    rate = (GRAVITY / radius**3) ** 0.5
    cosine, sine = np.cos(rate * seconds), np.sin(rate * seconds)
    return radius * np.array([cosine, 0, sine]), radius * rate * np.array([-sine, 0, cosine])


def fixed_state(seconds, height=700e3):
    position, velocity = inertial_state(seconds, height)
    cosine, sine = np.cos(SPIN * seconds), np.sin(SPIN * seconds)
    turn = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    return turn @ position, turn @ (velocity - np.cross([0, 0, SPIN], position))


def user_data(line, mode, rates=None, thresholds=None):
    """Integers as they are, which is what threshold index 0 means. `rates` and `thresholds` go by block."""
    bits = ""
    for stream, part in enumerate((line.real[::2], line.real[1::2], line.imag[::2], line.imag[1::2])):
        for block, first in enumerate(range(0, part.size, 128)):
            rate = 4 if rates is None else rates[block]
            if stream == 0 and mode >= 12:
                bits += f"{rate:03b}"
            if stream == 2 and mode:
                bits += f"{0 if thresholds is None else thresholds[block]:08b}"
            width = (mode or 10) - 1
            codes = HUFFMAN[rate].split() if mode >= 12 else [f"{k:0{width}b}" for k in range(2**width)]
            values = part[first : first + 128].astype(int).tolist()
            bits += "".join(["01"[v < 0] + codes[min(abs(v), len(codes) - 1)] for v in values])
        bits += "0" * (-len(bits) % 16)
    bits += "0" * (-len(bits) % 32)
    return int(bits, 2).to_bytes(len(bits) // 8)


S1_START, S1_INTERVAL, S1_STEP = 1_276_273_467, 19_499, 9


def sentinel1(pulses, receive="V", ecc=1, modes=(12, 0, 5), swaths=(0,), calibration=()):
    """A step of the window is 16 samples. A lost pulse with an even number becomes a calibration packet.

    `calibration` lists signal types and their samples, which come before the two packets of noise.
    """
    by_number, packets, seconds = {pulse.number: pulse for pulse in pulses}, [], 0.0
    interval = S1_INTERVAL
    for number in range(-2 - len(calibration), pulses[-1].number + 1):
        pulse, kind = by_number.get(number), 0
        if pulse is None:
            pulse, kind = replace(pulses[0], samples=pulses[0].samples[:32]), 1 if number < 0 else 8
            if number < -2:
                kind, pulse = calibration[number + 2][0], Pulse(number, calibration[number + 2][1])
        else:
            interval = S1_INTERVAL + 500 * pulse.slower
        stamp, seconds = round((seconds - 1.4387e-6) * 2**16 - 0.5), seconds + interval / CLOCK
        if kind == 8 and number > 0 and number % 2:
            continue
        mode, word = 0 if number < -2 else modes[number % len(modes)], len(packets) % 64
        data = user_data(pulse.samples, mode)
        position, velocity = fixed_state(len(packets) // 64)
        state = struct.pack(">3d3fQ", *position, *velocity, S1_START + len(packets) // 64 << 24).ljust(
            128, b"\0"
        )
        head = struct.pack(
            ">HHHIH",
            0x0C1C,
            0xC000 | number % 2**14,
            len(data) + 61,
            S1_START + stamp // 2**16,
            stamp % 2**16,
        )
        head += (
            struct.pack(">IIBBIB", 0x352EF853, 7, ecc, receive == "H", 1, word + 1)
            + state[2 * word : 2 * word + 2]
        )
        head += struct.pack(
            ">IIBBBBB", len(packets), 4000 + number, mode | 128 * pulse.flagged, 31, 0, 4, 2 * pulse.gain_db
        )
        head += (
            struct.pack(">HH", 0x8000 | 22_000, 0) + (150).to_bytes(3) + bytes([10]) + interval.to_bytes(3)
        )
        head += (5271 + S1_STEP * pulse.shift).to_bytes(3) + bytes(3) + bytes([0x7C, 0, 0, 0, kind << 4])
        packets.append(
            head + struct.pack(">BHB", swaths[number // 8 % len(swaths)], pulse.samples.size // 2, 0) + data
        )
    return b"".join(packets)


def _record(codes, length, fields=()):
    record = bytearray(length)
    record[:12] = struct.pack(">I4BI", 1, *codes, length)
    for at, value in dict(fields).items():
        data = value if isinstance(value, bytes) else struct.pack(">i", value)
        record[at : at + len(data)] = data
    return bytes(record)


def leader(mission, inertial=False, channels=1, units=None):
    """State vectors a minute apart, around 600 s after 2007-01-02T00:00."""
    summary = {388: b"%4d" % channels, 396: mission.ljust(16), 476: b"  90.000", 500: b"%16.7f" % 0.2360571}
    summary |= {710: b"%16.7f" % 16, 818: b"%16.7f" % 15.5, 834: b"%16.7f" % 15.25}
    positions = {
        140: b"  112007   1   2   2%22.15E%22.15E" % (300, 60),
        268: b"%22.15E" % np.degrees(-300 * SPIN),
    }
    positions[204] = b"INERTIAL" if inertial else b"ECR"
    states = [(inertial_state if inertial else fixed_state)(60.0 * k) for k in range(-5, 6)]
    metre, speed = units or (1, 1000 if inertial else 1)
    positions[386] = b"".join(b"%22.15E" % v for p, u in states for v in (*p * metre, *u * speed)).replace(
        b"E", b"D"
    )
    return (
        _record((11, 192, 18, 18), 720)
        + _record((18, 10, 18, 20), 4096, summary)
        + _record((18, 30, 18, 20), 4680, positions)
    )


def _stamped(pulses, interval):
    seconds, last = 600.0, pulses[0]
    for pulse in pulses:
        seconds, last = seconds + (pulse.number - last.number) * interval(last), pulse
        yield pulse, {36: 2007, 40: 2, 44: int(1000 * seconds), 24: pulse.samples.size}


def radarsat(pulses, beams=1, numbered=True):
    """Fine beam 2. A step of the window is 6 samples. Unless `numbered`, only the clock shows a lost line."""
    records = [_record((63, 192, 18, 18), 16_252)]
    for pulse, fields in _stamped(pulses, lambda pulse: (4285 + 100 * pulse.slower) * 24 / 129.2683e6):
        replica, aux = pulse.number % 8 == 6, ["0"] * 400
        settings = {
            (156, 160): 17,
            (177, 178): beams - 1,
            (201, 213): 4283 + 100 * pulse.slower,
            (217, 228): 1240 + pulse.shift,
            (233, 244): pulse.samples.size // 6 - 1,
            (394, 394): replica,
            (395, 400): pulse.gain_db + 24 * (pulse.gain_db > 7),
        }
        if not numbered:
            ticks = round(1e6 * (86_399.9 + pulse.number * 4285 * 24 / 129.2683e6)) + 2**20 * (
                pulse.number == 77
            )
            parts = ticks // 86_400_000_000, ticks // 10**6 % 86_400, ticks // 1000 % 1000, ticks % 1000
            settings |= dict(zip([(345, 355), (356, 372), (373, 382), (383, 392)], parts, strict=True))
        for (first, last), value in settings.items():
            aux[first - 1 : last] = f"{value:0{last - first + 1}b}"
        echo = ((pulse.samples.astype(np.complex64).view(np.float32).astype(int) - 1) // 2 % 16).astype(
            np.uint8
        )
        fields |= {12: pulse.number + 1 if numbered else len(records), 192: int("".join(aux), 2).to_bytes(50)}
        fields[242] = b"\5" * 2880 * replica + (echo * (not pulse.flagged)).tobytes()
        records.append(_record((50, 10, 18, 20), 242 + len(fields[242]), fields))
    return b"".join(records)


def alos(pulses, scan=0, sign=-1):
    """Samples are halved to fit five bits. A step of the window is 8 samples."""
    records = [_record((50, 192, 18, 18), 720)]
    for pulse, fields in _stamped(pulses, lambda pulse: 1 / (2150.538 - 50 * pulse.slower)):
        echo = ((pulse.samples.astype(np.complex64).view(np.float32) + 31) / 2).astype(np.uint8).tobytes()
        fields |= {12: len(records), 28: 10, 56: 2_150_538 - 50_000 * pulse.slower, 60: scan, 68: 4000}
        fields |= {92: sign * pulse.gain_db, 96: int(pulse.flagged), 284: 90_000 + pulse.number, 412: echo}
        fields[116] = round(847_166 + 8 * pulse.shift * C / 32e6)
        records.append(_record((50, 10, 18, 20), 412 + len(echo) + 20, fields))
    return b"".join(records)


def _l0b(file, orbit, sender, epoch):
    """A left-looking product's groups, with these members. Returns the transmitter's."""
    product = file.create_group("science/LSAR/RRSD")
    file["science/LSAR/identification/lookDirection"] = b"Left"
    product.create_group("lowRateTelemetry/orbit").update(orbit)
    (group := product.create_group("swaths/frequencyA/txH")).update(sender)
    for times in (group["UTCtime"], product["lowRateTelemetry/orbit/time"]):
        times.attrs["units"] = f"seconds since {epoch}"
    return group


def nisar_of(path, raw, delay=57.125, leak=0):
    """Pack a simulated Dataset, whose NaNs are gaps. The transmitter leaks this many samples beyond each."""
    echo, epoch = raw["echo"].values, np.datetime64("1999-12-31T23:50", "ns")
    valid, step = np.isfinite(echo), np.nanmax(abs(echo)) / 1000
    edges = [np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2) for row in valid]
    count = max(map(len, edges))
    spans = np.array([np.pad(found, ((0, count - len(found)), (0, 0))) for found in edges], np.uint32)
    spoilt = binary_dilation(~valid, np.ones((1, 2 * leak + 1)))
    codes = np.rint(
        np.where(spoilt, 2000 * step * np.exp(1j * np.arange(len(echo)) ** 2)[:, None], echo)
        .astype(np.complex64)
        .view(np.float32)
        / step
    )

    def seconds(name):
        return (raw[name].values - epoch) / np.timedelta64(1, "s")

    def vectors(prefix):
        return np.transpose([raw[prefix + axis].values for axis in "xyz"])

    orbit = {"time": seconds("orbit_time"), "position": vectors("orbit_"), "velocity": vectors("orbit_v")}
    sender = {f"validSamplesSubSwath{k + 1}": spans[:, k] for k in range(count)} | {
        "numberOfSubSwaths": count,
        "UTCtime": seconds("azimuth_time"),
        "slantRange": raw["slant_range_time"].values * C / 2 + delay,
        "slantRangeSpacing": C / 2 / raw.attrs["range_sampling_rate"],
        "nominalAcquisitionPRF": raw.attrs["prf"],
        "centerFrequency": raw.attrs["carrier_frequency"],
        "chirpDuration": raw.attrs["pulse_duration"],
        "chirpSlope": raw.attrs["chirp_rate"],
        "rxH/BFPQLUT": (step * (np.arange(4096) - 2048)).astype(np.float32),
    }
    with h5py.File(path, "w") as file:
        samples = (codes + 2048).astype("<u2").view([("r", "<u2"), ("i", "<u2")])
        _l0b(file, orbit, sender, "1999-12-31 23:50:00").create_dataset("rxH/HH", data=samples, chunks=True)
        file["science/LSAR/identification/missionId"] = b"NISAR"
    return path


def nisar(path, pulses, dither=0.0):
    """It has no window to move, so a step marks 8 samples as invalid."""
    with h5py.File(path, "w") as file:
        states = np.array([fixed_state(60.0 * k) for k in range(-5, 6)])
        orbit = {"time": 300 + 60.0 * np.arange(11), "position": states[:, 0], "velocity": states[:, 1]}
        steps = [(b.number - a.number) / (2000 - 100 * a.slower) for a, b in pairwise(pulses)]
        width = pulses[0].samples.size
        members = {
            "UTCtime": 600 + np.cumsum([0, *steps]) + dither * np.sin(np.arange(len(pulses))) / 2000,
            "calType": [2 * pulse.flagged for pulse in pulses],
            "validSamplesSubSwath1": [(8 * pulse.shift, 2 * width) for pulse in pulses],
            "slantRange": 847_166 + 9.3685143125 * np.arange(width),
            "slantRangeSpacing": 9.3685143125,
            "nominalAcquisitionPRF": 2000.0,
            "centerFrequency": 1.27e9,
            "chirpDuration": 4e-6,
            "chirpSlope": -3.5e12,
        }
        sender = _l0b(file, orbit, members, "2007-01-02 00:00:00")
        parts = np.array([pulse.samples for pulse in pulses], np.complex64).view(np.float32)
        for receive, scale in (("H", 1), ("V", 0.25)):
            sender[f"rx{receive}/H{receive}"] = (parts + 15).astype("<u2").view([("r", "<u2"), ("i", "<u2")])
            sender[f"rx{receive}/BFPQLUT"] = scale * (np.arange(64, dtype=np.float32) - 15)
            sender[f"rx{receive}/attenuation"] = [[float(pulse.gain_db)] for pulse in pulses]
