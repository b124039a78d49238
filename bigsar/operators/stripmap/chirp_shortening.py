"""Taking range compression out of a solver's loop.

A filter along range commutes with the loss of whole pulses. So such echoes can be compressed once, and tiles
then need hardly any halo in range. Chirp scaling needs some chirp, so a short one is left.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Complex, rows_in_cache
from bigsar.errors import BigsarError
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.operators.stripmap.migration import Migration, check_validity

_SHORTEST, _LEAST_GAIN = 96, 3.0
# Targets whose pulse is cut by the data's edge fill less well this way, so they must be few.
_LEAST_PULSES_WIDE = 4
# Scaling moves a short chirp's band further. This share of it costs −40 dB.
_MOST_SHIFT = 0.01


def can_shorten(geometry: StripmapGeometry) -> bool:
    """Whether the echoes have one channel and band, and hold a whole pulse that is long enough to matter."""
    radar = geometry.radar
    length = radar.pulse_duration * radar.range_sampling_rate
    return (
        not (geometry.ambiguities or radar.channel_offsets)
        and _LEAST_GAIN * _SHORTEST <= length <= geometry.shape[1]
    )


def short_chirp_geometry(geometry: StripmapGeometry) -> StripmapGeometry | None:
    """Return the geometry with a short chirp, or None where that would not pay or not be accurate."""
    radar = geometry.radar
    length = radar.pulse_duration * radar.range_sampling_rate
    if not can_shorten(geometry) or geometry.shape[1] < _LEAST_PULSES_WIDE * length:
        return None
    centroids = radar.centroid_at(geometry.range_time(geometry.image.pixels))
    edges = np.array([centroids.min(), centroids.max()]) + geometry.doppler_band.edge * np.array([-1, 1])
    moved = np.abs(Migration.of(geometry, edges).stretch - 1).max() * geometry.shape[1] / 2
    short = replace(geometry, shortening=length / max(float(moved) / _MOST_SHIFT, _SHORTEST))
    try:
        check_validity(short)
    except BigsarError:
        return None
    return short if short.shortening >= _LEAST_GAIN else None


def padded_width(short: StripmapGeometry, pixels: int) -> int:
    """Return the length to which rows must be padded, so that `convert_chirp` does not wrap around."""
    half = replace(short, shortening=1.0).half_pulse * short.radar.range_sampling_rate
    return next_fast_len(pixels + math.ceil(half), real=True)


def convert_chirp(rows: Complex, short: StripmapGeometry, back: bool = False) -> None:
    """Turn the radar's chirps into the short ones, or back, in place."""
    frequency = fftfreq(rows.shape[1], 1 / short.radar.range_sampling_rate)
    turns = frequency**2 / 2 * (1 / short.radar.chirp_rate - 1 / short.chirp_rate) * (-1 if back else 1)
    response = (np.exp(2j * np.pi * turns) * (np.abs(frequency) <= short.range_band.edge)).astype(
        np.complex64
    )
    for first in range(0, len(rows), step := rows_in_cache(rows.shape[1])):
        fft_in_place(block := rows[first : first + step], 1)
        block *= response
        fft_in_place(block, 1, inverse=True)
