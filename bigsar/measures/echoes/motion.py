"""The platform's motion, as the echoes show it: the Doppler centroid, and the effective velocity."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.fft

from bigsar.arrays import Complex, Real
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.phase import rotate
from bigsar.measures.echoes.chirp import phase_error
from bigsar.measures.echoes.looks import Looks, Match, Settled, correlate, settle

# Pulses that follow each other are compared in cells of this many of every fourth pixel.
_CELL = 16
# It takes this many lines, in which a target has this time-bandwidth product, at up to this sine of squint.
_FEWEST_LINES, _LEAST_PRODUCT, _STEEPEST = 64, 40, 0.8
# The ambiguity number is changed only for looks that lie at least this many pixels apart in range.
_LEAST_WALK = 0.4


class Motion(NamedTuple):
    """An effective velocity in m/s, and an absolute Doppler centroid in Hz."""

    velocity: float
    centroid: float


class Baseband(NamedTuple):
    """The centroid within the PRF, and how far bright ground at the edge of the beam may have moved it."""

    turns: float
    doubt: float  # in PRFs too
    coherence: float  # between neighbouring pulses


def baseband(lines: Complex, lost: np.ndarray, aperture: float) -> Baseband | None:
    """Measure compressed echoes, in which a target sweeps one PRF in `aperture` lines. None for noise."""
    chunk = int(max(min(aperture / 6, len(lines) / 8, 128), 4))
    some = lines[: (len(lines) - 1) // chunk * chunk + 1, :: 4 if lines.shape[1] > 256 else 1]
    some = some[:, : some.shape[1] // _CELL * _CELL]
    if len(some) <= 2 * chunk or not some.size:
        return None

    def cells(values: np.ndarray) -> np.ndarray:
        return (
            values.reshape(-1, chunk, some.shape[1])
            .sum(axis=1)
            .reshape(-1, some.shape[1] // _CELL, _CELL)
            .sum(axis=2)
        )

    power, turned = np.square(np.abs(some)), cells(some[1:] * some[:-1].conj())
    level, variance = cells(power[1:]).astype(float), cells(power[1:] * power[:-1])
    absent = lost[: len(level) * chunk].reshape(-1, chunk).mean(axis=1) > 0.4 + lost.mean() / 2
    absent = np.pad(absent, 1, constant_values=True)
    paired = (1 + int(np.sum(~lost[1:] & ~lost[:-1]))) / (1 + int(np.sum(~lost)))

    def weighted(weights: Real) -> Baseband | None:
        products = (turned * weights).sum(axis=1)
        total, sizes = products.sum(), np.abs(products)
        if abs(total) ** 2 <= 36 * (variance * weights**2).sum():
            return None
        # Lone targets sweep through the band, and those that the ends or a gap cut off leave a bias.
        scatter = math.sqrt(-2 * math.log(min(abs(total) / sizes.sum(), 1))) / (2 * np.pi)
        lit = sizes.sum() ** 2 / np.square(sizes).sum()
        sweeping = min(max(scatter / (0.06 * min(lit * chunk / aperture, 1)) - 1, 0), 1) if lit > 4 else 1
        cut_off = min(sizes[absent[:-2] | absent[2:]].sum() * aperture / chunk / sizes.sum(), 1)
        coherence = float(abs(total) / (paired * (level * weights).sum()))
        return Baseband(float(np.angle(total)) / (2 * np.pi), float(0.5 * sweeping * cut_off), coherence)

    # Bright ground that is seen in only a part of the beam misleads, and so do its ghosts on dark ground. So
    # cells count by their amplitude or all alike, whichever leaves less doubt.
    found = map(
        weighted, ((level + 1e-6 * level.max() + 1e-30) ** -0.5, 1 / (level + 0.1 * level.mean() + 1e-30))
    )
    return min(filter(None, found), key=lambda each: each.doubt, default=None)


@dataclass(frozen=True)
class DopplerSpectra:
    """The two-dimensional spectrum of some compressed echoes, on which motions are tried."""

    spectra: Complex
    radar: Radar
    time: float  # the two-way seconds of the middle pixel
    lines: int  # that it was made of
    pixels: int
    sweep: float  # the Hz/s of steering that were taken out
    power: Real  # at each Doppler

    @classmethod
    def of(cls, lines: Complex, radar: Radar, time: float, sweep: float) -> Self | None:
        if len(lines) < _FEWEST_LINES or lines.shape[1] < 32:
            return None
        spectra = np.zeros([scipy.fft.next_fast_len(n, real=True) for n in lines.shape], np.complex64)
        spectra[: len(lines), : lines.shape[1]] = lines
        fft_in_place(spectra, 0)
        fft_in_place(spectra, 1)
        return cls(spectra, radar, time, len(lines), lines.shape[1], sweep, np.vecdot(spectra, spectra).real)

    def band(self, centroid: float) -> float:
        """The share of the PRF about a centroid that the beam fills, up to 0.9."""
        offsets = np.abs((scipy.fft.fftfreq(self.power.size) - centroid / self.radar.prf + 0.5) % 1 - 0.5)
        rings = np.minimum(offsets * 40, 19).astype(int)
        profile = np.bincount(rings, self.power, 20) / np.maximum(np.bincount(rings, minlength=20), 1)
        if profile[:2].mean() < 1.5 * (floor := profile[-4:].mean()):
            return 0.9
        lit = np.flatnonzero(profile[:-4] - floor >= 0.1 * (profile[:4].max() - floor))
        return float(np.clip((lit.max(initial=0) + 1) / 20, 0.1, 0.9))

    def fm_rate(self, motion: Motion) -> float:
        """The Hz/s at which a target's Doppler falls in these echoes. It is positive."""
        across = motion.velocity**2 - (self.radar.wavelength * motion.centroid / 2) ** 2
        return 4 * across / (self.radar.wavelength * LIGHT_SPEED * self.time) + self.sweep

    def spread(self, motion: Motion) -> float:
        """The lines that a target takes to sweep one PRF."""
        return self.radar.prf**2 / self.fm_rate(motion)

    def is_possible(self, motion: Motion) -> bool:
        furthest = abs(motion.centroid) + self.band(motion.centroid) * self.radar.prf / 2
        return self.radar.wavelength * furthest / 2 < _STEEPEST * motion.velocity

    def fewest_looks(self, motion: Motion) -> int:
        """Two looks see the same targets only if the echoes last as long as both together."""
        band = self.band(motion.centroid)
        return int(
            max(min(math.ceil(2 * band * self.spread(motion) / self.lines), band * self.lines / 16), 2)
        )

    def compressed(self, motion: Motion) -> Complex:
        """The image's azimuth spectra for this motion, with each target where the beam's centre is."""
        radar, (rows, columns), data = self.radar, self.spectra.shape, self.spectra.copy()
        offset = ((scipy.fft.fftfreq(rows) - motion.centroid / radar.prf + 0.5) % 1 - 0.5) * radar.prf
        per_hertz = radar.wavelength / (2 * motion.velocity)
        sine, middle_sine = (
            np.clip(per_hertz * (motion.centroid + offset), -0.95, 0.95),
            per_hertz * motion.centroid,
        )
        cosine, middle = np.sqrt(1 - sine**2), math.sqrt(1 - middle_sine**2)
        terms, ones = np.zeros((rows, 5)), np.ones(max(rows, columns), np.float32)
        if not self.sweep:  # In a burst, each target migrates in its own way.
            terms[:, 1] = self.time * (middle / cosine - 1)
            terms[:, 2] = -self.time * middle * sine**2 / (2 * radar.carrier_frequency * cosine**3)
            rotate(data, terms, scipy.fft.fftfreq(columns, 1 / radar.range_sampling_rate), ones, ones, 1.0)
        fft_in_place(data, 1, inverse=True)
        bend = (
            radar.carrier_frequency * middle * (cosine - middle + middle_sine / middle * (sine - middle_sine))
        )
        steered = 1 - self.sweep / self.fm_rate(motion)
        terms[:, 0], terms[:, 1], terms[:, 2] = self.time * bend * steered, bend * steered**2, 0
        rotate(
            data, terms, (np.arange(columns) - self.pixels / 2) / radar.range_sampling_rate, ones, ones, 1.0
        )
        return data

    def looks(self, motion: Motion, count: int) -> Looks:
        data, radar = self.compressed(motion), self.radar
        return Looks.of(
            data, 0, motion.centroid / radar.prf, self.band(motion.centroid) if count > 1 else 0.95, count
        )

    def _step(self, motion: Motion, count: int) -> tuple[Match, Motion | None, bool]:
        radar, looks, spread = self.radar, self.looks(motion, count), self.spread(motion)
        reach = spread * looks.separation * (0.2 if count == self.fewest_looks(motion) else 0.6), 40
        match = correlate(
            looks.amplitudes[:-1],
            looks.amplitudes[1:],
            looks,
            0,
            reach,
            math.ceil(2.7 * radar.range_sampling_rate / radar.bandwidth),
        )
        if (better := spread - match.lag[0] / match.separation) <= 0:
            return match, None, False
        # A target's range changes by this many pixels a line for each PRF of Doppler.
        walk = radar.range_sampling_rate / radar.carrier_frequency
        prfs = (motion.centroid / radar.prf * spread + match.lag[1] / (walk * match.separation)) / better
        moved = abs(prfs - motion.centroid / radar.prf) * walk * match.separation * better
        whole = round(prfs - motion.centroid / radar.prf) * (moved > _LEAST_WALK and not self.sweep)
        centroid, across = motion.centroid + whole * radar.prf, radar.prf**2 / better - self.sweep
        squared = (
            across * radar.wavelength * LIGHT_SPEED * self.time / 4 + (radar.wavelength * centroid / 2) ** 2
        )
        if across <= 0 or not self.is_possible(found := Motion(math.sqrt(squared), float(centroid))):
            return match, None, False
        return match, found, not whole and abs(match.lag[0]) < 0.3 * match.cell

    def settled(self, start: Motion, far: bool = False) -> Settled[Motion] | None:
        """The motion near this one at which looks coincide. A `far` one is first sought with more looks."""
        if not self.is_possible(start) or self.lines**2 < _LEAST_PRODUCT * self.spread(start):
            return None
        count = self.fewest_looks(start)
        narrow = int(min(4 * count, self.band(start.centroid) * self.lines / 16))
        return (
            None
            if far and narrow <= count
            else settle(start, (narrow, count) if far else (count,), self._step)
        )

    def measure(self, start: Motion) -> Settled[Motion] | None:
        """The motion that the echoes show, if its velocity is within about a quarter of this one's."""
        # Whatever is not a chirp at all comes to rest at an endless velocity.
        found = (self.settled(start, far) for far in (False, True))
        return next(
            (each for each in found if each and 0.6 < each.guess.velocity / start.velocity < 1.6), None
        )

    def search(self, centroid: float) -> Settled[Motion] | None:
        """The same with no idea of the velocity. A satellite's is tried first if the range is one's."""
        velocities = sorted(
            7000 / 1.3 ** np.arange(-1, 31),
            key=lambda v: abs(math.log(v / (7000 if self.time > 1e-3 else 100))),
        )
        starts = (Motion(float(velocity), centroid) for velocity in velocities)
        sound = (
            start for start in starts if self.is_possible(start) and 8 < self.spread(start) < 40 * self.lines
        )
        return next(filter(None, map(self.measure, sound)), None)

    def sharpness(self, motion: Motion) -> float:
        """The mean squared intensity of the image over its squared mean, which is greatest in focus."""
        power = np.square(self.looks(motion, 1).amplitudes, dtype=np.float64)
        return float(np.mean(power**2) / (power.mean() ** 2 + 1e-300))

    def sharpest(self, motion: Motion) -> Motion:
        """The velocity that is sharpest within a radian of this one's phase. Bright targets decide it."""
        step = 1 / phase_error(2 * self.spread(motion), self.band(motion.centroid))
        low, middle, high = (
            self.sharpness(motion._replace(velocity=motion.velocity * (1 + k * step))) for k in (-1, 0, 1)
        )
        if (curvature := 2 * middle - low - high) <= 0 or abs(high - low) > 2 * curvature:
            return motion
        return motion._replace(velocity=motion.velocity * (1 + step * (high - low) / (2 * curvature)))

    def velocity_error(self, found: Settled[Motion]) -> float:
        """About the standard error of a measured velocity, as a share of it."""
        share = found.match.error * found.match.cell / found.match.separation / self.spread(found.guess)
        return share / 2 / (1 - self.sweep / self.fm_rate(found.guess))

    def shows_ambiguity(self, found: Settled[Motion]) -> bool:
        """Whether a centroid one PRF off would have moved the looks apart in range."""
        walk = self.radar.range_sampling_rate / self.radar.carrier_frequency
        moved = walk * found.match.separation * self.spread(found.guess)
        return bool(not self.sweep and found.match.sharp and moved > 1.5 * _LEAST_WALK)
