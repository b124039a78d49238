"""Validated radar parameters, in SI units."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.errors import BigsarError, check_keys, number
from bigsar.geometry.earth import HIGHEST, LOWEST
from bigsar.geometry.times import seconds_after
from bigsar.limits import MOST_CHANNELS

LIGHT_SPEED = 299_792_458.0

ANY_VELOCITY = 7000.0
"""It stands in while the other keys are checked, until an orbit or the echoes give the true one."""

Profile = float | tuple[tuple[float, float], ...]
"""A constant, or (slant_range_time, value) pairs: linear between them and constant beyond."""

# Magnitudes that hold every real SAR, and exclude the same values given in other units.
_LIMITS = {
    "carrier_frequency": (1e6, 1e13, "Hz, not GHz or MHz"),
    "prf": (10.0, 1e6, "Hz, not kHz"),
    "range_sampling_rate": (1e5, 1e11, "Hz, not MHz"),
    "chirp_rate": (1e7, 1e19, "Hz/s, not MHz/µs"),
    "pulse_duration": (1e-9, 1e-2, "seconds, not µs"),
    "first_sample_time": (0.0, 0.5, "two-way seconds, not ms, µs or metres"),
    "velocity": (1.0, 2e4, "m/s"),
    "doppler_centroid": (0.0, 1e6, "Hz"),
    "doppler_bandwidth": (5.0, 1e6, "Hz, not kHz or PRFs"),
    "antenna_length": (0.01, 100.0, "metres"),
    "channel_offsets": (0.0, 1e4, "metres"),
    "range_delay": (0.0, 1e-4, "two-way seconds, not µs or metres"),
    "pulse_offset": (0.0, 0.1, "seconds"),
    "steering_rate": (0.01, 1000.0, "degrees a second, from aft to fore"),
    "element_length": (0.001, 100.0, "metres"),
    "image_line_rate": (1.0, 1e6, "lines a second"),
    "image_sampling_rate": (1e5, 1e11, "Hz, not MHz"),
}
# A chirp that is this many times as wide as the sampling rate may have been dechirped on reception.
_DECHIRPED = 1.2
_SIGNED = ("chirp_rate", "doppler_centroid", "channel_offsets", "range_delay", "pulse_offset")
_PROFILES = ("velocity", "doppler_centroid")


@dataclass(frozen=True)
class Radar:
    """The keys of radar.toml, except those that are spent on opening: files, and the side of an orbit."""

    carrier_frequency: float
    prf: float
    range_sampling_rate: float
    chirp_rate: float
    pulse_duration: float
    first_sample_time: float
    velocity: Profile
    doppler_centroid: Profile
    doppler_bandwidth: float | None = None
    antenna_length: float | None = None
    start_time: str = "2000-01-01T00:00:00.000000000"
    channel_offsets: tuple[float, ...] | None = None
    height: float | None = None
    range_delay: float | None = None  # a record: `first_sample_time` is already free of it
    doppler_drift: tuple[tuple[float, float], ...] | None = None  # seconds after `start_time`, and Hz
    pulse_offset: float | None = None  # seconds by which each pulse left after its `azimuth_time`
    # For bursts, over each of which the beam is steered forward.
    steering_rate: float | None = None
    element_length: float | None = None
    image_line_rate: float | None = None
    image_sampling_rate: float | None = None

    @classmethod
    def from_mapping(cls, params: Mapping[str, Any]) -> Self:
        given = {key: value for key, value in params.items() if value is not None}
        check_keys(given, KEYS, [field.name for field in fields(cls) if field.default is MISSING])
        radar = cls(**{key: _parse(key, value) for key, value in given.items()})
        radar._check_together()
        return radar

    def to_mapping(self) -> dict[str, Any]:
        """The parameters as JSON values."""
        return {
            key: np.array(value).tolist() if isinstance(value, tuple) else value
            for key in KEYS
            if (value := getattr(self, key)) is not None
        }

    @property
    def channels(self) -> int:
        return len(self.channel_offsets or (0,))

    @property
    def line_rate(self) -> float:
        """The image's lines a second, which is the PRF of all channels together."""
        return self.channels * self.prf

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.carrier_frequency

    @property
    def bandwidth(self) -> float:
        """The chirp's bandwidth, in Hz."""
        return abs(self.chirp_rate) * self.pulse_duration

    def velocity_at(self, range_time: ArrayLike) -> Real:
        return _interpolate(self.velocity, range_time)

    def centroid_at(self, range_time: ArrayLike) -> Real:
        return _interpolate(self.doppler_centroid, range_time)

    def drift_at(self, seconds: ArrayLike) -> Real:
        """The Hz that are added to the centroid of pulses sent this long after `start_time`."""
        return _interpolate(self.doppler_drift or 0.0, seconds)

    def at(self, seconds: float) -> Self:
        """The radar with the centroid that it has at this time, and no drift."""
        return self.shifted(float(self.drift_at(seconds)))

    def shifted(self, drift: float) -> Self:
        """The radar with this many Hz added to its centroid, and no further drift."""
        centroid = self.doppler_centroid
        moved = (
            tuple((at, hz + drift) for at, hz in centroid)
            if isinstance(centroid, tuple)
            else centroid + drift
        )
        return replace(self, doppler_centroid=moved, doppler_drift=None)

    def seen_at(self, closest: ArrayLike, range_time: ArrayLike) -> Real:
        """The seconds at which the beam's centre crosses a target that is closest at `closest`."""
        seconds = closest = np.asarray(closest, dtype=np.float64)
        for _ in range(8 if self.doppler_drift else 1):
            centroid = self.centroid_at(range_time) + self.drift_at(seconds)
            seconds = np.add(closest, self.time_at_doppler(range_time, centroid))
        return seconds

    def starting_at(self, time: np.datetime64) -> Self:
        """The same radar, with its seconds counted from another `start_time`."""
        later = float(seconds_after(np.datetime64(self.start_time), time))
        drift = self.doppler_drift and tuple((at - later, hz) for at, hz in self.doppler_drift)
        return replace(self, start_time=utc(time), doppler_drift=drift)

    def squint_sine(self, range_time: ArrayLike, doppler: ArrayLike) -> Real:
        """Sine of the angle forward of broadside at which a target has this Doppler."""
        return self.wavelength * np.asarray(doppler) / (2 * self.velocity_at(range_time))

    def squint_cosine(self, range_time: ArrayLike, doppler: ArrayLike) -> Real:
        """The migration factor D: closest range over the range at this Doppler."""
        return np.sqrt(1 - self.squint_sine(range_time, doppler) ** 2)

    def time_at_doppler(self, range_time: ArrayLike, doppler: ArrayLike) -> Real:
        """Seconds after its closest approach, at two-way `range_time`, that a target has this Doppler."""
        tangent = self.squint_sine(range_time, doppler) / self.squint_cosine(range_time, doppler)
        return -np.asarray(range_time) * LIGHT_SPEED / 2 * tangent / self.velocity_at(range_time)

    def _check_together(self) -> None:
        if self.bandwidth > _DECHIRPED * self.range_sampling_rate and self.bandwidth < self.carrier_frequency:
            raise BigsarError(
                f"chirp_rate × pulse_duration is a bandwidth of {self.bandwidth:g} Hz, more than a "
                f"range_sampling_rate of {self.range_sampling_rate:g} Hz holds; check the units of all "
                "three. Dechirped (FMCW) sweeps are spotlight phase history: give them a frequency for each "
                "pixel and the antenna's track, as docs/spotlight.md shows"
            )
        if not 0.01 <= self.bandwidth / self.range_sampling_rate <= 1.001:
            raise BigsarError(
                f"chirp_rate × pulse_duration is a bandwidth of {self.bandwidth:g} Hz, which does not suit "
                f"a range_sampling_rate of {self.range_sampling_rate:g} Hz; check the units of all three"
            )
        if self.pulse_duration * self.prf > 1:
            raise BigsarError("pulse_duration is longer than 1/prf; give them in seconds and Hz")


KEYS = tuple(field.name for field in fields(Radar))


def _interpolate(profile: Profile, range_time: ArrayLike) -> Real:
    times = np.asarray(range_time, dtype=np.float64)
    if isinstance(profile, tuple):
        knots = np.array(profile)
        return np.asarray(np.interp(times, knots[:, 0], knots[:, 1]))
    return np.full(times.shape, profile)


def _parse(key: str, value: Any) -> Any:
    if key == "start_time":
        return utc(value)
    if key == "height":
        return number("height, in metres above the ellipsoid,", value, LOWEST, HIGHEST)
    if key == "doppler_drift":
        return _drift(value)
    if key == "channel_offsets":
        return _offsets(value)
    if key in _PROFILES and isinstance(value, Sequence | np.ndarray) and not isinstance(value, str):
        return _pairs(key, value)
    return _quantity(key, value, key)


def _quantity(name: str, value: object, kind: str) -> float:
    low, high, unit = _LIMITS[kind]
    result = number(name, value)
    if kind == "chirp_rate" and not result:
        raise BigsarError(
            "chirp_rate = 0 is no chirp; for echoes that are compressed already, give the radar's own, "
            "and range_compressed = true"
        )
    if not low <= (abs(result) if kind in _SIGNED else result) <= high:
        raise BigsarError(f"{name} = {result:g} is outside {low:g} to {high:g}; give it in {unit}")
    return result


def _pairs(key: str, value: Any) -> Profile:
    try:
        pairs = [(time, item) for time, item in value]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise BigsarError(f"{key} must be a number or a list of [slant_range_time, value] pairs")
    knots = sorted(
        (_quantity(f"a slant_range_time in {key}", time, "first_sample_time"), _quantity(key, item, key))
        for time, item in pairs
    )
    if any(left[0] == right[0] for left, right in pairwise(knots)):
        raise BigsarError(f"{key} lists one slant_range_time twice; keep one value for each")
    return knots[0][1] if len({item for _, item in knots}) == 1 else tuple(knots)


def _drift(value: Any) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(time, item) for time, item in value]
    except (TypeError, ValueError):
        pairs = []
    knots = sorted(
        (number("a time in doppler_drift", time), _quantity("doppler_drift", item, "doppler_centroid"))
        for time, item in pairs
    )
    if len({time for time, _ in knots}) < max(len(knots), 2):
        raise BigsarError("doppler_drift must list two or more [seconds, Hz] pairs, each for its own time")
    return tuple(knots)


def _offsets(value: Any) -> tuple[float, ...]:
    listed = isinstance(value, list | tuple) or np.ndim(value) == 1
    if not listed or not 1 <= len(value) <= MOST_CHANNELS:
        raise BigsarError(
            f"channel_offsets must list 1 to {MOST_CHANNELS} distances in metres, like [-2.4, 0.0, 2.4]"
        )
    offsets = tuple(_quantity("an offset in channel_offsets", item, "channel_offsets") for item in value)
    if len(set(offsets)) < len(offsets):
        raise BigsarError(
            "channel_offsets lists one place twice, so two phase centres coincide; give each receiver its own"
        )
    return offsets


def utc(value: object, name: str = "start_time") -> str:
    """A time as ISO text in UTC, to the nanosecond. One without a zone is taken as UTC."""
    try:
        if isinstance(value, str):
            parsed = datetime.fromisoformat(value)
            # numpy keeps nanoseconds, but knows no zones.
            plain = value.removesuffix("Z")
            value = (
                np.datetime64(plain) if "." in plain and not datetime.fromisoformat(plain).tzinfo else parsed
            )
        if isinstance(value, datetime) and value.tzinfo:
            value = value.astimezone(UTC).replace(tzinfo=None)
        if isinstance(value, date | np.datetime64):
            time = np.datetime64(value)
            if np.datetime64("1900") < time.astype("datetime64[s]") < np.datetime64("2200"):
                return str(time.astype("datetime64[ns]"))
    except ValueError:
        pass
    raise BigsarError(f"{name} {value!r} is not a time; write it like 2002-06-16T02:03:50Z")
