"""What stripmap operators share: the azimuth FFTs, and which Doppler each FFT bin stands for."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bigsar.arrays import Box, Complex, Real, rows_in_cache, scratch
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.phase import apply_doppler_gain
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.refocusing import OVERSHOOT, Refocusing

_TABLE_STEPS = 4096


class StripmapOperator(InPlaceOperator):
    """The echo model G on one periodic frame. Its adjoint is the matched filter, and ‖G‖ is about 1.

    Both directions work in place on a C-contiguous complex64 array of the frame's shape.

    `doppler` lists the absolute frequencies processed, one FFT bin apart. Where the centroid drifts
    with range they span more than one PRF, and a bin is then processed once for each frequency it
    stands for, weighted by range. That keeps the filter the same for every tiling.
    """

    def __init__(self, geometry: StripmapGeometry, frame: Frame) -> None:
        self.geometry, self.frame = geometry, frame
        radar, band = geometry.radar, geometry.doppler_band
        lines, pixels = frame.shape
        self.range_time = geometry.range_time(frame.image_origin[1] + np.arange(pixels))
        self.centroid = radar.centroid_at(self.range_time) + band.centre
        low, high = self.centroid.min(), self.centroid.max()
        spacing = radar.line_rate / lines
        self.first_bin = math.ceil((low - band.edge) / spacing)
        self.doppler = np.arange(self.first_bin, math.ceil((high + band.edge) / spacing)) * spacing
        self._drifts = low != high
        self._step = band.edge / _TABLE_STEPS
        self._table = np.pad(band.gain(np.arange(1 - _TABLE_STEPS, _TABLE_STEPS) * self._step), 2)
        gain = np.ones(self.doppler.size) if self._drifts else band.gain(self.doppler - low)
        self.doppler_gain: Real = gain.astype(np.float32)

    @abstractmethod
    def compress(self, rows: Complex, which: slice) -> None:
        """Turn the rows at `doppler[which]` from echoes to image, with `doppler_gain` applied."""

    @abstractmethod
    def expand(self, rows: Complex, which: slice) -> None:
        """The adjoint of `compress`."""

    def adjoint(self, data: Complex) -> None:
        """Focus echoes."""
        fft_in_place(data, 0)
        self.compress_spectrum(data)
        self.to_image(data)

    def forward(self, data: Complex) -> None:
        """Simulate the echoes of an image."""
        self.from_image(data)
        self.expand_spectrum(data)
        fft_in_place(data, 0, inverse=True)

    @property
    def bound(self) -> float:
        return (self.geometry.doppler_band.peak * (OVERSHOOT if self.geometry.refocusing else 1.0)) ** 2

    @cached_property
    def _refocusing(self) -> Refocusing:
        return Refocusing(self.geometry, self.frame, Box.at(self.frame.image_origin, self.frame.shape))

    def to_image(self, data: Complex, box: Box | None = None) -> None:
        """Turn what `compress_spectrum` left into the image, in place: all of it, or only a `box`."""
        if box and self.geometry.refocusing:  # Refocusing looks two pixels to each side.
            box = box.grown(2) & Box.at(self.frame.image_origin, self.frame.shape)
        fft_in_place(data[:, box.within(self.frame.image_origin)[1]] if box else data, 0, inverse=True)
        if self.geometry.refocusing:
            (Refocusing(self.geometry, self.frame, box) if box else self._refocusing).apply(data)

    def from_image(self, data: Complex) -> None:
        """The adjoint of `to_image`."""
        if self.geometry.refocusing:
            self._refocusing.apply_adjoint(data)
        fft_in_place(data, 0)

    def compress_spectrum(self, data: Complex) -> None:
        """Turn the azimuth spectrum of the echoes into that of the image before refocusing, in place."""
        self._by_doppler(data, self.compress_rows)

    def expand_spectrum(self, data: Complex) -> None:
        self._by_doppler(data, self.expand_rows)

    def compress_rows(self, rows: Complex, which: slice) -> None:
        self.compress(rows, which)
        self._follow_centroid(rows, which)

    def expand_rows(self, rows: Complex, which: slice) -> None:
        self._follow_centroid(rows, which)
        self.expand(rows, which)

    def _follow_centroid(self, rows: Complex, which: slice) -> None:
        if self._drifts:
            apply_doppler_gain(rows, self.doppler[which], self.centroid, self._table, self._step)

    def _by_doppler(self, spectrum: Complex, step: Callable[[Complex, slice], None]) -> None:
        lines, pixels = spectrum.shape
        block, count, start = rows_in_cache(pixels), self.doppler.size, 0
        while start < lines:
            row = (self.first_bin + start) % lines
            # Within a block, the bins do not wrap and all stand for equally many frequencies.
            change = count % lines if start < count % lines else lines
            length = min(block, lines - row, change - start)
            rows = spectrum[row : row + length]
            aliases = [slice(first, first + length) for first in range(start, count, lines)]
            copies = scratch("aliases", rows.size * len(aliases[1:])).reshape(-1, *rows.shape)
            copies[...] = rows
            if aliases:
                step(rows, aliases[0])
            else:
                rows[...] = 0
            for copy, which in zip(copies, aliases[1:], strict=True):
                step(copy, which)
                rows += copy
            start += length
