"""What one window of echoes shows along azimuth, once it has been compressed in range."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from bigsar.arrays import Complex, Real
from bigsar.geometry.radar import Radar
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.echoes.chirp import HARMFUL, RangeSpectra, phase_error, tapered_spectra
from bigsar.measures.echoes.looks import SURE, Settled
from bigsar.measures.echoes.motion import Baseband, DopplerSpectra, Motion, baseband

# A motion other than the given one must make the image this many times as sharp.
_SHARPER = 1.005


class Window(NamedTuple):
    """How to read a window of one channel's echoes."""

    radar: Radar  # with the time of its first pixel, and the centroid of its pulses
    largest: tuple[int, int]  # the most lines and pixels to focus
    aliased: bool = False  # whether it is one of several channels
    lines: Real | None = None  # the times of uneven pulses, in lines
    sweep: float = 0.0  # the Hz/s by which the beam is steered
    first_pulse: float = 0.0  # the seconds after the beam was not steered
    thorough: bool = False
    velocity_unknown: bool = False
    polish: bool = False  # whether a velocity that is clear is then made the sharpest


class Track(NamedTuple):
    """What the echoes show along azimuth."""

    time: float  # the two-way seconds of closest approach at which it was measured
    given: Motion
    band: float  # the share of the PRF that the beam fills
    baseband: Baseband | None
    centroid: float  # absolute; where the echoes do not show the ambiguity number, the nearest to that given
    found: Settled[Motion] | None = None
    velocity_error: float = np.inf  # as a share of the velocity
    defocus: float = 0.0  # the radians that the given velocity leaves
    sensitivity: float = 0.0  # the radians for a velocity that is wrong by all of itself
    is_resolved: bool = False  # whether the given one moved the looks apart by clearly more than chance could
    shows_ambiguity: bool = False
    power: Real | None = None  # at each Doppler
    picture: Real | None = None  # the amplitudes of a look


class Compressed(NamedTuple):
    """The strongest stretch of a window's pulses, compressed in range and on even lines."""

    lines: Complex
    window: Window
    first_line: int
    lost: np.ndarray  # a mask of the lines
    columns: slice  # those with the most contrast

    @classmethod
    def of(
        cls, samples: Complex, lost: np.ndarray, spectra: RangeSpectra, spread: float, window: Window
    ) -> "Compressed":
        rows = _strongest(np.square(np.abs(samples[:, ::64])).sum(axis=1), window.largest[0])
        length = scipy.fft.next_fast_len(
            samples.shape[1] + int(min(abs(spread) * spectra.band / 2, samples.shape[1])), real=True
        )
        lines, in_band = (
            tapered_spectra(samples[rows], length),
            np.abs(scipy.fft.fftfreq(length)) <= spectra.band / 2,
        )
        lines *= spectra.matched_filter(spread, length) * in_band
        fft_in_place(lines, 1, inverse=True)
        lines = lines[:, : samples.shape[1]]
        lost = lost[rows]
        if window.lines is not None:
            lines = _on_even_lines(lines, window.lines[rows], window.radar)
            lost = np.asarray(~lines.any(axis=1))
        # Targets near the ends have lost a part of their pulse.
        profile = np.abs(lines[::8]).mean(axis=0)
        whole = np.minimum(at := np.arange(profile.size), at[::-1]) / max(abs(spread) * spectra.band / 2, 1)
        contrast = np.abs(np.diff(profile, prepend=profile[0])) * np.minimum(whole, 1) ** 2
        return cls(lines, window, rows.start, lost, _strongest(contrast, window.largest[1]))

    def _deramped(self, conjugated: bool) -> Complex:
        lines, window = self.lines.conj() if conjugated else self.lines, self.window
        if not window.sweep:
            return lines
        sent = window.first_pulse + (self.first_line + np.arange(len(lines))) / window.radar.prf
        return lines * np.exp(-1j * np.pi * window.sweep * sent**2).astype(np.complex64)[:, None]

    def _spectra(self, conjugated: bool) -> tuple[DopplerSpectra | None, Motion, float]:
        """Those of the chosen columns, with the motion that is given there, and their closest range time."""
        window, radar = self.window, self.window.radar
        time = radar.first_sample_time - radar.pulse_duration / 2
        closest = time = time + (self.columns.start + self.columns.stop) / 2 / radar.range_sampling_rate
        for _ in range(0 if window.velocity_unknown else 3):
            sine = float(radar.squint_sine(closest, radar.centroid_at(closest)))
            closest = time * max(1 - sine**2, 0.1) ** 0.5
        given = Motion(float(radar.velocity_at(closest)), float(radar.centroid_at(closest)))
        lines = self._deramped(conjugated)[:, self.columns]
        return DopplerSpectra.of(lines, radar, time, window.sweep) if time > 0 else None, given, closest

    def focused_in_azimuth(self, conjugated: bool) -> Complex | None:
        """The lines as the given motion focuses them, if need be by way of their conjugates."""
        spectra, given, _ = self._spectra(conjugated)
        if spectra is None or not spectra.is_possible(given):
            return None
        fft_in_place(image := spectra.compressed(given), 0, inverse=True)
        return image.conj() if conjugated else image

    def track(self, conjugated: bool) -> Track | None:
        """Measure the echoes, or their conjugates."""
        window, radar, lines = self.window, self.window.radar, self._deramped(conjugated)
        spectra, given, closest = self._spectra(conjugated)
        if spectra is None or spectra.fm_rate(given) <= 0:
            return None
        # A centroid that changes across the swath is compared where the velocity is measured.
        varies = isinstance(radar.doppler_centroid, tuple)
        fine = baseband(lines[:, self.columns] if varies else lines, self.lost, spectra.spread(given))

        def nearest(centroid: float) -> float:
            return (
                centroid + ((fine.turns - centroid / radar.prf + 0.5) % 1 - 0.5) * radar.prf
                if fine
                else centroid
            )

        start = Motion(given.velocity, nearest(given.centroid))
        found = spectra.search(start.centroid) if window.velocity_unknown else spectra.measure(start)
        if not found and conjugated and abs(given.centroid) > radar.prf / 2:
            found = spectra.measure(Motion(given.velocity, nearest(-given.centroid)))
        if not found and window.thorough and not window.velocity_unknown and not window.sweep:
            found = spectra.search(start.centroid)
            # Among so many tries, one may come to rest by chance.
            found = found if found and found.match.z > 2 * SURE and found.match.sharp else None
        band = spectra.band(start.centroid)
        if found and not window.velocity_unknown:
            # The looks of targets on a regular grid also coincide when they are a whole step apart.
            as_given = self._spectra(False)[0] if conjugated else spectra
            wrong = phase_error(spectra.spread(found.guess) - spectra.spread(start), band)
            if (
                (conjugated or wrong > HARMFUL or found.guess.centroid != start.centroid)
                and as_given
                and spectra.sharpness(found.guess) < _SHARPER * as_given.sharpness(start)
            ):
                found = None
        track = Track(closest, given, band, fine, start.centroid, power=spectra.power)
        if window.thorough and spectra.is_possible(best := found.guess if found else start):
            track = track._replace(picture=spectra.looks(best, 2).amplitudes.mean(axis=0))
        if not found:
            return track
        if window.polish and found.match.z > 4 * SURE:
            found = found._replace(guess=spectra.sharpest(found.guess))
        if window.velocity_unknown:
            sine = radar.wavelength * found.guess.centroid / (2 * found.guess.velocity)
            track = track._replace(time=spectra.time * (1 - sine**2) ** 0.5)
        wrong = spectra.spread(found.guess) - spectra.spread(found.guess._replace(velocity=given.velocity))
        return track._replace(
            centroid=found.guess.centroid if (shown := spectra.shows_ambiguity(found)) else start.centroid,
            found=found,
            velocity_error=spectra.velocity_error(found),
            defocus=phase_error(wrong, band),
            sensitivity=phase_error(2 * spectra.spread(found.guess), band),
            is_resolved=abs(wrong) * found.match.separation / found.match.cell > 0.3 + 7 * found.match.error,
            shows_ambiguity=shown,
        )


def _strongest(values: Real, count: int) -> slice:
    """The stretch of this many values that has the largest sum."""
    sums = np.cumsum(np.append(0, values), dtype=np.float64)
    count = min(count, values.size)
    start = int((sums[count:] - sums[: sums.size - count]).argmax())
    return slice(start, start + count)


def _on_even_lines(lines: Complex, times: Real, radar: Radar) -> Complex:
    """Interpolate uneven pulses linearly, about the given centroid. Long gaps stay empty."""
    times, turns = times - times[0], float(np.mean(radar.centroid_at(radar.first_sample_time))) / radar.prf
    even = np.arange(min(int(times[-1]), 2 * times.size), dtype=float)
    before = np.searchsorted(times, even, "right") - 1
    result = np.zeros((even.size, lines.shape[1]), np.complex64)
    for pulse in (before, before + 1):
        distance, interval = even - times[pulse], np.minimum(times[before + 1] - times[before], 1.9)
        weights = np.maximum(1 - np.abs(distance) / interval, 0) * np.exp(2j * np.pi * turns * distance)
        result += lines[pulse] * weights.astype(np.complex64)[:, None]
    return result
