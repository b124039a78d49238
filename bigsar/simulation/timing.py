"""When a made-up radar sends its pulses, and which samples it misses meanwhile."""

import math

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real
from bigsar.geometry.radar import Radar


def in_flight(radar: Radar, pixels: int) -> int:
    """A bound on how many pulses are sent before the last sample of one comes in."""
    return 2 * math.ceil((radar.first_sample_time + pixels / radar.range_sampling_rate) * radar.prf)


def dithered_times(radar: Radar, count: int, pixels: int, dither: float) -> Real:
    """Seconds of pulses whose interval falls, in each cycle, from 1 + `dither` to 1 − `dither` of the mean.

    A cycle is twice as long as the furthest echo takes, so each transmit gap moves on with every pulse.
    """
    cycle = np.linspace(1 + dither, 1 - dither, max(in_flight(radar, pixels) + 1, 7))
    return np.cumsum(np.append(0, np.resize(cycle, count - 1))) / radar.prf


def blank_transmissions(echo: Complex, box: Box, radar: Radar, times: Real) -> None:
    """Mark the samples in `box` as missing that came in while one of the pulses at `times` was being sent."""
    for line, row in zip(box.lines, echo.swapaxes(0, -2), strict=True):
        later = (
            times[line : line + in_flight(radar, box.pixels.stop) + 1] - times[line] - radar.first_sample_time
        )
        spans = np.ceil((later[:, None] + [0, radar.pulse_duration]) * radar.range_sampling_rate)
        for start, stop in np.clip(spans - box.pixels.start, 0, box.shape[1]).astype(int):
            row[..., start:stop] = MISSING
