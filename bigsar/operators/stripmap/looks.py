"""Looks: images from disjoint sub-bands of the spectrum. Fang et al. (2013), eq. 8 to 11.

With A azimuth and R range looks, a frame is viewed as (A, lines/A, R, pixels/R). Each look is its
sub-band's image on every A-th line and R-th pixel, times √(A·R), which keeps the step unitary.

A short inverse FFT of bins folded modulo its length gives exactly those samples, so the looks are
registered. Folding moves a bin only among the few with its remainder, so it works in place.
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.geometry.bands import Band
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.jit import kernel
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.doppler_bins import StripmapOperator


class LookBands:
    """The sub-bands of a frame's looks. The frame's sides are multiples of their numbers.

    Sub-bands have sharp edges, which keeps ‖G‖ ≤ 1 for a solver. With `smooth` they cross over
    instead, with the same total power: sharp edges have long tails, and would show the tiles.
    """

    def __init__(
        self, geometry: StripmapGeometry, middle: float, centroid: Real, carrier: Real, smooth: bool
    ) -> None:
        """The spectrum is centred on `centroid` Hz at each pixel, and `carrier` Hz in each azimuth FFT bin.

        `middle` is the centroid at the middle of the scene.
        """
        radar, self._looks, lines, pixels = geometry.radar, geometry.looks, carrier.size, centroid.size
        spacing = radar.line_rate / lines
        self._azimuth = _gains(geometry.doppler_band, self._looks[0], lines, spacing, middle, smooth)
        shifts = np.rint((centroid - middle) / spacing).astype(np.intp)
        self._runs = np.flatnonzero(np.diff(shifts, prepend=shifts[0] - 1, append=shifts[-1] + 1))
        self._column_shifts = shifts[self._runs[:-1]]
        spacing = radar.range_sampling_rate / pixels
        self._row_shifts = np.rint(carrier / spacing).astype(np.intp)
        self._range = np.tile(_gains(geometry.range_band, self._looks[1], pixels, spacing, 0.0, smooth), 2)

    def split(self, data: Complex) -> None:
        """Turn the azimuth spectrum of an image into its looks, in place."""
        self._in_range(data, split=True)
        self._in_azimuth(data, split=True)
        for look in data.reshape(self._looks[0], -1, data.shape[1]):
            fft_in_place(look, 0, inverse=True)

    def join(self, data: Complex) -> None:
        """The adjoint of `split`."""
        for look in data.reshape(self._looks[0], -1, data.shape[1]):
            fft_in_place(look, 0)
        self._in_azimuth(data, split=False)
        self._in_range(data, split=False)

    def _in_azimuth(self, data: Complex, split: bool) -> None:
        if self._looks[0] == 1:
            return
        stack = data.reshape(self._looks[0], -1, data.shape[1]).view(np.float32)
        runs, shifts = self._runs, self._column_shifts
        if (count := self._looks[1]) > 1:  # The columns are those of each range look in turn.
            width = data.shape[1] // count
            starts = -(-runs[:-1] // count) + width * np.arange(count)[:, None]
            runs, shifts = np.append(starts, data.shape[1]), np.tile(shifts, count)
        _fold_rows(stack, self._azimuth, 2 * runs, shifts, split)

    def _in_range(self, data: Complex, split: bool) -> None:
        if (count := self._looks[1]) == 1:
            return
        for first in range(0, data.shape[0], 8):
            rows, shifts = data[first : first + 8], self._row_shifts[first : first + 8]
            short = rows.reshape(count * len(rows), -1)
            fft_in_place(rows if split else short, 1)
            _fold_columns(rows, self._range, shifts, split)
            fft_in_place(short if split else rows, 1, inverse=True)


class MultilookOperator(InPlaceOperator):
    """A stripmap operator whose image is split into looks. `smooth` is as for `LookBands`."""

    def __init__(self, single: StripmapOperator, smooth: bool = False) -> None:
        self._single = single
        geometry, lines = single.geometry, single.frame.shape[0]
        radar, self._looks = geometry.radar, geometry.looks
        scene_middle = geometry.range_time(np.mean(geometry.image.pixels))
        middle, rate = float(radar.centroid_at(scene_middle)), radar.line_rate

        # Squint moves each Doppler's range spectrum off centre.
        centre, reach = middle + geometry.doppler_band.centre, geometry.doppler_band.edge
        doppler = centre + (np.arange(lines) * (rate / lines) - centre + rate / 2) % rate - rate / 2
        cosine = radar.squint_cosine(scene_middle, np.clip(doppler, centre - reach, centre + reach))
        carrier = radar.carrier_frequency * (cosine - 1)
        self._bands = LookBands(geometry, middle, radar.centroid_at(single.range_time), carrier, smooth)

    @property
    def bound(self) -> float:
        return self._single.bound

    def adjoint(self, data: Complex) -> None:
        fft_in_place(data, 0)
        self._single.compress_spectrum(data)
        self.split(data)

    def forward(self, data: Complex) -> None:
        self.join(data)
        self._single.expand_spectrum(data)
        fft_in_place(data, 0, inverse=True)

    def split(self, data: Complex) -> None:
        """Turn what `compress_spectrum` left into the image's looks, in place."""
        if self._looks == (1, 1):
            return self._single.to_image(data)
        if self._single.geometry.refocusing:
            self._single.to_image(data)
            fft_in_place(data, 0)
        self._bands.split(data)

    def join(self, data: Complex) -> None:
        """The adjoint of `split`."""
        if self._looks == (1, 1):
            return self._single.from_image(data)
        self._bands.join(data)
        if self._single.geometry.refocusing:
            fft_in_place(data, 0, inverse=True)
            self._single.from_image(data)


def _gains(band: Band, count: int, length: int, spacing: float, centre: float, smooth: bool) -> Real:
    """(look, bin): the signal's band in equal parts. The outer looks also take what lies beyond."""
    offset = (np.arange(length) - centre / spacing + length / 2) % length - length / 2
    borders = (np.arange(1, count)[:, None] / count - 0.5) * 2 * band.signal / spacing
    if smooth:
        rise = np.clip((offset - borders) * spacing / band.crossover(count) + 0.5, 0, 1)
        above = np.sin(np.pi / 2 * np.sin(np.pi / 2 * rise) ** 2) ** 2
    else:
        above = (offset >= borders - 1e-6).astype(float)
    power = -np.diff(above, axis=0, prepend=1.0, append=0.0)
    if not smooth:  # A look holds only so many bins: those nearest the centre.
        order = np.argsort(np.abs(offset), kind="stable")
        power[:, order] *= np.cumsum(power[:, order], axis=1) <= length // count
    return np.sqrt(np.maximum(power, 0)).astype(np.float32)


@kernel
def _fold_rows(stack: Real, gains: Real, runs: np.ndarray, shifts: np.ndarray, split: bool) -> None:
    """Fold (part of the spectrum, bin, float) into (look, bin, float), or apply the transpose.

    The gains are moved by shifts[n] bins for the floats from runs[n] to runs[n + 1].
    """
    count, short, width = stack.shape
    mixed = np.empty((count, width), np.float32)
    for remainder in range(short):
        mixed[:] = 0
        for run in range(shifts.size):
            start, stop = runs[run], runs[run + 1]
            for part in range(count):
                place = (part * short + remainder - shifts[run]) % (count * short)
                for look in range(count):
                    gain = gains[look, place]
                    origin, destination = (part, look) if split else (look, part)
                    if gain != 0:
                        source, target = stack[origin, remainder][start:stop], mixed[destination][start:stop]
                        for k in range(source.size):
                            target[k] += gain * source[k]
        for index in range(count):
            result, row = mixed[index], stack[index, remainder]
            for k in range(width):
                row[k] = result[k]


@kernel
def _fold_columns(rows: Complex, gains: Real, shifts: np.ndarray, split: bool) -> None:
    """Fold the looks within each row.

    `gains` covers two periods, and is moved by shifts[i] bins for row i.
    """
    count, length = gains.shape[0], rows.shape[1]
    short, mixed = length // count, np.empty(length, np.complex64)
    for i in range(rows.shape[0]):
        row = rows[i]
        mixed[:] = 0
        for part in range(count):
            place = (part * short - shifts[i]) % length
            for look in range(count):
                gain = gains[look, place : place + short]
                origin, destination = (part, look) if split else (look, part)
                source, target = row[origin * short :], mixed[destination * short :]
                for k in range(short):
                    target[k] += complex(gain[k] * source[k].real, gain[k] * source[k].imag)
        for k in range(length):
            row[k] = mixed[k]
