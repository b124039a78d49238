"""Displaced phase centres: Xu et al. (2019), section 3.3.

A frame holds its N channels interleaved, as if they sampled the track evenly. Since each is early or late by
its lag, a Doppler frequency shows in N bins of the frame's azimuth spectrum, one PRF apart. So the echo model
and the filter bank both mix the N *parts* of that spectrum, bin by bin.
"""

import itertools

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.errors import BigsarError
from bigsar.geometry.bands import ROLL_OFF
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.jit import kernel

# Phase centres nearer than this, in pulses, sample the same places.
_COINCIDENT = 1e-4
# The most, in turns, by which the phase of a receiver's longer path may vary across one echo.
_PHASE_LIMIT = 1 / 72
# The filter bank is exact down to this singular value, at which it raises some of the noise by 14 dB.
_LEAST_EXACT = 0.2
# Below that, a frequency gives way as this power of its distance from the centroid.
_GIVING_WAY = 16


def check_channels(geometry: StripmapGeometry) -> None:
    """Refuse phase centres that coincide, and receivers too far away to act as one phase centre."""
    radar, count = geometry.radar, geometry.radar.channels
    pulses = (geometry.lags + np.arange(count)) / count
    for first, second in itertools.combinations(range(count), 2):
        if abs((pulses[second] - pulses[first] + 0.5) % 1 - 0.5) < _COINCIDENT:
            raise BigsarError(
                f"the phase centres of channels {first} and {second} coincide: their channel_offsets differ "
                f"by a multiple of 2·velocity/prf = {2 * geometry.velocity / radar.prf:.6g} m, so they "
                "sample the same places; check the offsets, or leave one channel out"
            )
    nearest = geometry.range_time(geometry.image.pixels[:1])
    share = min(radar.pulse_duration / nearest[0], 2) / 2 + radar.bandwidth / radar.carrier_frequency / 2
    if _detour(geometry, nearest).max() * share > _PHASE_LIMIT:
        raise BigsarError(
            "a receiver is too far from the transmitter to act as one phase centre at this range; "
            "give channel_offsets in metres"
        )


def _detour(geometry: StripmapGeometry, times: Real) -> Real:
    """(channel, time): how many wavelengths longer the path is than from the phase centre and back."""
    radar = geometry.radar
    cosine = radar.squint_cosine(times, radar.centroid_at(times))
    offsets = np.array(radar.channel_offsets or [0.0])[:, None]
    return offsets**2 * cosine**3 / (2 * LIGHT_SPEED * times * radar.wavelength)


def channel_phases(geometry: StripmapGeometry, pixels: range) -> Complex:
    """(channel, raw pixel): the factor by which echoes differ from a lagging copy of the transmitter's."""
    radar = geometry.radar
    nearest = geometry.range_time(geometry.image.pixels.start)
    times = np.maximum(geometry.closest_range_time(geometry.range_time(pixels)), nearest)
    # The lags hold at mid-swath. Where the velocity differs, they are put right at the centroid.
    late = np.outer(radar.channel_offsets or 0, 1 / radar.velocity_at(times) - 1 / geometry.velocity) / 2
    turns = radar.centroid_at(times) * late - _detour(geometry, times)
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def imbalance(gain_db: Real, phase_deg: Real) -> Complex:
    """Turn each channel's gain and phase into a complex factor."""
    return (10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))).astype(np.complex64)


def aliasing(geometry: StripmapGeometry, doppler: Real, parts: np.ndarray) -> np.ndarray:
    """(…, part): how much of each Doppler shows in each part of the spectrum. `parts` are their own."""
    count = geometry.radar.channels
    turns = doppler[..., None] * geometry.lags / geometry.radar.line_rate
    turns += parts[..., None] * np.arange(count) / count
    return np.fft.fft(np.exp(2j * np.pi * turns), norm="forward")


def filter_bank(spectrum: Complex, geometry: StripmapGeometry, frame: Frame) -> None:
    """Turn the azimuth spectrum of interleaved channels into that of evenly spaced lines, in place."""
    radar = geometry.radar
    times = geometry.closest_range_time(geometry.range_time(frame.raw_origin[1] + np.arange(frame.shape[1])))
    centroids = radar.centroid_at(times)
    if isinstance(radar.doppler_centroid, tuple):  # In steps that are the same for all tiles.
        step = ROLL_OFF * radar.line_rate / 8
        centroids = step * np.rint(centroids / step)
    runs = np.flatnonzero(np.diff(centroids, prepend=np.inf, append=np.inf))
    stack = spectrum.reshape(radar.channels, -1, frame.shape[1]).view(np.float32)
    for start, stop in itertools.pairwise(runs.tolist()):
        _mix(stack, _filters(geometry, stack.shape[1], centroids[start]), 2 * start, 2 * stop)


def _filters(geometry: StripmapGeometry, pulses: int, centroid: float) -> Complex:
    """Return the filter bank as (Doppler bin, part of the spectrum to, part from).

    A bin stands for the N frequencies nearest the centroid. Where that set changes, the inverses for
    both sets cross over: a step would have tails that no halo contains.
    """
    radar, count = geometry.radar, geometry.radar.channels
    spacing, width = radar.prf / pulses, ROLL_OFF * radar.line_rate
    lowest = (centroid - radar.line_rate / 2 - width / 2) / spacing
    first = np.arange(pulses) + pulses * np.ceil((lowest - np.arange(pulses)) / pulses).astype(int)
    rise = np.sin(np.pi / 2 * np.minimum((first - lowest) * spacing / width, 1)) ** 2
    filters = np.zeros((pulses, count, count), np.complex128)
    for skipped, weight in enumerate((rise, 1 - rise)):
        bins = first[:, None] + pulses * (skipped + np.arange(count))
        inverse = _inverse(aliasing(geometry, bins * spacing, bins // pulses), bins * spacing - centroid)
        filters[np.arange(pulses)[:, None], bins // pulses % count] += weight[:, None, None] * inverse
    return filters.astype(np.complex64)


def _inverse(responses: np.ndarray, offsets: Real) -> np.ndarray:
    """Invert responses of shape (bin, frequency, part).

    If nearly singular, the beam's weak edges give way.
    """
    adjoint = responses.conj()
    gram = adjoint @ responses.swapaxes(1, 2)
    # The singular values are the same in every bin.
    shortfall = max(_LEAST_EXACT**2 - np.linalg.eigvalsh(gram[0])[0], 0)
    if shortfall:
        penalty = shortfall * (offsets / np.abs(offsets).max(axis=1, keepdims=True)) ** _GIVING_WAY
        gram += penalty[..., None] * np.eye(offsets.shape[1])
    return np.linalg.solve(gram, adjoint)


@kernel
def add_scaled(target: Real, source: Real, factor: np.complex64) -> None:
    """target += factor · source, on the float views of complex rows."""
    a, b = factor.real, factor.imag
    for k in range(target.size // 2):
        real, imag = source[2 * k], source[2 * k + 1]
        target[2 * k] += a * real - b * imag
        target[2 * k + 1] += a * imag + b * real


@kernel
def _mix(stack: Real, filters: Complex, start: int, stop: int) -> None:
    count = stack.shape[0]
    mixed = np.empty((count, stop - start), np.float32)
    for index in range(stack.shape[1]):
        mixed[:] = 0
        for to in range(count):
            for part in range(count):
                add_scaled(mixed[to], stack[part, index][start:stop], filters[index, to, part])
        for to in range(count):
            result, row = mixed[to], stack[to, index][start:stop]
            for k in range(row.size):
                row[k] = result[k]
