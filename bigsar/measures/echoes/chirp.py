"""The transmitted chirp, as the echoes show it: its rate and sign, and the band that it fills."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from bigsar.arrays import Complex, Real
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.echoes.looks import Looks, Match, Settled, correlate, settle

HARMFUL = 2.0
"""The radians of phase error, at the edge of a band, from which a parameter counts as wrong."""
# Looks are averaged over runs of this many pulses, of which there are at most this many.
_RUN, _MOST_RUNS = 16, 16
_TAPER = 48
# Where the given chirp shows nothing, these multiples of its spread are tried: in haste, the first four.
_FACTORS = (1, 1.2, 0.83, -1, -1.2, -0.83, 1.45, 0.69, 1.7, 0.58, 2, 0.5, -2, -0.5)


def tapered_spectra(lines: Complex, length: int) -> Complex:
    """The spectra of lines whose missing samples are zeros. Cut off sharply, a tone would leak everywhere."""
    pixels, spectra = lines.shape[1], np.zeros((len(lines), length), np.complex64)
    spectra[:, :pixels] = lines
    ramp = np.sin(np.pi / 2 * (np.arange(ends := min(_TAPER, pixels // 8)) + 1) / (ends + 1)) ** 2
    spectra[:, :ends] *= ramp
    spectra[:, pixels - ends : pixels] *= ramp[::-1]
    fft_in_place(spectra, 1)
    return spectra


def running_median(values: Real, reach: int) -> Real:
    return np.median(sliding_window_view(np.pad(values, reach, "wrap"), 2 * reach + 1), axis=1)


class Band(NamedTuple):
    """Where a spectrum stands well above its floor, in cycles a sample."""

    centre: float
    width: float
    sharp: bool  # whether its edges are steep, unlike the slope that uneven ground gives it above noise


def occupied_band(power: Real) -> Band | None:
    """None if the spectrum has no floor outside a band. The edges are where it has risen a few times."""
    groups = power[: power.size // (size := max(power.size // 256, 1)) * size].reshape(-1, size).mean(axis=1)
    smooth = running_median(groups, 2) + 1e-30
    floor, top = np.quantile(smooth, [0.02, 0.9])
    if top < 2.5 * floor:
        return None
    inside = smooth > max(min(2.0 * floor, (top * floor) ** 0.5), top / 30)
    sloping = np.mean((smooth > max(1.3 * floor, top / 100)) & (smooth < max(3 * floor, top / 10)))
    middles = (np.arange(smooth.size) * size + (size - 1) / 2) / power.size
    return Band(
        float(np.angle(np.exp(2j * np.pi * middles) @ inside) / (2 * np.pi)),
        float(inside.mean()),
        bool(sloping < 0.15),
    )


@dataclass(frozen=True)
class RangeSpectra:
    """A few runs of pulses, on which chirps are tried. A chirp is its `spread`: 1/K, in samples squared."""

    spectra: Complex
    band: float  # the share of the sampling rate that the looks cover
    notch: Real  # the gain in each bin that takes tones down to the level around them

    @classmethod
    def of(cls, lines: Complex, band: float) -> Self | None:
        """The runs are spread over those lines that hold anything. None if there are too few."""
        power = np.square(np.abs(lines[:, :: max(lines.shape[1] // 128, 1)])).sum(axis=1)
        rows = np.flatnonzero(power > 1e-3 * np.quantile(power, 0.9))
        if rows.size < _RUN or lines.shape[1] < 64:
            return None
        starts = np.linspace(0, rows.size - _RUN, min(rows.size // _RUN, _MOST_RUNS)).astype(int)
        chosen = lines[rows[(starts[:, None] + np.arange(_RUN)).ravel()]]
        spectra = tapered_spectra(chosen, scipy.fft.next_fast_len(lines.shape[1], real=True))
        spectrum = np.square(np.abs(spectra)).mean(axis=0) + 1e-30
        coarse = np.median(np.resize(spectrum, (-(-spectrum.size // 8), 8)), axis=1)
        level = running_median(coarse, max(coarse.size // 16, 1)).repeat(8)[: spectrum.size]
        return cls(spectra, band, np.where(spectrum > 4 * level, level / spectrum, 1).astype(np.float32))

    def power(self) -> Real:
        """The mean spectrum, without tones."""
        return np.square(np.abs(self.spectra)).mean(axis=0) * self.notch

    def matched_filter(self, spread: float, length: int) -> Complex:
        """For spectra of this length, with the notches."""
        frequency = scipy.fft.fftfreq(length)
        notch = self.notch[np.rint(frequency * self.notch.size).astype(int)]
        return (np.exp(1j * np.pi * spread * frequency**2) * notch).astype(np.complex64)

    def _match(self, spread: float, count: int, reach: float) -> Match:
        looks = Looks.of(
            self.spectra * self.matched_filter(spread, self.notch.size), 1, 0.0, self.band, count
        )
        # The two looks come from different pulses, so nothing that is in only one pulse correlates.
        runs = looks.amplitudes.reshape(count, -1, _RUN // 2, 2, looks.amplitudes.shape[-1]).sum(axis=2)
        return correlate(runs[:-1], runs[1:, :, ::-1], looks, 0, (reach * looks.separation,))

    def settled(self, spread: float, given: float, counts: tuple[int, ...]) -> Settled[float] | None:
        """The spread near this one at which looks coincide. The `given` one sets how far is near."""

        def step(guess: float, count: int) -> tuple[Match, float, bool]:
            match = self._match(guess, count, abs(given) * 0.075 * count)
            return match, float(guess + match.lag[0] / match.separation), abs(match.lag[0]) < 0.3 * match.cell

        return settle(spread, counts, step)

    def measure(
        self, given: float, may_be_compressed: bool, thorough: bool, far: bool = True
    ) -> Settled[float] | None:
        """The spread that the echoes show, which is 0 if they are compressed. None if they show none.

        Unless it is to look `far`, it tries only rates within a few per cent of the given size.
        """
        own = self.settled(given, given, (2,))
        if own and phase_error(own.guess - given, self.band) < 1:
            return own
        others = [-given, 0.0] if may_be_compressed else [-given]
        found = [own, *(self.settled(start, given, (2,)) for start in others)]
        if far and not any(found):
            further = (
                self.settled(factor * given, given, (8, 4, 2))
                for factor in _FACTORS[: None if thorough else 4]
            )
            found = [next(filter(None, further), None)]
        sound = [each for each in found if each and (may_be_compressed or abs(each.guess) > abs(given) / 10)]
        return max(sound, key=lambda each: each.match.height, default=None)


def phase_error(spread: float, band: float) -> float:
    """The radians that a wrong spread leaves at the edges of a band. At 2, a target's peak is 1.5 dB down."""
    return math.pi * abs(spread) * (band / 2) ** 2
