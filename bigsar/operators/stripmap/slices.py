"""The echo model of a *slice*: a few hundred pixels of range, over which all targets migrate alike.

Whatever is done to each pulse alone commutes with the loss of whole pulses. So such echoes are compressed in
range once, and squeezed by the stretch that range cell migration has at the middle of the Doppler band. A
slice then needs no chirp scaling, its echoes can stay in range frequency, and G takes three FFTs, not four.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import fftfreq

from bigsar.arrays import Complex, Real, rows_in_cache
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.operators.stripmap.filters import RangeAzimuthFilters
from bigsar.operators.stripmap.migration import Migration

# A chirp that is this many times as short is as good as none.
_COMPRESSED = 1e9
# The most phase error, in turns, at a corner of the spectrum at a slice's edge. Its rms is under −40 dB.
_MOST_ERROR = 0.012


def compressed(geometry: StripmapGeometry) -> StripmapGeometry:
    """The geometry of the same echoes after range compression."""
    return replace(geometry, shortening=_COMPRESSED)


def _migration(geometry: StripmapGeometry) -> Migration:
    """At the Dopplers that the beam lights anywhere in the swath."""
    centroids = geometry.radar.centroid_at(geometry.range_time(geometry.image.pixels))
    half = geometry.lit_band / 2
    return Migration.of(geometry, np.linspace(centroids.min() - half, centroids.max() + half, 17))


def widest_slice(geometry: StripmapGeometry) -> int:
    """How many pixels can share one reference range."""
    radar, migration = geometry.radar, _migration(geometry)
    edge = radar.bandwidth / 2
    per_second = np.ptp(migration.stretch) / 2 * edge + np.abs(migration.coupling[0]).max() * edge**2
    return int(2 * _MOST_ERROR * radar.range_sampling_rate / max(per_second, 1.0))


class RangeCompression:
    """Turns periodic rows of echoes into rows of compressed echoes, and back. It is unitary.

    It squeezes them about their middle by chirp scaling, so the result is free of interpolation error.
    """

    def __init__(self, geometry: StripmapGeometry, first_pixel: int, length: int) -> None:
        stretches, rate = _migration(geometry).stretch, geometry.radar.range_sampling_rate
        self.stretch = float(stretches.min() + stretches.max()) / 2
        self._middle, self._first_pixel = length // 2, first_pixel
        chirp_rate, seconds = geometry.radar.chirp_rate, (np.arange(length) - self._middle) / rate
        scaling = chirp_rate * (self.stretch - 1) / 2 * seconds**2
        matched = fftfreq(length, 1 / rate) ** 2 / (2 * chirp_rate * self.stretch)
        self._turns = scaling, matched, -self.stretch * scaling

    def column(self, pixel: float) -> int:
        """The compressed column nearest to an echo that is centred on this raw pixel."""
        return self._middle + round((pixel - self._first_pixel - self._middle) / self.stretch)

    def pixel(self, column: int) -> float:
        return self._first_pixel + self._middle + (column - self._middle) * self.stretch

    def apply(self, rows: Complex, back: bool = False) -> None:
        turns: list[Real] = [-each for each in reversed(self._turns)] if back else list(self._turns)
        before, response, after = (np.exp(2j * math.pi * each).astype(np.complex64) for each in turns)
        for first in range(0, len(rows), step := rows_in_cache(rows.shape[1])):
            block = rows[first : first + step]
            block *= before
            fft_in_place(block, 1)
            block *= response
            fft_in_place(block, 1, inverse=True)
            block *= after


class SliceOperator(RangeAzimuthFilters):
    """G of one slice. Its echoes are the range spectrum of `columns` that `RangeCompression` made."""

    scaled = False

    def compress(self, rows: Complex, which: slice) -> None:
        self.filter_spectrum(rows, which, 1.0)
        fft_in_place(rows, 1, inverse=True)
        self.filter_azimuth(rows, which, 1.0)

    def expand(self, rows: Complex, which: slice) -> None:
        self.filter_azimuth(rows, which, -1.0)
        fft_in_place(rows, 1)
        self.filter_spectrum(rows, which, -1.0)
