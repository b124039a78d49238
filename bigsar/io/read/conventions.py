"""Echoes that were saved by other conventions than bigsar's, and the keys of radar.toml that say so.

Each is converted once, as the echoes are read. The attribute `converted_from` lists those that have been, so
that a store can be opened again with the same keys.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import MISSING, Box, Complex
from bigsar.dataset.variables import CONVERTED, DIMS, make_variable
from bigsar.errors import BigsarError, number
from bigsar.geometry.bands import SpectralWindow, chirp_phase, range_band
from bigsar.geometry.radar import Radar
from bigsar.io.read.filtering import PointwiseFilter, SampleFilter, TransposedReader, filtered
from bigsar.io.reader import lazy, reader_of
from bigsar.kernels.fft import fft_in_place

CONVENTIONS = ("transposed", "zero_lines_missing", "video_offset", "conjugated", "range_compressed")
"""The keys, in the order in which they take effect."""
# Zeros after a line, so that its ends do not ring into each other.
_PADDING = 64


def asks_for(key: str, given: Mapping[str, Any]) -> bool:
    """Whether the user's parameters name a convention."""
    value = given.get(key)
    if key == "video_offset" or value is None:
        return value is not None
    if not isinstance(value, bool | np.bool_):
        raise BigsarError(f"{key} must be true or false, without quotes, not {value!r}")
    return bool(value)


def _is_due(key: str, raw: xr.Dataset, given: Mapping[str, Any]) -> bool:
    return asks_for(key, given) and key not in raw.attrs.get(CONVERTED, ())


def _converted(key: str, raw: xr.Dataset, echo: Any) -> xr.Dataset:
    """Put these samples in. Coordinates along an axis that has changed go, to be made again."""
    dims, moved = (
        raw["echo"].dims,
        {"transposed": DIMS, "video_offset": DIMS[1:], "range_compressed": DIMS[1:]},
    )
    kept = raw.drop_dims(moved[key]) if key in moved else raw
    return kept.assign(echo=make_variable("echo", tuple(map(str, dims)), echo)).assign_attrs(
        {CONVERTED: [*raw.attrs.get(CONVERTED, ()), key]}
    )


def with_lines_in_place(raw: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """Convert what needs no radar parameters: the order of the axes, and lines of zeros."""
    if _is_due("transposed", raw, given):
        reader = reader_of(echo := raw["echo"].data)
        raw = _converted(
            "transposed", raw, lazy(TransposedReader(reader)) if reader else echo.swapaxes(-1, -2)
        )
    if _is_due("zero_lines_missing", raw, given):
        raw = _converted("zero_lines_missing", raw, filtered(raw["echo"].data, _ZeroLinesMissing()))
    return raw


def complex_rate(raw: xr.Dataset, given: Mapping[str, Any]) -> dict[str, float]:
    """For offset video, the key `range_sampling_rate` as it will be once the samples are complex."""
    if not asks_for("video_offset", given):
        return {}
    rate = given.get("range_sampling_rate")
    if rate is None and _is_due("video_offset", raw, given):
        rate = raw.attrs.get("range_sampling_rate")
    return {} if rate is None else {"range_sampling_rate": number("range_sampling_rate", rate) / 2}


def changes_pixels(raw: xr.Dataset, given: Mapping[str, Any]) -> bool:
    """Whether a conversion is due that makes `slant_range_time` anew."""
    return _is_due("video_offset", raw, given) or _is_due("range_compressed", raw, given)


def as_chirps_at_baseband(raw: xr.Dataset, given: Mapping[str, Any], radar: Radar) -> xr.Dataset:
    """Convert the rest. `radar` has the sampling rate of complex samples."""
    if _is_due("video_offset", raw, given):
        step = _Demodulation.of(number("video_offset", given["video_offset"]), radar)
        raw = _converted("video_offset", raw, filtered(raw["echo"].data, step))
    if _is_due("conjugated", raw, given):
        raw = _converted("conjugated", raw, filtered(raw["echo"].data, Conjugation()))
    if _is_due("range_compressed", raw, given):
        raw = _converted("range_compressed", raw, filtered(raw["echo"].data, _Expansion.of(radar)))
    return raw


@dataclass(frozen=True)
class Conjugation(PointwiseFilter):
    """Swapping I and Q conjugates too, and adds a constant 90°."""

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        return np.conjugate(samples, out=samples)


@dataclass(frozen=True)
class _ZeroLinesMissing(SampleFilter):
    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        samples = samples.astype(np.complex64, copy=False)
        samples[((samples == 0) | np.isnan(samples)).all(axis=-1)] = MISSING
        return samples


def _through(samples: np.ndarray, response: Complex) -> tuple[Complex, np.ndarray]:
    """Lines after a filter with this frequency response, which sets their length; and what was missing."""
    missing = ~np.isfinite(samples)
    lines = np.zeros((*samples.shape[:-1], response.size), np.complex64)
    np.copyto(lines[..., : samples.shape[-1]], samples, where=~missing)
    fft_in_place(rows := lines.reshape(-1, response.size), 1)
    rows *= response
    fft_in_place(rows, 1, inverse=True)
    return lines, missing


@dataclass(frozen=True)
class _Demodulation(SampleFilter):
    """Real samples of Re(echo · exp(j2π·offset·τ)) become complex ones of the echo, at half the rate."""

    step: float  # the offset, in cycles a real sample, between −½ and ½
    start: float  # its phase at the first sample, in cycles

    @classmethod
    def of(cls, offset: float, radar: Radar) -> "_Demodulation":
        rate = 2 * radar.range_sampling_rate
        step = (offset / rate + 0.5) % 1 - 0.5
        if min(abs(step), 0.5 - abs(step)) * rate < 0.49 * radar.bandwidth:
            raise BigsarError(
                f"a band of {radar.bandwidth:g} Hz about a video_offset of {offset:g} Hz would overlap its "
                f"mirror image in real samples at {rate:g} Hz; give it in Hz, usually a quarter of that"
            )
        return cls(step, offset * radar.first_sample_time % 1)

    def width(self, pixels: int) -> int:
        return -(-pixels // 2)

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        pixels = samples.shape[-1]
        side = np.sign(fftfreq(next_fast_len(pixels + _PADDING, real=True)) * self.step)
        analytic, missing = _through(samples.real, (1 + side).astype(np.complex64))
        carrier = np.exp(-2j * np.pi * (self.start + self.step * np.arange(0, pixels, 2))).astype(
            np.complex64
        )
        return np.where(missing[..., ::2], MISSING, analytic[..., :pixels:2] * carrier)


@dataclass(frozen=True)
class _Expansion(SampleFilter):
    """Give compressed echoes their chirp back, by the inverse of the phase that focusing takes out.

    A target then starts where it peaked, so each line grows by a pulse.
    """

    pulse: float  # in samples
    rate: float  # of the chirp, in cycles a sample squared
    phase: float  # in cycles

    @classmethod
    def of(cls, radar: Radar) -> "_Expansion":
        sampling = radar.range_sampling_rate
        phase = chirp_phase(radar, range_band(radar, SpectralWindow()))
        return cls(radar.pulse_duration * sampling, radar.chirp_rate / sampling**2, phase)

    def width(self, pixels: int) -> int:
        return pixels + int(np.ceil(self.pulse))

    def __call__(self, samples: np.ndarray, box: Box) -> np.ndarray:
        width = self.width(samples.shape[-1])
        frequency = fftfreq(next_fast_len(width + _PADDING + round(self.pulse / 4), real=True))
        turns = self.phase - frequency**2 / (2 * self.rate) - frequency * self.pulse / 2
        lines, missing = _through(samples, np.exp(2j * np.pi * turns).astype(np.complex64))
        # What is missing of a compressed line has no one place among the chirps, unless all of it is.
        lines[missing.all(axis=-1)] = MISSING
        return lines[..., :width]
