"""All the measures of one window of echoes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.geometry.radar import Radar
from bigsar.measures.echoes.chirp import (
    HARMFUL,
    Band,
    RangeSpectra,
    occupied_band,
    phase_error,
)
from bigsar.measures.echoes.looks import Settled
from bigsar.measures.echoes.samples import Digitising, Lines
from bigsar.measures.echoes.track import Compressed, Track, Window
from bigsar.measures.rfi.flags import SEGMENT
from bigsar.measures.rfi.own_echoes import Chirp
from bigsar.measures.rfi.removal import remove_interference

# The quick look for interference takes this many pulses. With this share of the power, all are cleaned.
_QUICK_PULSES, _MISLEADING = 48, 0.3
# This many pulses are focused in azimuth, where the chirp shows only then.
_FOCUSED = 512


class Interference(NamedTuple):
    """The shares of the samples' worth and of the power that removing it would take."""

    share: float
    power: float


@dataclass(frozen=True)
class Survey:
    """A measure is None where the echoes do not show it."""

    lines: Lines
    zeros_are_losses: bool
    digitising: Digitising | None = None
    interference: Interference | None = None
    spectrum: Real | None = None  # in range
    band: Band | None = None
    band_is_steady: bool = False  # whether both halves of the lines show it
    chirp: Settled[float] | None = None
    transposed: bool = False
    conjugated: bool | None = None
    track: Track | None = None  # of the echoes once they are conjugated, if they have to be

    def is_compressed(self, radar: Radar) -> bool:
        return bool(self.chirp and abs(self.chirp.guess) < abs(given_spread(radar)) / 10)


def given_spread(radar: Radar) -> float:
    return radar.range_sampling_rate**2 / radar.chirp_rate


def survey(samples: Complex, window: Window | None) -> Survey:
    """Measure (line, pixel) samples, which are used up. Without a `window`, only their values are."""
    lines = Lines.of(samples)
    found = Survey(lines, lines.zeros_are_losses(samples), values := Digitising.of(samples, lines.held))
    if window is None or values is None or values.scrambled or values.wrapped or values.lopsided > 0.5:
        return found
    radar = window.radar
    given, share = given_spread(radar), min(radar.bandwidth / radar.range_sampling_rate, 1)
    _normalise(samples, lines, values)
    found = replace(
        found, interference=_clean(samples, lines, Chirp(1 / given, share), window.thorough or window.aliased)
    )
    if lines.missing or found.interference:
        samples[np.isnan(samples)] = 0
    if not (spectra := RangeSpectra.of(samples, share)):
        return found
    may_be_compressed = lines.missing < 0.002  # The edges of gaps are as sharp as compressed targets.
    chirp, band = (
        spectra.measure(given, may_be_compressed, window.thorough),
        occupied_band(power := spectra.power()),
    )
    found = replace(
        found, spectrum=power, band=band, chirp=chirp, band_is_steady=_is_steady(samples, band, share)
    )
    is_right = bool(chirp and phase_error(chirp.guess - given, share) < HARMFUL)
    if not is_right and _is_transposed(samples, given, share, band):
        return replace(found, transposed=True)
    if window.aliased or found.is_compressed(radar):
        return found
    found = _with_track(found, samples, spectra, window)
    if found.chirp or (found.track and found.track.found and found.track.found.match.sharp):
        return found
    # Along an aperture, so many targets may share each range that they even out. Focusing parts them.
    raw = Compressed.of(
        samples, lines.lost, spectra, 0.0, window._replace(largest=(_FOCUSED, samples.shape[1]))
    )
    for conjugated in (False, True):
        image = raw.focused_in_azimuth(conjugated)
        focused = None if image is None else RangeSpectra.of(image, share)
        if focused and (
            chirp := focused.measure(given, may_be_compressed, window.thorough, far=not conjugated)
        ):
            found = replace(found, chirp=chirp, track=None, conjugated=None)
            return found if found.is_compressed(radar) else _with_track(found, samples, spectra, window)
    return found


def _with_track(found: Survey, samples: Complex, spectra: RangeSpectra, window: Window) -> Survey:
    spread = found.chirp.guess if found.chirp else given_spread(window.radar)
    compressed = Compressed.of(samples, found.lines.lost, spectra, spread, window)
    track = compressed.track(False)
    if not (track and track.found) and (other := compressed.track(True)) and other.found:
        return replace(found, conjugated=True, track=other)
    return replace(found, conjugated=False if track and track.found else None, track=track)


def _normalise(samples: Complex, lines: Lines, values: Digitising) -> None:
    """Take out any large bias, and bring the samples to a scale at which their powers fit float32."""
    samples[~lines.held] = 0
    if lines.missing:
        samples[~np.isfinite(samples)] = np.nan
    if values.bias > 0.01:
        samples[lines.held] -= np.complex64(values.mean)
    parts = samples.view(np.float32)
    parts *= np.float32(1 / max(float(np.fmax.reduce(np.abs(parts[lines.held][::16]), axis=None)), 1e-30))


def _clean(samples: Complex, lines: Lines, chirp: Chirp, thorough: bool) -> Interference | None:
    """Measure the interference on some pulses. If it could mislead the other measures, take it out of all."""
    rows, pixels = np.flatnonzero(lines.held), samples.shape[1]
    count = 256 if thorough else _QUICK_PULSES
    some = samples[rows[max(rows.size - count, 0) // 2 :][:count], max(pixels - SEGMENT, 0) // 2 :][
        :, :SEGMENT
    ]
    removal = remove_interference(np.ascontiguousarray(some), chirp)
    if not removal.taken:
        return None
    found = Interference(removal.taken / removal.measured, float(1 - removal.after / removal.before))
    if found.power > _MISLEADING:
        for first in range(0, len(samples), 256):
            for part in np.array_split(samples[first : first + 256], max(round(pixels / SEGMENT), 1), axis=1):
                remove_interference(part, chirp)
    return found


def _unlike(band: Band, share: float) -> float:
    """How far a band differs from the chirp's, in width or in place, as a share of that."""
    return max(abs(band.width - share), abs(band.centre) * (band.width < 0.9)) / share


def _is_steady(samples: Complex, band: Band | None, share: float) -> bool:
    """A few targets whose pulses are cut off fill only a part of the band, and another in each half."""
    if band is None or _unlike(band, share) < 0.15:
        return band is not None
    halves = (RangeSpectra.of(half, share) for half in np.array_split(samples, 2, axis=1))
    bands = [half and occupied_band(half.power()) for half in halves]
    return all(
        each and max(abs(each.width - band.width), abs(each.centre - band.centre)) < 0.1 * band.width
        for each in bands
    )


def _is_transposed(samples: Complex, given: float, share: float, band: Band | None) -> bool:
    """Whether the given chirp compresses the columns, or has their band and not that of the lines."""
    starts = np.linspace(0, max(samples.shape[1] - 16, 0), 8).astype(int)
    columns = RangeSpectra.of(
        samples[:, np.unique(starts[:, None] + np.arange(16)).clip(max=samples.shape[1] - 1)].T, share
    )
    if columns is None:
        return False
    along = occupied_band(columns.power())
    if (
        band
        and along
        and _unlike(along, share) < 0.07
        and _unlike(band, share) > 0.2
        and _is_steady(samples, band, share)
    ):
        return True
    count = int(np.clip(np.ceil(2 * abs(given) * share / len(samples)), 2, 8))
    found = (columns.settled(sign * given, given, (count,)) for sign in (1, -1))
    return any(each and abs(abs(each.guess / given) - 1) < 0.03 for each in found)
