"""Sentinel-1 TOPS data takes: exact echoes, as packets. It uses nothing from bigsar.

The beam is defined by angles in space, and each echo by the light's path. The platform stands still for the
length of a pulse, as in bigsar's own simulator.
"""

import struct
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import least_squares

from tests.orbits import earth_fixed
from tests.products import CLOCK, fixed_state
from tests.radars import C

WAVELENGTH, LENGTH, DELAY = C / (144 * CLOCK), 12.3, 0.434e-6
_DECIMATION = {7: 1 / 6, 8: 3 / 7, 9: 5 / 16, 10: 3 / 26, 11: 4 / 11}


@dataclass(frozen=True)
class Swath:
    """Times are in ticks of the clock."""

    name: str
    number: int
    interval: int
    rank: int
    pulse: int
    ramp: int  # the packets' code for the chirp rate
    decimation: int
    packets: int
    steering_rate: float
    band: float
    window: int
    samples: int

    @property
    def rate(self):
        return 4 * CLOCK * _DECIMATION[self.decimation]

    @property
    def near(self):
        """The two-way seconds of the first sample."""
        return (self.rank * self.interval + self.window + 40) / CLOCK - DELAY

    def narrow(self, samples, pulse=None, further=0):
        """A part of the window, `further` ticks on. A shorter `pulse` sweeps the same band."""
        pulse = pulse or self.pulse
        ramp = round(self.ramp * self.pulse / pulse)
        return replace(self, samples=samples, pulse=pulse, ramp=ramp, window=self.window + further)


IW1 = Swath("IW1", 10, 21859, 9, 1967, 1605, 8, 1409, 1.590368784, 327, 3814, 23_880)
IW2 = Swath("IW2", 11, 25857, 8, 2327, 1160, 11, 1548, 0.979863325, 313, 5297, 24_160)
IW3 = Swath("IW3", 12, 22265, 10, 2004, 1193, 9, 1410, 1.397440818, 314, 3396, 19_800)
EW1 = Swath("EW1", 20, 22777, 8, 1137, 1091, 7, 1105, 2.390895448, 233, 4573, 8_920)
SMALL_IW = tuple(swath.narrow(320, 110) for swath in (IW1, IW2, IW3))


class Flight:
    """An orbit about a moment, from which its seconds count."""

    def __init__(self, start, times, positions):
        self.start, seconds = start, (times - start) / np.timedelta64(1, "s")
        self._axes = [Chebyshev.fit(seconds, column, 7) for column in np.transpose(positions)]

    @classmethod
    def polar(cls):
        start, seconds = np.datetime64("2020-05-11T12:00:00.123456", "ns"), np.arange(-60, 100, 10)
        return cls(
            start, start + seconds.astype("timedelta64[s]"), [fixed_state(600.0 + t)[0] for t in seconds]
        )

    @classmethod
    def annotated(cls, annotation, burst=0):
        """ESA's orbit, from the first packet of one of its bursts."""
        vectors = annotation.findall(".//orbitList/orbit")
        start = np.datetime64(annotation.findall(".//burstList/burst")[burst].findtext("sensingTime"), "ns")
        times = np.array([vector.findtext("time") for vector in vectors], "datetime64[ns]")
        return cls(
            start,
            times,
            [[float(vector.findtext(f"position/{axis}")) for axis in "xyz"] for vector in vectors],
        )

    def motion(self, seconds, order=0):
        return np.array([axis.deriv(order)(seconds) for axis in self._axes]).T

    def target(self, second, slant_range, terrain=lambda *_: 0.0):
        """The ground that is closest at this time and range."""
        position, heading = self.motion(second), self.motion(second, 1) / 7500
        x, y, z = position + 5e5 * np.cross(heading, position) / np.linalg.norm(position)

        def misses(place, share):
            sight = earth_fixed(*place, share * terrain(*place)) - position
            return [np.linalg.norm(sight) - slant_range, sight @ heading]

        place = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        for share in (0, 0.5, 1):
            place = least_squares(misses, place, args=(share,), xtol=1e-15).x
        assert np.abs(misses(place, 1)).max() < 1e-5
        return Target(second, slant_range, earth_fixed(*place, terrain(*place)), place=place)


@dataclass(frozen=True)
class Target:
    second: float
    slant_range: float
    position: np.ndarray
    reflectivity: complex = 60 * np.exp(0.7j)
    place: tuple = ()  # its latitude and longitude


@dataclass(frozen=True)
class Take:
    """Whole cycles of bursts, each followed by 20 calibration packets."""

    swaths: tuple
    cycles: int = 2
    flight: Flight = field(default_factory=Flight.polar)
    moves: tuple = (0, -49, -97)  # ticks by which the window has moved in each cycle
    squint: float = 0.0  # of the beam while it is not steered, in radians
    cycle_ticks: int = 103_531_157

    def first_second(self, cycle, swath):
        """When a burst's first pulse is sent."""
        before = self.swaths[: self.swaths.index(swath)]
        ticks = sum(other.packets * other.interval + 20 * IW1.interval for other in before)
        return (cycle * self.cycle_ticks + ticks) / CLOCK

    def sent(self, cycle, swath):
        """The seconds of the pulses whose echoes a burst holds."""
        return (
            self.first_second(cycle, swath) + np.arange(swath.packets - swath.rank) * swath.interval / CLOCK
        )

    def target(self, cycle, swath, second, pixel, terrain=lambda *_: 0.0):
        """It is closest `second` after a burst's middle, and its echo starts at a pixel of the window."""
        slant_range = C / 2 * (swath.near + pixel / swath.rate)
        return self.flight.target(self.sent(cycle, swath).mean() + second, slant_range, terrain)

    def echoes(self, cycle, swath, targets):
        """The beam's sidelobes count out to its fourth nulls."""
        sent, motion = self.sent(cycle, swath), self.flight.motion
        near, echo = (
            swath.near + self._move(cycle) / CLOCK,
            np.zeros((sent.size, swath.samples), np.complex64),
        )
        steering = self.squint + np.radians(swath.steering_rate) * (sent - sent.mean())
        duration, chirp_rate = swath.pulse / CLOCK, swath.ramp * CLOCK**2 / 2**21
        for target in targets:
            if not -duration < 2 * target.slant_range / C - near < swath.samples / swath.rate:
                continue
            out = np.linalg.norm(motion(sent) - target.position, axis=1)
            delay = 2 * out / C
            for _ in range(3):
                delay = (out + np.linalg.norm(motion(sent + delay) - target.position, axis=1)) / C
            sight, heading = target.position - motion(sent + delay / 2), motion(sent + delay / 2, 1)
            sine = np.vecdot(sight, heading) / np.linalg.norm(sight, axis=1) / np.linalg.norm(heading, axis=1)
            lobes = LENGTH * (sine - np.sin(steering)) / WAVELENGTH
            gain = (np.sinc(lobes) * np.sinc(LENGTH / 14 * (sine - self.squint) / WAVELENGTH)) ** 2
            values = target.reflectivity * gain * np.exp(-2j * np.pi * C / WAVELENGTH * delay)
            for line in np.flatnonzero(np.abs(lobes) < 4):
                ends = np.ceil((delay[line] + np.array([0, duration]) - near) * swath.rate)
                pixels = np.arange(*ends.clip(0, swath.samples).astype(int))
                lag = near + pixels / swath.rate - delay[line] - duration / 2
                echo[line, pixels] += values[line] * np.exp(1j * np.pi * chirp_rate * lag**2)
        return echo

    def _move(self, cycle):
        return self.moves[min(cycle, len(self.moves) - 1)]

    def packets(self, targets=(), receive="V", payloads=None, calibration=True):
        """Yield the bytes of each packet, after its cycle, its swath's name and its place in the burst.

        `payloads(cycle, swath)` may give the BAQ mode and the user data of the ground echoes.
        """
        count = 0
        for cycle in range(self.cycles):
            for swath in self.swaths:
                mode, data = (
                    payloads(cycle, swath) if payloads else (0, bypass(self.echoes(cycle, swath, targets)))
                )
                # What comes in before the first echo is interference here, which must not reach the image.
                [loud], [short] = (
                    bypass(np.full((1, swath.samples), 300 + 0j)),
                    bypass(np.zeros((1, 64), complex)),
                )
                second = self.first_second(cycle, swath)
                for place in range(swath.packets + 20):
                    own, kind, body = swath, 0, (0, loud) if place < swath.rank else None
                    if place >= swath.packets:
                        own = replace(swath, interval=IW1.interval, samples=64, number=swath.number + 50)
                        kind, body = 8 + place % 5, (0, short)
                    if calibration or not kind:
                        body = body or (mode, data[place - swath.rank])
                        yield (
                            (cycle, swath.name, place),
                            self._packet(own, cycle, second, count, kind, receive, *body),
                        )
                    second, count = second + own.interval / CLOCK, count + 1

    def _packet(self, swath, cycle, second, count, kind, receive, mode, data):
        whole, part = divmod(
            (self.flight.start - np.datetime64("1980-01-06", "ns")).astype(int) + 18 * 10**9, 10**9
        )
        stamp, word = (
            (int(whole) << 16) + int(np.floor((part / 1e9 + second - 1.4387e-6) * 2**16)),
            count % 64,
        )
        state = self._state(int(whole), part / 1e9, count // 1024) if word < 22 else bytes(128)
        head = struct.pack(">HHH", 0x0C1C, 0xC000 | count % 2**14, len(data) + 61) + stamp.to_bytes(6)
        head += struct.pack(
            ">IIBBIB", 0x352EF853, 7, 8 if swath.name[0] == "I" else 32, receive == "H", 1, word + 1
        )
        head += state[2 * word : 2 * word + 2] + struct.pack(
            ">IIBBBBB", count, count, mode, 31, 0, swath.decimation, 0
        )
        head += struct.pack(">HH", 0x8000 | swath.ramp, 0) + swath.pulse.to_bytes(3) + bytes([swath.rank])
        head += (
            swath.interval.to_bytes(3)
            + (swath.window + self._move(cycle)).to_bytes(3)
            + bytes([0, 0, 0, 0x7C])
        )
        return (
            head
            + struct.pack(">HBBBHB", count % 1024, 0, kind << 4, swath.number, swath.samples // 2, 0)
            + data
        )

    def _state(self, whole, part, index, known={}):  # noqa: B006
        """One for every 1024 packets, at a whole second that lies near them."""
        second = round(
            index * 1024 * self.cycle_ticks / CLOCK / sum(swath.packets + 20 for swath in self.swaths)
        )
        if (key := (self.flight, second)) not in known:
            position, velocity = (self.flight.motion(second - part, order) for order in (0, 1))
            known[key] = struct.pack(">3d3fQ", *position, *velocity, whole + second << 24)
        return known[key]


def bypass(echo):
    """The user data of each line, as signs and nine bits of magnitude."""
    parts = np.rint(
        np.stack([echo.real[:, ::2], echo.real[:, 1::2], echo.imag[:, ::2], echo.imag[:, 1::2]], axis=1)
    )
    assert np.abs(parts).max() < 512
    lines = []
    for streams in (np.abs(parts) + 512 * (parts < 0)).astype(">u2"):
        bits = np.unpackbits(streams.view(np.uint8).reshape(4, -1, 2), axis=-1)[..., 6:].reshape(4, -1)
        lines.append(np.packbits(np.pad(bits, ((0, 0), (0, -bits.shape[1] % 16)))).tobytes())
    return lines


def write_product(folder, keep=lambda *_: True, **polarisations):
    """A SAFE folder with a file of packets for each polarisation. `keep` chooses them by their place."""
    folder.mkdir(exist_ok=True)
    for name, packets in polarisations.items():
        with (folder / f"s1a-iw-raw-s-{name}.dat").open("wb") as file:
            file.writelines(data for place, data in packets if keep(*place))
    return folder


def response(image, take, swath, target):
    """How a target came out in an image, measured with nothing that the image records but its times.

    Returns its errors in metres along the track and in range and in degrees, its widths over the theory's,
    and its peak and its energy in dB.
    """
    flight, delay = take.flight, 2 * target.slant_range / C
    seconds = (image["azimuth_time"].values - flight.start) / np.timedelta64(1, "s") - (
        target.second - delay / 2
    )
    delays = image["slant_range_time"].values - delay
    line, pixel = np.abs(seconds).argmin(), np.abs(delays).argmin()
    lines, pixels = slice(max(line - 24, 0), line + 25), slice(pixel - 32, pixel + 33)
    chip, seconds, delays = image["image"][lines, pixels].values, seconds[lines], delays[pixels]

    sight, velocity = flight.motion(target.second) - target.position, flight.motion(target.second, 1)
    squared_speed = velocity @ velocity + sight @ flight.motion(target.second, 2)
    fm_rate = -2 * squared_speed / (WAVELENGTH * target.slant_range)
    sweep = 2 * np.linalg.norm(velocity) * np.radians(swath.steering_rate) / WAVELENGTH
    alpha, unsteered = 1 - sweep / fm_rate, 2 * np.linalg.norm(velocity) * take.squint / WAVELENGTH
    middles = np.array([take.sent(cycle, swath).mean() for cycle in range(take.cycles)])
    own = middles[
        np.abs(
            middles[:, None]
            - image["burst_time"]
            .sel(burst_number=image["burst"][lines])
            .pipe(lambda times: (times.values - flight.start) / np.timedelta64(1, "s"))
        ).argmin(axis=0)
    ]
    centroid = (unsteered + sweep * (target.second - delay / 2 - own)) / alpha
    chip = chip * np.exp(-2j * np.pi * seconds * (centroid + sweep / alpha * seconds / 2))[:, None]

    def weights(places, known):
        distance = (places[:, None] - known) / (known[1] - known[0])
        return np.sinc(distance) * np.cos(np.pi / 2 * np.clip(distance / (known.size // 2), -1, 1)) ** 2

    fine, zero = np.arange(-4, 4, 1 / 1024), np.zeros(1)
    along, across = fine * np.diff(seconds).mean(), fine * np.diff(delays).mean()
    cuts = (
        np.abs(weights(along, seconds) @ chip @ weights(zero, delays)[0]),
        np.abs(weights(across, delays) @ (weights(zero, seconds)[0] @ chip)),
    )
    value = weights(zero, seconds)[0] @ chip @ weights(zero, delays)[0]
    # In azimuth the theory is a band of the sinc² beam, and in range a flat one.
    offsets = np.linspace(-0.5, 0.5, 201) * swath.band
    beam = np.sinc(alpha * offsets * LENGTH / (2 * np.linalg.norm(velocity))) ** 2
    theories = (
        np.cos(2 * np.pi * np.outer(along, offsets)) @ beam,
        np.sinc(across * swath.ramp * swath.pulse * CLOCK / 2**21),
    )
    widths = [np.count_nonzero(cut**2 > cut.max() ** 2 / 2) for cut in (*cuts, *theories)]
    return {
        "along": along[cuts[0].argmax()] * squared_speed / np.linalg.norm(velocity),
        "across": across[cuts[1].argmax()] * C / 2,
        "phase": np.angle(
            value / target.reflectivity * np.exp(2j * np.pi * C / WAVELENGTH * delay), deg=True
        ),
        "azimuth_width": widths[0] / widths[2],
        "range_width": widths[1] / widths[3],
        "peak": 20 * np.log10(abs(value / target.reflectivity)),
        "energy": 10 * np.log10(np.square(np.abs(chip / target.reflectivity)).sum()),
    }
