"""Echoes of point targets, from exact ranges in the time domain.

This is the definition that the operators are tested against, so it uses none of their mathematics:

    echo(t, τ) = σ · beam · exp(−j4πR/λ) · exp(jπK(τ − 2R/c − T/2)²)    for 0 ≤ τ − 2R/c < T
"""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Box, Complex, Real
from bigsar.jit import kernel
from bigsar.radar import LIGHT_SPEED, Radar


@dataclass(frozen=True)
class Point:
    time: float  # of closest approach, in seconds after the first pulse
    slant_range: float  # at closest approach, in metres
    reflectivity: complex


@dataclass(frozen=True)
class Beam:
    """Two-way amplitude against Doppler: flat, or sinc² to its first nulls, over ±`half_width` Hz."""

    half_width: float
    tapered: bool

    def __call__(self, offset: Real) -> Real:
        shape = np.sinc(offset / self.half_width) ** 2 if self.tapered else 1.0
        return np.where(np.abs(offset) <= self.half_width, shape, 0.0)


def add_point(echo: Complex, box: Box, radar: Radar, beam: Beam, point: Point) -> None:
    """Add a target's echo to `echo`, which holds the raw samples in `box`."""
    closest = 2 * point.slant_range / LIGHT_SPEED
    velocity = float(radar.velocity_at(closest))
    along = velocity * (np.array(box.lines) / radar.prf - point.time)
    distance = np.hypot(point.slant_range, along)
    doppler = -2 / radar.wavelength * velocity * along / distance
    weight = beam(doppler - radar.centroid_at(closest))
    amplitude = point.reflectivity * weight * np.exp(-4j * np.pi * distance / radar.wavelength)
    start = (2 * distance / LIGHT_SPEED - radar.first_sample_time) * radar.range_sampling_rate
    length = radar.pulse_duration * radar.range_sampling_rate
    rate = radar.chirp_rate / radar.range_sampling_rate**2
    _add_pulses(echo, box.pixels.start, amplitude, start, length, rate)


@kernel
def _add_pulses(
    echo: Complex, first_pixel: int, amplitude: np.ndarray, start: Real, length: float, rate: float
) -> None:
    """Add one chirp to each line. `start`, `length` and `rate` are in samples."""
    for line in range(echo.shape[0]):
        if amplitude[line] == 0:
            continue
        first = max(int(np.ceil(start[line])), first_pixel)
        stop = min(int(np.ceil(start[line] + length)), first_pixel + echo.shape[1])
        for pixel in range(first, stop):
            time = pixel - start[line] - length / 2
            echo[line, pixel - first_pixel] += amplitude[line] * np.exp(1j * np.pi * rate * time * time)
