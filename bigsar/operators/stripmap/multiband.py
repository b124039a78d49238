"""The echo model of several Doppler bands, seen by several channels: Xu et al. (2019), eq. 5 and 23."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bigsar.arrays import Complex, Real, rows_in_cache, scratch, split_range
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.jit import kernel
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.channels import add_scaled, aliasing
from bigsar.operators.stripmap.doppler_bins import StripmapOperator
from bigsar.operators.stripmap.looks import MultilookOperator


class MultibandOperator(InPlaceOperator):
    """Each band has an image of its own, and their echoes add up in the channels.

    It works in place on the bands' frames, one below the other. The echoes take the place of the first, and
    leave the others undefined. All bands share the azimuth FFT of the echoes.
    """

    def __init__(self, bands: Sequence[StripmapOperator]) -> None:
        self._bands, self._looks = bands, [MultilookOperator(band) for band in bands]
        self.bands = len(bands)
        geometry, (self._lines, self._pixels) = bands[0].geometry, bands[0].frame.shape
        self._channels = geometry.radar.channels
        self._pulses = self._lines // self._channels
        self._weights = [
            aliasing(
                geometry, band.doppler, (band.first_bin + np.arange(band.doppler.size)) // self._pulses
            ).astype(np.complex64)
            for band in bands
        ]

    @cached_property
    def bound(self) -> float:
        """An upper bound on ‖G‖². It exceeds one where phase centres crowd together."""
        gram = np.zeros((self._pulses, self._channels, self._channels), np.complex128)
        for band, weights in zip(self._bands, self._weights, strict=True):
            seen = weights * band.geometry.doppler_band.gain(band.doppler - band.centroid[0])[:, None]
            bins = (band.first_bin + np.arange(len(seen))) % self._pulses
            np.add.at(gram, bins, seen[:, :, None] * seen[:, None].conj())
        # Bands migrate apart, so with a drifting centroid their shares no longer quite add up to one.
        slack = 1.1 if len(self._bands) > 1 and np.ptp(self._bands[0].centroid) else 1.0
        return slack * self._bands[0].bound * max(float(np.linalg.eigvalsh(gram).max()), 1.0)

    def forward(self, data: Complex) -> None:
        frames = data.reshape(-1, self._lines, self._pixels)
        for looks, frame in zip(self._looks, frames, strict=True):
            looks.join(frame)
        for bins, echoes, sums in self._blocks(frames):
            sums[...] = 0
            for index, image, which, first in self._frequencies(frames, bins):
                rows = _spare(image)
                rows[...] = image
                self._bands[index].expand_rows(rows, which)
                _spread(rows.view(np.float32), sums.view(np.float32), first, self._weights[index][which])
            echoes[...] = sums
        fft_in_place(frames[0], 0, inverse=True)

    def adjoint(self, data: Complex) -> None:
        frames = data.reshape(-1, self._lines, self._pixels)
        fft_in_place(frames[0], 0)
        parts = frames.reshape(-1, self._pulses, self._pixels)
        for bins, echoes, copies in self._blocks(frames):
            copies[...] = echoes
            parts[:, bins.start : bins.stop] = 0
            for index, image, which, first in self._frequencies(frames, bins):
                rows = _spare(image)
                _gather(rows.view(np.float32), copies.view(np.float32), first, self._weights[index][which])
                self._bands[index].compress_rows(rows, which)
                image += rows
        for looks, frame in zip(self._looks, frames, strict=True):
            looks.split(frame)

    def _blocks(self, frames: Complex) -> Iterator[tuple[range, Complex, Complex]]:
        """A few bins of one PRF; those bins in each part of the echoes' spectrum; and room for as many."""
        parts = frames[0].reshape(self._channels, self._pulses, self._pixels)
        for bins in split_range(range(self._pulses), rows_in_cache(self._pixels)):
            echoes = parts[:, bins.start : bins.stop]
            yield bins, echoes, scratch("parts", echoes.size).reshape(echoes.shape)

    def _frequencies(self, frames: Complex, bins: range) -> Iterator[tuple[int, Complex, slice, int]]:
        """Each run of frequencies in these bins: its band, image rows, Dopplers and first bin."""
        for index, band in enumerate(self._bands):
            count = band.doppler.size
            for origin in range(
                (bins.start - band.first_bin) % self._pulses - self._pulses, count, self._pulses
            ):
                start, stop = max(origin, 0), min(origin + len(bins), count)
                if start < stop:
                    row = (band.first_bin + start) % self._lines
                    yield index, frames[index, row : row + stop - start], slice(start, stop), start - origin


def _spare(rows: Complex) -> Complex:
    return scratch("aliases", rows.size).reshape(rows.shape)


@kernel
def _spread(rows: Real, parts: Real, first: int, weights: Complex) -> None:
    for i in range(rows.shape[0]):
        for part in range(parts.shape[0]):
            add_scaled(parts[part, first + i], rows[i], weights[i, part])


@kernel
def _gather(rows: Real, parts: Real, first: int, weights: Complex) -> None:
    rows[:] = 0
    for i in range(rows.shape[0]):
        for part in range(parts.shape[0]):
            add_scaled(rows[i], parts[part, first + i], np.conj(weights[i, part]))
