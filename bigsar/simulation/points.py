"""Echoes of point targets, from exact ranges in the time domain.

This is the definition that the operators are tested against, so it uses none of their mathematics:

    echo(t, τ) = σ · beam · exp(−j4πR/λ) · exp(jπK(τ − 2R/c − T/2)²)    for 0 ≤ τ − 2R/c < T

With a receiver apart from the transmitter, 2R is the sum of their distances from the target. On an
orbit, 2R is the path of the light, while the platform moves on.
"""

import math
from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.kernels.jit import kernel
from bigsar.simulation.orbit import Flight


@dataclass(frozen=True)
class Point:
    time: float  # of closest approach, in seconds after the first pulse
    slant_range: float  # at closest approach, in metres
    reflectivity: complex
    position: tuple[float, ...] | None = None  # under an orbit, where it takes the place of `time`


@dataclass(frozen=True)
class Beam:
    """Two-way amplitude against Doppler, over ±`half_width` Hz: flat, or sinc² with its first `null`.

    A beam that is steered stays under the sinc² pattern of one element of its antenna.
    """

    half_width: float
    null: float = math.inf
    element_null: float = math.inf

    def pattern(self, offset: Real) -> Real:
        return np.sinc(offset / self.null) ** 2

    def element(self, offset: Real) -> Real:
        return np.sinc(offset / self.element_null) ** 2

    def __call__(self, offset: Real, steered: Real | float = 0.0) -> Real:
        """Both count in Hz from where the beam points while it is not steered."""
        lit = np.abs(offset - steered) <= self.half_width
        return np.where(lit, self.pattern(offset - steered) * self.element(offset), 0.0)


def add_point(
    echo: Complex,
    sent: Real,
    first_pixel: int,
    radar: Radar,
    flight: Flight | None,
    beam: Beam,
    point: Point,
    offset: float,
    steered: Real | float = 0.0,
) -> None:
    """Add a target's echo of the pulses at the seconds `sent`, for the receiver `offset` metres ahead.

    At each pulse the beam is `steered` by so many Hz.
    """
    sent = sent + (radar.pulse_offset or 0)
    closest = 2 * point.slant_range / LIGHT_SPEED
    if flight:
        distance, rate_of_change = flight.light_paths(sent, np.array(point.position), offset)
    else:
        velocity = float(radar.velocity_at(closest))
        along = velocity * (sent - point.time) + np.array([[0], [offset]])
        legs = np.hypot(point.slant_range, along)
        distance, rate_of_change = legs.mean(axis=0), velocity * (along / legs).mean(axis=0)
    weight = beam(
        -2 * rate_of_change / radar.wavelength - radar.centroid_at(closest) - radar.drift_at(sent), steered
    )
    amplitude = point.reflectivity * weight * np.exp(-4j * np.pi * distance / radar.wavelength)
    start = (2 * distance / LIGHT_SPEED - radar.first_sample_time) * radar.range_sampling_rate
    length = radar.pulse_duration * radar.range_sampling_rate
    rate = radar.chirp_rate / radar.range_sampling_rate**2
    _add_pulses(echo, first_pixel, amplitude, start, length, rate)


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
