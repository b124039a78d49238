"""The echo model of a TOPS burst, and its exact adjoint. geometry/tops.py has the symbols.

A burst's spectrum is several PRFs wide, and its image several times as long as the burst. But at any one
moment the echoes fill only one PRF, so both can be held in little more than the burst's own samples. To
focus:

1. Unfold. Deramp by ks, and convolve along the track with a chirp of that rate. Row n is then the burst's
   true spectrum at the frequency which the sweep reaches at pulse n, less a known chirp (two-step
   processing).
2. On those rows, compress in range and correct the migration by chirp scaling. Padding the range spectrum
   brings the pixels to the image's spacing. Then apply the azimuth filter, but for its chirp of rate kt.
3. In each column, convolve with that chirp. The result is the deramped image, on lines whose spacing depends
   on kt, and a short interpolator takes it to the image's lines. That also follows the orbit and the terrain.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Box, Complex, Real, rows_in_cache, scratch, split_range
from bigsar.geometry.bands import Band, chirp_phase
from bigsar.geometry.tops import Burst, BurstFrame
from bigsar.kernels import columns
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.phase import rotate, rotate_each
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.filters import fit_across, polynomials
from bigsar.operators.stripmap.looks import LookBands
from bigsar.operators.stripmap.migration import Migration
from bigsar.operators.stripmap.refocusing import ground_around

# How many columns go through the first step, and through the last, at once.
_UNFOLDED, _FOCUSED = 128, 32
_TABLE_STEPS = 16384


class BurstOperator(InPlaceOperator):
    """G from the deramped image to the echoes of one frame, with ‖G‖ about 1.

    Both directions work in place on an array of the frame's shape. Its first rows are the pulses.
    """

    def __init__(
        self, burst: Burst, frame: BurstFrame, beam: Band | None = None, smooth: bool = False
    ) -> None:
        """It passes the burst's processed band, or else `beam`, which is in Hz of the deramped echoes.

        Any looks are `smooth` as for `LookBands`.
        """
        self.burst, self.frame, grid = burst, frame, burst.grid
        self._pulses, self._rows = len(burst.raw.lines), burst.doppler.size
        self._range_time = grid.range_time(frame.image.pixels)
        self._ones = np.ones(max(*frame.shape, frame.raw_width), np.float32)
        self._prepare_unfolding()
        self._prepare_rows()
        self._prepare_columns(beam)
        self._looks = None
        if grid.looks != (1, 1):
            self._looks = LookBands(grid, 0.0, np.zeros(frame.shape[1]), np.zeros(frame.shape[0]), smooth)

    @property
    def bound(self) -> float:
        """The terrain stretches the lines a little."""
        return 1.01

    def image_shape(self, echo_shape: tuple[int, ...]) -> tuple[int, int]:
        return self.frame.shape

    def echo_buffer(self, image: Complex) -> Complex:
        return image[: self._pulses]

    def adjoint(self, data: Complex, box: Box | None = None) -> None:
        """Focus echoes: onto the whole frame, or without looks only onto a `box` of it."""
        self._unfold(data)
        for rows, which in self._row_blocks(data):
            self._compress(rows, which)
        self._to_image(data, self.frame.image if box is None or self._looks else box)
        if self._looks:
            fft_in_place(data, 0)
            self._looks.split(data)

    def forward(self, data: Complex) -> None:
        """Simulate the echoes of an image."""
        if self._looks:
            self._looks.join(data)
            fft_in_place(data, 0, inverse=True)
        self._from_image(data)
        for rows, which in self._row_blocks(data):
            self._expand(rows, which)
        self._fold(data)

    def _prepare_unfolding(self) -> None:
        burst, rate, prf = self.burst, self.burst.sweep_rate, self.burst.radar.prf
        # Seconds from when the sweep passes zero Doppler.
        sent = burst.first_pulse + burst.mean_centroid / rate + np.arange(self._pulses) / prf
        offsets = fftfreq(self._rows, 1 / prf)
        turns = -rate * sent**2 / 2, offsets * (burst.doppler[0] / rate - sent[0] - offsets / (2 * rate))
        self._deramp, self._spread = (np.exp(2j * np.pi * at).astype(np.complex64) for at in turns)

    def _strips(self, data: Complex) -> Iterator[tuple[Complex, Complex]]:
        """Some columns of the echoes at a time, each with a buffer that stays in cache."""
        for part in split_range(range(len(self.frame.read.pixels)), _UNFOLDED):
            buffer = scratch("unfolding", self._rows * (_UNFOLDED + 8)).reshape(self._rows, -1)
            yield data[: self._rows, part.start : part.stop], buffer[:, : len(part)]

    def _unfold(self, data: Complex) -> None:
        same = np.ones(self._rows, np.complex64)
        for strip, buffer in self._strips(data):
            columns.scale_lines(strip, self._deramp, buffer)
            buffer[self._pulses :] = 0
            fft_in_place(buffer, 0)
            columns.scale_lines(buffer, self._spread, buffer)
            fft_in_place(buffer, 0, inverse=True)
            columns.scale_lines(buffer, same, strip)

    def _fold(self, data: Complex) -> None:
        same, ramp, gather = np.ones(self._rows, np.complex64), self._deramp.conj(), self._spread.conj()
        for strip, buffer in self._strips(data):
            columns.scale_lines(strip, same, buffer)
            fft_in_place(buffer, 0)
            columns.scale_lines(buffer, gather, buffer)
            fft_in_place(buffer, 0, inverse=True)
            columns.scale_lines(buffer, ramp, strip)
        data[: self._pulses, len(self.frame.read.pixels) :] = 0

    def _prepare_rows(self) -> None:
        burst, frame, grid, radar = self.burst, self.frame, self.burst.grid, self.burst.radar
        migration, count = Migration.of(grid, burst.doppler), self._rows
        first_sample = radar.first_sample_time + frame.read.pixels.start / radar.range_sampling_rate
        centre = migration.delay + radar.pulse_duration / 2 - first_sample
        self._fast_time = np.arange(len(frame.read.pixels)) / radar.range_sampling_rate
        self._scaling = polynomials(count, *migration.scaling(centre))

        self._frequency = fftfreq(frame.raw_width, 1 / radar.range_sampling_rate)
        self._range_gain = grid.range_band.gain(self._frequency).astype(np.float32)
        advance = centre - (migration.reference - self._range_time[0])
        self._range_filter = polynomials(
            count, -chirp_phase(radar, grid.range_band), *migration.range_filter(advance, True)
        )

        self._offset = self._range_time - migration.reference
        # The eighths of a turn are those of the three chirps: the target's, the sweep's and the image's.
        unfolded = burst.doppler * (burst.mean_centroid - burst.doppler / 2) / burst.sweep_rate
        self._azimuth_filter = polynomials(
            count, unfolded + 1 / 8, *migration.left_over(radar.bandwidth, True)
        )
        self._azimuth_filter += fit_across(
            self._beyond_chirp, burst.ranges[0], burst.ranges[-1], migration.reference, radar
        )

    def _beyond_chirp(self, range_time: Real) -> Real:
        """The turns of the azimuth filter, less those of the chirp that the last step applies."""
        burst, radar, doppler = self.burst, self.burst.grid.radar, self.burst.doppler[:, None]
        if histories := burst.grid.histories:
            turns = histories.phase(radar.carrier_frequency, burst.doppler, range_time)
        else:
            turns = radar.carrier_frequency * range_time * (radar.squint_cosine(range_time, doppler) - 1)
        centroid, rate = burst.ramp(range_time, burst.mean_centroid)
        return np.asarray(turns + (doppler - centroid) ** 2 / (2 * rate))

    def _row_blocks(self, data: Complex) -> Iterator[tuple[Complex, slice]]:
        for part in split_range(range(self._rows), rows_in_cache(data.shape[1])):
            yield data[part.start : part.stop], slice(part.start, part.stop)

    def _compress(self, rows: Complex, which: slice) -> None:
        width, ones = self.frame.raw_width, self._ones
        rotate(rows[:, : self._fast_time.size], self._scaling[which], self._fast_time, ones, ones, 1.0)
        rows[:, self._fast_time.size : width] = 0
        fft_in_place(rows[:, :width], 1)
        rotate(rows[:, :width], self._range_filter[which], self._frequency, ones, self._range_gain, 1.0)
        if width < rows.shape[1]:
            rows[:, -(width // 2) :] = rows[:, width - width // 2 : width]
            rows[:, width - width // 2 : -(width // 2)] = 0
        fft_in_place(rows, 1, inverse=True)
        rotate(rows, self._azimuth_filter[which], self._offset, ones, ones, 1.0)

    def _expand(self, rows: Complex, which: slice) -> None:
        width, ones = self.frame.raw_width, self._ones
        rotate(rows, self._azimuth_filter[which], self._offset, ones, ones, -1.0)
        fft_in_place(rows, 1)
        if width < rows.shape[1]:
            rows[:, width - width // 2 : width] = rows[:, -(width // 2) :]
        rotate(rows[:, :width], self._range_filter[which], self._frequency, ones, self._range_gain, -1.0)
        fft_in_place(rows[:, :width], 1, inverse=True)
        rotate(rows[:, : self._fast_time.size], self._scaling[which], self._fast_time, ones, ones, -1.0)

    def _prepare_columns(self, beam: Band | None) -> None:
        burst, count = self.burst, self._rows
        # A halo that reaches far beyond the swath has no ranges of its own.
        margin = 2 * burst.grid.half_pulse
        times = self._range_time.clip(max(burst.ranges[0] - margin, burst.ranges[0] / 2), None)
        (centroid, rate), (assumed, _) = burst.ramp(times), burst.ramp(times, burst.mean_centroid)
        span = count * burst.sweep_rate / burst.radar.prf  # the Hz that the rows cover

        # A bin of a column's transform is at `delay` seconds, which is rate × delay Hz in the image.
        self._delay = fftfreq(count, span / count)
        self._chirp = polynomials(rate.size, 0.0, 0.0, rate / 2)
        band, scale = beam or burst.grid.doppler_band, burst.shrinking(times) if beam else 1.0
        # The rows sample one PRF of the deramped echoes, and the band takes this share of that.
        offsets = np.abs(burst.grid.radar.centroid_at(burst.ranges) - burst.mean_centroid)
        share = (
            2 * (band.edge * (1 if beam else burst.shrinking(burst.ranges)) + offsets).max() / burst.radar.prf
        )
        self._fine = next_fast_len(math.ceil(max(columns.OVERSAMPLING * min(share, 1), 1) * count), real=True)
        step = band.edge / _TABLE_STEPS
        self._table = np.pad(band.gain(np.arange(1 - _TABLE_STEPS, _TABLE_STEPS) * step), 1).astype(
            np.float32
        )
        self._band = _TABLE_STEPS - (centroid - assumed) * scale / step, rate / span * scale / step

        origin, speed = (assumed - burst.doppler[0]) / span * self._fine, rate / span * self._fine
        self._terms = np.stack([centroid, rate, origin, speed, centroid - assumed], axis=-1)
        self._density = np.sqrt(speed / burst.grid.radar.prf).astype(np.float32)

    def _defocus(self, box: Box) -> tuple[Real, Real, Real]:
        """The defocus on nodes as (pixel, line), and the indices there of the box's pixels and lines."""
        burst, grid = self.burst, self.burst.grid
        if not grid.histories:
            return np.zeros((2, 2)), np.zeros(len(box.pixels)), np.zeros(len(box.lines))
        ground = ground_around(grid, box)
        lines, pixels = ground.nodes
        times = grid.range_time(pixels).clip(*grid.histories.ranges)
        centroid, rate = burst.ramp(times)
        doppler = centroid + rate * burst.seconds(lines)[:, None]
        nodes = grid.histories.defocus(grid.radar, doppler, lines / grid.radar.prf, times, ground.values)
        along, across = (
            np.clip((np.array(wanted) - known[0]) / step, 0, known.size - 1)
            for wanted, known, step in zip((box.lines, box.pixels), (lines, pixels), ground.step, strict=True)
        )
        return np.pad(nodes.T, (0, 1), "edge").copy(), across, along

    def _column_blocks(self, box: Box) -> Iterator[tuple[slice, Complex, Complex, Real, Real]]:
        """For a few columns at a time: buffers for their samples and their lines, and where those lie."""
        (nodes, across, along), seconds = self._defocus(box), self.burst.seconds(box.lines)
        first, length = box.pixels.start - self.frame.image.pixels.start, self._fine + columns.SLACK
        fine = scratch("fine columns", _FOCUSED * length).reshape(_FOCUSED, length)
        lines = scratch("columns", _FOCUSED * (seconds.size + 8)).reshape(_FOCUSED, -1)[:, : seconds.size]
        places, turns = scratch("places", 2 * lines.size).view(np.float64).reshape(2, *lines.shape)
        for part in split_range(range(len(box.pixels)), _FOCUSED):
            which, n = slice(first + part.start, first + part.stop), len(part)
            columns.follow_targets(
                seconds, self._terms[which], nodes, across[part.start :], along, places, turns
            )
            yield which, fine[:n], lines[:n], places[:n], turns[:n]

    def _weigh(self, fine: Complex, which: slice, narrow: bool) -> None:
        centre, step = self._band
        columns.weigh(fine, self._rows, self._fine, centre[which], step[which], self._table, narrow)

    def _to_image(self, data: Complex, box: Box) -> None:
        rows, ones = box.within(self.frame.image.origin)[0], self._ones
        for which, fine, lines, places, turns in self._column_blocks(box):
            coarse = fine[:, : self._rows]
            columns.copy_transposed(data[: self._rows, which], coarse, True)
            fft_in_place(coarse, 1)
            rotate(coarse, self._chirp[which], self._delay, ones, ones, 1.0)
            self._weigh(fine, which, False)
            fft_in_place(fine[:, : self._fine], 1, inverse=True)
            columns.interpolate(fine, places, lines, False)
            rotate_each(lines, turns, self._density[which], 1.0)
            columns.copy_transposed(lines, data[rows, which], False)

    def _from_image(self, data: Complex) -> None:
        ones = self._ones
        for which, fine, lines, places, turns in self._column_blocks(self.frame.image):
            coarse = fine[:, : self._rows]
            columns.copy_transposed(data[:, which], lines, True)
            rotate_each(lines, turns, self._density[which], -1.0)
            columns.interpolate(fine, places, lines, True)
            fft_in_place(fine[:, : self._fine], 1)
            self._weigh(fine, which, True)
            rotate(coarse, self._chirp[which], self._delay, ones, ones, -1.0)
            fft_in_place(coarse, 1, inverse=True)
            columns.copy_transposed(coarse, data[: self._rows, which], False)
