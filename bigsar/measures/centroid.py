"""The Doppler centroid from the echoes: its baseband part in range and time, and its ambiguity number."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Complex, Real
from bigsar.geometry.radar import LIGHT_SPEED, Profile, Radar
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.drift import fit_drift
from bigsar.measures.rfi import tones

_CELL = (64, 32)
_STRETCH, _BLOCK = 4, 8  # cells that share one estimate of the baseband centroid, in azimuth and in range
_BANDS = 32
# Ambiguity numbers are tried up to this many PRFs, and this sine of squint.
_MOST_PRFS, _MOST_SINE = 40, 0.4
# The search is widened while its best number is unsure or lies this near its edge, up to these limits.
_EDGE, _FURTHEST_PRFS, _FURTHEST_SINE = 2, 640, 0.85
# A drift across the swath is taken if it is this many standard errors, and this share of the PRF.
_SIGNIFICANT, _LEAST_DRIFT = 5.0, 0.02


@dataclass(frozen=True)
class DopplerSurvey:
    """What one window of range-compressed echoes shows of the Doppler centroid."""

    first: float  # the two-way time of its first pixel
    seconds: Real  # the middle of each stretch of its pulses
    products: np.ndarray  # of neighbouring pulses, summed for each stretch and each block of ranges
    chance: float  # the variance that their sum would have in noise
    spectrum: Real  # (Doppler band, pixel): power over that of the ranges around it, less one
    interference: float  # the share of the energy in tones

    @classmethod
    def of(cls, echoes: Complex, sent: Real, first_pixel: int, radar: Radar) -> Self:
        """Survey the pulses of the seconds `sent`, from `first_pixel`. Missing samples must be zeros."""
        lines, pixels = echoes.shape
        pulse = round(radar.pulse_duration * radar.range_sampling_rate / 2)
        shape = _BANDS * next_fast_len(-(-lines // _BANDS), True), next_fast_len(pixels + pulse, True)
        data = np.zeros(shape, np.complex64)
        # Cut off sharply, a tone would leak into every frequency.
        scale, ends = np.abs(echoes).max() or 1, np.minimum(np.arange(pixels), np.arange(pixels)[::-1]) + 1
        data[:lines, :pixels] = echoes * (np.sin(np.pi / 2 * np.minimum(ends / 48, 1)) ** 2 / scale)
        fft_in_place(data[:lines], 1)
        energy = np.square(np.abs(data), dtype=np.float64).sum()
        in_tones = tones.suppress(data[:lines]) / (energy or 1)
        frequency = fftfreq(shape[1], 1 / radar.range_sampling_rate)
        in_band = np.abs(frequency) <= radar.bandwidth / 2
        data *= (np.exp(1j * np.pi * frequency**2 / radar.chirp_rate) * in_band).astype(np.complex64)
        fft_in_place(data[:lines], 1, inverse=True)
        data = data[:, :pixels]

        # A bright target that is seen in only part of its beam misleads, so cells count by their amplitude.
        power = np.square(np.abs(data))
        weights = _sums(power, _CELL)
        weights = 1 / np.sqrt(np.maximum(weights, 1e-6 * weights.max() + 1e-30))
        products = _sums(data * np.roll(data, 1, axis=0).conj(), _CELL) * weights
        chance = (_sums(power * np.roll(power, 1, axis=0), _CELL) * weights**2).sum()

        fft_in_place(data, 0)
        spectrum = np.square(np.abs(data)).reshape(_BANDS, -1, pixels).sum(axis=1)
        around = scipy.ndimage.uniform_filter1d(spectrum.mean(axis=0), 65)
        spectrum = (spectrum - scipy.ndimage.uniform_filter1d(spectrum, 33)) / (
            around + 1e-3 * around.mean() + 1e-30
        )
        first = radar.first_sample_time + first_pixel / radar.range_sampling_rate - radar.pulse_duration / 2
        blocks = _sums(products, (_STRETCH, _BLOCK)) * scale
        seconds = sent[np.minimum((2 * np.arange(len(blocks)) + 1) * _STRETCH * _CELL[0] // 2, lines - 1)]
        return cls(first, seconds, blocks, float(chance * scale**2), spectrum, float(in_tones))

    def ranges(self, radar: Radar) -> Real:
        """The two-way time of each block."""
        step = _CELL[1] * _BLOCK / radar.range_sampling_rate
        return self.first + (np.arange(self.products.shape[1]) + 0.5) * step


def _sums(values: np.ndarray, cell: tuple[int, int]) -> np.ndarray:
    for axis, step in enumerate(cell):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    return values.astype(np.result_type(values, np.float64))


@dataclass(frozen=True)
class Centroid:
    """An absolute Doppler centroid in Hz, and whether the echoes showed each of its two parts."""

    profile: Profile
    baseband_is_sure: bool
    ambiguity_is_sure: bool
    drift: tuple[tuple[float, float], ...] | None = None  # seconds, and the Hz to add then
    likeliest: int = 0  # the PRFs to add for the ambiguity number that scored best, however unsure

    @property
    def mean(self) -> float:
        return float(np.array(self.profile)[:, 1].mean()) if isinstance(self.profile, tuple) else self.profile


def most_prfs(radar: Radar, range_time: float, furthest: bool = False) -> float:
    """How many PRFs from zero Doppler a centroid is sought: at first, or at the `furthest`."""
    prfs, sine = (_FURTHEST_PRFS, _FURTHEST_SINE) if furthest else (_MOST_PRFS, _MOST_SINE)
    return max(min(prfs, sine / abs(float(radar.squint_sine(range_time, radar.prf))) - 1), 0)


def estimate_centroid(
    surveys: list[DopplerSurvey], between: list[DopplerSurvey], radar: Radar, expected: float, known: bool
) -> Centroid:
    """Estimate the centroid from `surveys` of whole swaths. Those `between` them show only its drift.

    Where the echoes do not tell the ambiguity number, or it is `known`, it is that nearest to `expected` Hz.
    """
    drift = None
    for _ in range(2):  # Each of the drift and the profile across the swath is seen best without the other.
        times, products = _across(surveys, radar, drift)
        profile = baseband_profile(times, products) if products.any() else (times[:1], np.zeros(1))
        drift = _drift(surveys + between, radar, *profile)
        if not drift:
            break
    times, products = _across(surveys, radar, drift)
    if abs(products.sum()) ** 2 <= 16 * sum(s.chance for s in surveys):
        return Centroid(0.0, False, False)
    knots, turns = baseband_profile(times, products)

    def scores_of(numbers: np.ndarray) -> Real:
        scores = np.zeros(numbers.size)
        for survey in surveys:
            middle = survey.first + survey.spectrum.shape[1] / 2 / radar.range_sampling_rate
            here = np.interp(middle, knots, turns) + (
                np.interp(survey.seconds.mean(), *drift) if drift else 0
            )
            scores += _alignment(survey, radar, (here + numbers) * radar.prf)
        return scores

    reaches = (math.floor(most_prfs(radar, times[0], furthest)) for furthest in (False, True))
    usual = round(expected / radar.prf - turns.mean())
    best, sure = (usual, True) if known else _ambiguity_number(scores_of, *reaches)
    number = best if sure else usual
    values = ((turns + number) * radar.prf).round(1)
    along = drift and tuple(
        zip(drift[0].round(6).tolist(), (drift[1] * radar.prf).round(1).tolist(), strict=True)
    )
    if values.size == 1:
        return Centroid(float(values[0]), True, sure, along, best - number)
    closest = np.maximum(knots * radar.squint_cosine(knots, values), 0)
    pairs = tuple(zip(closest.round(12).tolist(), values.tolist(), strict=True))
    return Centroid(pairs, True, sure, along, best - number)


def _ambiguity_number(scores_of: Callable[[np.ndarray], Real], reach: int, furthest: int) -> tuple[int, bool]:
    """The number with the best score, and whether it is sure. At the edge of the search it never is."""
    while True:
        numbers = np.arange(-reach, reach + 1)
        scores = scores_of(numbers)
        best = int(scores.argmax())
        # Wrong numbers align bands by chance. Their scores vary smoothly, except for noise.
        noise = 1.5 * np.median(np.abs(np.diff(scores))) if scores.size > 4 else 0.0
        lead = scores[best] - np.delete(scores, best).max(initial=-np.inf)
        clear = not reach or (lead > 2 * noise and scores[best] - np.median(scores) > 8 * noise)
        inside = abs(numbers[best]) <= reach - _EDGE
        if reach >= furthest or (inside and (clear or reach >= _MOST_PRFS)):
            return int(numbers[best]), bool(clear and abs(numbers[best]) < max(reach, 1))
        reach = min(2 * reach + _EDGE, furthest)


def pooled(places: list[Real], products: list[np.ndarray]) -> tuple[Real, np.ndarray]:
    """Add up the products that share a place."""
    found, index = np.unique(np.concatenate(places), return_inverse=True)
    sums = np.zeros(found.size, complex)
    np.add.at(sums, index, np.concatenate(products))
    return found, sums


def _across(
    surveys: list[DopplerSurvey], radar: Radar, drift: tuple[Real, Real] | None
) -> tuple[Real, np.ndarray]:
    """The products at each range, without the drift."""
    turns = [np.interp(s.seconds, *drift) if drift else 0 * s.seconds for s in surveys]
    products = [np.exp(-2j * np.pi * at) @ s.products for s, at in zip(surveys, turns, strict=True)]
    return pooled([s.ranges(radar) for s in surveys], products)


def _drift(surveys: list[DopplerSurvey], radar: Radar, knots: Real, turns: Real) -> tuple[Real, Real] | None:
    """Fit the drift to the products at each time, without the profile across the swath."""
    products = [s.products @ np.exp(-2j * np.pi * np.interp(s.ranges(radar), knots, turns)) for s in surveys]
    middle = max(float(np.mean(knots)), radar.pulse_duration)
    aperture = (
        middle * LIGHT_SPEED * radar.wavelength * radar.prf / (4 * float(radar.velocity_at(middle)) ** 2)
    )
    return fit_drift(*pooled([s.seconds for s in surveys], products), aperture)


def baseband_profile(times: Real, products: np.ndarray) -> tuple[Real, Real]:
    """Return knots in range, and the baseband centroid there in PRFs: constant, linear or quadratic."""
    weights = np.abs(products) / np.abs(products).sum()
    mean = weights @ times
    constant = np.array([mean]), np.angle(products.sum(keepdims=True)) / (2 * np.pi)
    if (count := 1 / np.square(weights).sum()) < 2.5:
        return constant
    lit = times[weights > 0.1 * weights.mean()]
    x = (times - mean) / np.ptp(lit)
    # The best straight line first, since the phase may wrap across the swath.
    slopes = np.linspace(-1.5, 1.5, 121)
    sums = np.exp(-2j * np.pi * np.outer(slopes, x)) @ products
    best = np.abs(sums).argmax()
    significant = _SIGNIFICANT * (1 + (10 / times.size) ** 2)  # A few blocks say little of their own scatter.
    for degree in (2, 1) if count > 8 else (1,):
        design = np.vander(x, degree + 1)
        fitted = np.array([0, slopes[best], np.angle(sums[best]) / (2 * np.pi)])[-degree - 1 :]
        influence = np.linalg.solve(design.T * weights @ design, design.T)
        # A target that migrates from one block to the next pulls them in opposite ways. That cancels in the
        # products, though not in their phases, and in the sums of neighbours.
        for _ in range(8):
            pulls = (products * np.exp(-2j * np.pi * design @ fitted)).imag / (
                2 * np.pi * np.abs(products).sum()
            )
            fitted += influence @ pulls
        variance = np.square(np.convolve(influence[0] * pulls, np.ones(4))).sum() / 4
        variance *= count / max(count - degree - 1, 0.25)
        if abs(fitted[0]) > max(significant * math.sqrt(variance), _LEAST_DRIFT * degree**2):
            # Half a block beyond the outer ones, unless those are the only ones lit.
            margin = np.diff(times).min() / 2 * (count > 8)
            knots = np.linspace(lit[0] - margin, lit[-1] + margin, 2 if degree == 1 else 9)
            return knots, np.polyval(fitted, (knots - mean) / np.ptp(lit))
    return constant


def _alignment(survey: DopplerSurvey, radar: Radar, centroids: Real) -> Real:
    """For each centroid, how well the bands' range profiles agree once their migration is taken out."""
    pixels = survey.spectrum.shape[1]
    length = next_fast_len(pixels + 256, True)
    spectra, frequency = np.fft.rfft(survey.spectrum, length), np.fft.rfftfreq(length)
    # At high squint, the range of the structure must be known as well as one PRF is of the centroid.
    middle = np.average(np.arange(pixels), weights=np.square(survey.spectrum).sum(axis=0) + 1e-30)
    time = max(survey.first + middle / radar.range_sampling_rate, 0)
    aliased = (np.arange(_BANDS) + 0.5) / _BANDS * radar.prf
    scores = []
    for centroid in centroids:
        offsets = (aliased - centroid + radar.prf / 2) % radar.prf - radar.prf / 2
        migration = time / radar.squint_cosine(time, centroid + offsets) * radar.squint_cosine(time, centroid)
        shifts = (migration - time) * radar.range_sampling_rate
        aligned = spectra * np.exp(2j * np.pi * np.outer(shifts, frequency))
        # Neighbouring bands agree under any centroid, so compare only the two halves of the beam.
        low, high = (aligned[side * offsets > 0.03 * radar.prf].sum(axis=0) for side in (-1, 1))
        scores.append(np.vdot(low, high).real / length)
    return np.array(scores)
