"""The one lattice of lines and pixels on which all the bursts of a sub-swath are imaged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Box, Real, Shape
from bigsar.errors import BigsarError
from bigsar.geometry.bands import USUAL_BAND, SpectralWindow, doppler_band, range_band
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.geometry.times import seconds_after
from bigsar.geometry.tops import Burst

_EPOCH = np.datetime64("2000-01-01", "ns")
# The image's pixels are spaced in a ratio to the echoes' whose denominator is at most this.
_SIMPLEST_RATIO = 64
# By default, the lines sample all that the PRF does this many times as fast as it needs.
_OVERSAMPLING = 1.05


@dataclass(frozen=True)
class LineLattice:
    """Lines at whole multiples of 1/`rate` seconds after the year 2000 began.

    So all sub-swaths, polarisations and bursts of a pass share them, however they are cropped.
    """

    rate: float
    first: int  # the multiple that is line 0

    @classmethod
    def near(cls, time: np.datetime64, rate: float, looks: int) -> Self:
        return cls(rate, looks * math.floor(float(seconds_after(_EPOCH, time)) * rate / looks))

    @property
    def origin(self) -> np.datetime64:
        return self.times([0])[0]

    def times(self, lines: ArrayLike) -> np.ndarray:
        # A float64 cannot count the nanoseconds of decades, so the interval's whole ones are taken apart.
        part, whole = math.modf(1e9 / self.rate)
        count = self.first + np.asarray(lines, np.int64)
        return _EPOCH + (count * int(whole) + np.rint(count * part).astype(np.int64)).astype(
            "timedelta64[ns]"
        )


class BurstLines(NamedTuple):
    """What some echoes say of their bursts."""

    spans: Mapping[int, range]  # the lines of each, by its number
    times: np.ndarray  # of each line
    steering_time: Real  # of each line
    pixels: int

    @property
    def marks(self) -> np.ndarray:
        """The times at which the bursts start, and at which the last one ends."""
        return self.times[[span.start for span in self.spans.values()] + [-1]]


def lay_out(
    radar: Radar, lines: BurstLines, orbit: Orbit | None, window: SpectralWindow, looks: Shape = (1, 1)
) -> tuple[LineLattice, dict[int, Burst]]:
    """Put the bursts on their lattice, as seen from a straight track. An orbit gives only the speed."""
    times, speeds = lines.times, _speeds(radar, lines, orbit)
    radar = _with_image_rates(radar, lines.pixels, speeds[0])
    assert radar.image_line_rate
    lattice = LineLattice.near(times[0], radar.image_line_rate, looks[0])
    origin, grid, bursts = lattice.origin, _grid(radar, lines.pixels, window, looks), {}
    for (number, span), speed in zip(lines.spans.items(), speeds, strict=False):
        first = float(lines.steering_time[span.start])
        middle = float(seconds_after(origin, times[span.start])) + (radar.pulse_offset or 0) - first
        drift = float(radar.drift_at(seconds_after(times[0], times[span.start]) - first))
        own = replace(grid, radar=grid.radar.shifted(drift))
        bursts[number] = Burst(
            radar, own, Box(span, range(lines.pixels)), first, middle, speed
        ).with_valid_lines()
    return lattice, bursts


def _speeds(radar: Radar, lines: BurstLines, orbit: Orbit | None) -> list[float]:
    """The platform's speed in each burst. Without an orbit, `velocity` stands for it."""
    if orbit and orbit.covers(times := lines.marks):
        seconds = seconds_after(times[0], times)
        return list(
            map(float, np.linalg.norm(orbit.trajectory(times[0], seconds).motion(seconds, 1), axis=-1))
        )
    middle = radar.first_sample_time + lines.pixels / 2 / radar.range_sampling_rate
    return [float(radar.velocity_at(middle))] * len(lines.spans)


def _with_image_rates(radar: Radar, pixels: int, speed: float) -> Radar:
    """Give the band of a target and the image's rates their defaults, and check them."""
    ends = radar.first_sample_time + np.array([0, pixels]) / radar.range_sampling_rate
    distances = (
        np.maximum(ends - radar.pulse_duration / 2, 0) * radar.carrier_frequency * radar.wavelength / 2
    )
    near, far = 1 + math.radians(radar.steering_rate or 0) * speed * distances / radar.velocity_at(ends) ** 2
    band = radar.doppler_bandwidth or round(USUAL_BAND * radar.prf / far, 1)
    line_rate = radar.image_line_rate or radar.prf / max(math.floor(near / _OVERSAMPLING), 1)
    if band > (most := min(radar.prf / far, line_rate)):
        raise BigsarError(
            f"doppler_bandwidth = {band:g} Hz is more than the {most:.0f} Hz of a target that the "
            "steered beam, the prf and image_line_rate leave; lower it or leave it out"
        )
    ratio = (radar.image_sampling_rate or radar.range_sampling_rate) / radar.range_sampling_rate
    if not 0.999 < ratio <= 4:
        raise BigsarError(
            "image_sampling_rate must be from 1 to 4 times range_sampling_rate; "
            "for fewer pixels use --range-looks"
        )
    simple = float(Fraction(ratio).limit_denominator(_SIMPLEST_RATIO))
    # A rate that was given exactly stays as it is, so that sub-swaths have the very same one.
    exact = radar.image_sampling_rate if math.isclose(simple, ratio, rel_tol=1e-12) else None
    return replace(
        radar,
        doppler_bandwidth=band,
        image_line_rate=line_rate,
        image_sampling_rate=exact or simple * radar.range_sampling_rate,
    )


def _grid(radar: Radar, pixels: int, window: SpectralWindow, looks: tuple[int, int]) -> StripmapGeometry:
    """Pixels lie at multiples of their spacing, and cover every target whose echo is centred in the data."""
    assert radar.image_line_rate and radar.image_sampling_rate
    echoes = StripmapGeometry.of(radar.shifted(0.0), (1, pixels))
    span = echoes.image.pixels
    near, far = echoes.range_time([span[0], span[-1]]) * radar.image_sampling_rate
    first = looks[1] * math.ceil(near / looks[1])
    count = max(math.floor(far) + 1 - first, 1)
    lattice = replace(
        radar.shifted(0.0),
        prf=radar.image_line_rate,
        range_sampling_rate=radar.image_sampling_rate,
        first_sample_time=first / radar.image_sampling_rate,
    )
    bands = range_band(radar, window), doppler_band(lattice, window)
    return StripmapGeometry(lattice, (1, count), *bands, looks, fixed_image=Box(range(1), range(count)))
