"""Interference that lasts through many pulses: tones, and bands of noise.

Its place in the spectrum gives a small basis of Slepian sequences, which also hold what leaks from the ends
of a line. Within that, the pulses' covariance shows the few directions that it really takes: one for a tone.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from bigsar.arrays import Complex, Real, evenly_chosen
from bigsar.kernels.fft import fft_in_place
from bigsar.measures.rfi.own_echoes import Chirp

# Taking out a direction loses the echoes' power in it, so that pays once it holds a few times as much.
_STRONG = 3.0
# A peak is left if it holds less than this share of the echoes' power.
_NEGLIGIBLE = 0.003
# The echoes' level is a median over this many groups of bins on each side, of this many in the chirp's band.
# It is at most this many times the median of all.
_REACH, _GROUPS, _HIGHEST = 12, 64, 12.0
# The pulses that the spectrum is taken from.
_MOST_PULSES = 96
# Interference that comes and goes is found in runs of this many pulses.
_RUN = 8
# Sequences beyond a band's own count, which take its leakage down to about −60 dB.
_SPARE = 8
# The mean squared power over the squared mean is 1 for a tone, 2 for noise, and more for pulses.
_TONE_KURTOSIS, _MOST_KURTOSIS = 1.6, 2.8
# What has more than this squared coherence between pulses must be a tone, this many times the level.
_COHERENT, _SURE_TONE = 0.12, 25.0
# What range compression sharpens by more than this is the echo of bright targets.
_OWN_SHARPENING = 2.5


class Steady(NamedTuple):
    """The steady interference of some lines."""

    basis: Complex  # orthonormal rows that span it
    lines: np.ndarray  # a mask of those that it is in


def find_steady(lines: Complex, measured: np.ndarray, chirp: Chirp) -> Steady:
    """Missing samples must be zeros."""
    pixels, columns = lines.shape[1], np.asarray(measured.any(axis=0))
    nothing = Steady(np.empty((0, pixels), np.complex64), np.zeros(len(lines), bool))
    # Gaps that differ from line to line would blur the directions.
    whole = np.count_nonzero(measured, axis=1) == np.count_nonzero(columns)
    rows = np.flatnonzero(whole | (np.count_nonzero(whole) < 16))
    usual, lasting = _spectra(lines[rows] if rows.size < len(lines) else lines)
    level, spectrum = _echo_level(usual, chirp), np.maximum(usual, lasting)
    bands = [
        bins
        for bins in _runs(
            spectrum > _STRONG * level * (1 + 3 / min(rows.size, _MOST_PULSES) ** 0.5), spectrum > 2 * level
        )
        if (spectrum[bins] - level[bins]).sum() > _NEGLIGIBLE * chirp.band * level.sum()
    ]
    if not bands:
        return nothing
    some, spectra = lines[rows], scipy.fft.fft(lines[rows])
    bases = [
        _band_basis(columns, bins)
        for bins in bands
        if _is_foreign(spectra, measured[rows], bins, float((spectrum[bins] / level[bins]).max()), chirp)
    ]
    parts = [some @ basis.conj().T for basis in bases]
    if not bases:
        return nothing
    # Lines that other radars' pulses have hit would add directions of their own.
    rest = np.maximum(np.vecdot(some, some).real - sum(np.vecdot(part, part).real for part in parts), 0)
    quiet = np.flatnonzero(rest <= 2 * np.quantile(rest, 0.3) + 1e-3 * np.vecdot(some, some).real)
    found, hit = [], nothing.lines.copy()
    for basis, part in zip(bases, parts, strict=True):
        on = quiet[_strongest(np.vecdot(part[quiet], part[quiet]).real)]
        directions, own = _directions(some[on], part[on], basis)
        held = lines @ directions.conj().T
        found.append(directions)
        hit |= np.vecdot(held, held).real > 2 * own
    return Steady(np.linalg.qr(np.concatenate(found).T)[0].T if len(found) > 1 else found[0], hit)


def _strongest(power: Real) -> np.ndarray:
    """The lines in which a band is on: those with about as much in it as the strongest run of lines has."""
    runs = (
        np.median(power[: power.size // _RUN * _RUN].reshape(-1, _RUN), axis=1)
        if power.size >= _RUN
        else power
    )
    return np.flatnonzero(power >= runs.max() / 10)


@lru_cache(maxsize=8)
def _window(pixels: int) -> Real:
    """It has unit power. Its sidelobes lie 90 dB down, so even a strong tone shows in only a few bins."""
    window = np.kaiser(pixels, 12)
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _spectra(lines: Complex) -> tuple[Real, Real]:
    """The power that each bin has in most pulses, and the most that it has in all but one of a run of them.

    Both are quantiles, which other radars' pulses do not reach.
    """
    spectra = lines * _window(lines.shape[1])
    fft_in_place(spectra, 1)
    power = np.square(np.abs(spectra))
    some = power[evenly_chosen(list(range(len(lines))), _MOST_PULSES)]
    usual = np.partition(some, rank := int(0.6 * len(some)), axis=0)[rank] / -np.log(0.4)
    if len(lines) < 2 * _RUN:
        return usual, usual
    runs = power[: len(power) // _RUN * _RUN].reshape(-1, _RUN, power.shape[1])
    least, second = np.minimum(runs[:, 0], runs[:, 1]), np.maximum(runs[:, 0], runs[:, 1])
    for k in range(2, _RUN):
        second, least = np.minimum(second, np.maximum(least, runs[:, k])), np.minimum(least, runs[:, k])
    levels = np.median(second[:, ::8], axis=1, keepdims=True)  # The echoes' own power changes between runs.
    return usual, (second / np.maximum(levels / (np.median(levels) + 1e-37), 1)).max(axis=0)


def _echo_level(spectrum: Real, chirp: Chirp) -> Real:
    """The echoes' own power in each bin.

    A line holds only a part of the chirp of each target near its ends, so bright ground there tilts the
    spectrum by 10 dB or more. A running median follows such slopes and steps, and passes under a band.
    """
    frequency, ordered = (np.fft.fftshift(each) for each in (scipy.fft.fftfreq(spectrum.size), spectrum))
    inside = np.flatnonzero(np.abs(frequency) <= max(0.49 * chirp.band, 0.03))
    size = max(inside.size // _GROUPS, 1)
    groups = inside[np.linspace(0, inside.size - size, _GROUPS).astype(int)[:, None] + np.arange(size)]
    medians = np.median(ordered[groups], axis=1)
    running = np.median(sliding_window_view(np.pad(medians, _REACH, "edge"), 2 * _REACH + 1), axis=1)
    running = np.clip(
        running, 1e-9 * spectrum.max(), max(_HIGHEST * np.median(medians), 1e-9 * spectrum.max())
    )
    return np.fft.ifftshift(np.interp(np.arange(spectrum.size), groups.mean(axis=1), running))


def _runs(peaks: np.ndarray, raised: np.ndarray) -> list[np.ndarray]:
    """The runs of raised bins that hold a peak. One may wrap round, and then starts below zero."""
    if raised.all():
        return []
    start = int(raised.argmin())
    edges = np.flatnonzero(np.diff(np.roll(raised, -start), append=False)).reshape(-1, 2) + 1 + start
    runs = (np.arange(first, stop) - raised.size for first, stop in edges)
    return [bins for bins in runs if peaks[bins].any()]


@lru_cache(maxsize=16)
def _slepians(pixels: int, width: int) -> Real:
    """Those of a band of `width` bins about zero. scipy.signal has them too, but is slow to import."""
    count, n = min(width + _SPARE, pixels), np.arange(pixels)
    diagonal = ((pixels - 1) / 2 - n) ** 2 * np.cos(np.pi * min(width, pixels - 1) / pixels)
    vectors = scipy.linalg.eigh_tridiagonal(
        diagonal, n[1:] * (pixels - n[1:]) / 2, False, "i", (pixels - count, pixels - 1)
    )[1]
    return np.ascontiguousarray(vectors.T, np.float32)


def _band_basis(columns: np.ndarray, bins: np.ndarray) -> Complex:
    """Orthonormal rows for a band, which are zero outside the measured `columns`."""
    centre = np.exp(2j * np.pi * bins.mean() / columns.size * np.arange(columns.size)).astype(np.complex64)
    basis = _slepians(columns.size, -(-bins.size // 2) * 2) * centre
    return basis if columns.all() else scipy.linalg.orth((basis * columns).T, 1e-3).T


def _directions(lines: Complex, parts: Complex, basis: Complex) -> tuple[Complex, float]:
    """The directions of a basis that hold well over the echoes' own power, and that power in all of them.

    `parts` are the lines in that basis.
    """
    pixels, wide = lines.shape[1], parts.astype(np.complex128)
    powers, vectors = np.linalg.eigh(wide.T @ wide.conj() / len(lines))
    directions = (vectors.T @ basis).astype(np.complex64)
    # The echoes' power varies along a line, so each direction is compared with itself beside the band.
    beside = np.exp(2j * np.pi * (len(basis) + 2 * _SPARE) / pixels * np.arange(pixels)).astype(np.complex64)
    rest = lines[:64] - parts[:64] @ basis
    own = np.minimum(
        *(
            np.square(np.abs(rest @ (directions * turn).conj().T)).mean(axis=0)
            for turn in (beside, beside.conj())
        )
    )
    chosen = powers > max(_STRONG, 1.5 * (1 + (len(basis) / len(lines)) ** 0.5) ** 2) * own
    if np.count_nonzero(chosen) > len(lines) / 3:  # The pulses are too few to tell which matter.
        chosen[:] = True
    return directions[chosen], float(own[chosen].sum())


def _is_foreign(
    spectra: Complex, measured: np.ndarray, bins: np.ndarray, height: float, chirp: Chirp
) -> bool:
    """Whether what lies in these bins, at `height` times the level, fills each line and is no echo.

    A bright target whose pulse is cut off shows as a band too, as do sweeps that come in every pulse, and the
    fringes between a few targets.
    """
    inside = spectra[:, bins] / (np.abs(spectra[:, bins]).max() or 1)
    on = _strongest(np.vecdot(inside, inside).real)
    # Echoes keep their phase from one pulse to the next. Of interference, only a stable tone does.
    pairs, energies = np.vecdot(inside[on[:-1]], inside[on[1:]]), np.vecdot(inside[on], inside[on]).real
    coherence = abs(np.vdot(pairs[:-1], pairs[1:])) / (energies @ energies + 1e-30)
    band = np.zeros((on[::4].size, spectra.shape[1]), np.complex64)
    band[:, bins], kept = inside[on[::4]], measured[on[::4]]
    part = scipy.fft.ifft(band, norm="forward")
    power = np.square(np.abs(part)) * kept
    kurtosis = np.median(
        kept.sum(axis=1) * np.square(power).sum(axis=1) / np.maximum(power.sum(axis=1) ** 2, 1e-30)
    )
    if coherence > _COHERENT and (height < _SURE_TONE or kurtosis > _TONE_KURTOSIS):
        return False
    return bool(kurtosis < _MOST_KURTOSIS and chirp.sharpening(part) < _OWN_SHARPENING)
