"""Where the targets of one TOPS burst lie in its echoes and in its image.

While the beam is steered forward, the centroid of the echoes rises at the *sweep rate* ks = 2vψ′/λ. With ka
the azimuth FM rate, which is negative, a target crosses the beam α = 1 − ks/ka times as fast as in stripmap.
So its band is α times as narrow, the image is α times as long as the burst, and the centroid in the image
rises at kt = ks/α. That phase ramp is wider than the image's line rate, and operators work on the image
without it.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from bigsar.arrays import Box, Real, Shape, overlap
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.footprint import Footprint
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.geometry.stripmap import StripmapGeometry

# A solver's halo is wider than the matched filter's by this share of a pulse on each side.
_SOLVER_MARGIN = 0.25
# Rows on each side of a burst's Doppler spectrum, for the tails of its abrupt ends.
_GUARD = 16
# The share of the PRF to which the centroid is rounded, where it decides the lines that a burst yields.
_CENTROID_STEP = 1 / 32


@dataclass(frozen=True)
class BurstFrame:
    """One buffer, which holds some ranges of a burst first as echoes and then as an image."""

    read: Box  # the samples of the source, which start in its first row and column
    raw_width: int  # the columns that the echoes take, as one period
    image: Box  # the samples of the image that it holds, which give its shape

    @property
    def shape(self) -> Shape:
        return self.image.shape


@dataclass(frozen=True)
class Burst:
    """One sweep of the beam. Its seconds count from the moment when the beam is not steered.

    All bursts of a sub-swath are imaged on one lattice. `grid` describes that as if it were sampled by a
    stripmap radar, and has the processed bands, this burst's centroid, and its targets' range histories.
    """

    radar: Radar  # as the echoes were sampled
    grid: StripmapGeometry
    raw: Box  # its samples in the source
    first_pulse: float  # in seconds
    middle: float  # the lattice's seconds at this burst's zero
    speed: float  # of the platform, in m/s
    valid_lines: range = range(0)  # those that it yields, on the multilooked grid; there may be none

    @property
    def sweep_rate(self) -> float:
        """ks, in Hz/s."""
        return 2 * self.speed * math.radians(self.radar.steering_rate or 0) / self.radar.wavelength

    @property
    def duration(self) -> float:
        return len(self.raw.lines) / self.radar.prf

    @cached_property
    def ranges(self) -> Real:
        """The two-way times of some pixels, from the image's first to its last."""
        pixels = self.grid.image.pixels
        return self.grid.range_time(np.linspace(pixels[0], pixels[-1], 17))

    @cached_property
    def mean_centroid(self) -> float:
        """The one centroid, in Hz, about which the echoes of all ranges are deramped."""
        centroids = self.grid.radar.centroid_at(self.ranges)
        return float(centroids.min() + centroids.max()) / 2

    @cached_property
    def upsampling(self) -> Fraction:
        """The image's pixels for each sample of the echoes."""
        ratio = self.grid.radar.range_sampling_rate / self.radar.range_sampling_rate
        return Fraction(ratio).limit_denominator(1000)

    @property
    def without_window(self) -> "Burst":
        """The burst with a flat range band, as a solver's G has."""
        band = replace(self.grid.range_band, window=SpectralWindow())
        return replace(self, grid=replace(self.grid, range_band=band))

    def seconds(self, lines: ArrayLike) -> Real:
        """The times of these lines of the image."""
        return np.asarray(lines) / self.grid.radar.prf - self.middle

    def fm_rate(self, range_time: ArrayLike) -> Real:
        """ka, in Hz/s."""
        radar = self.grid.radar
        cosine = radar.squint_cosine(range_time, self.mean_centroid)
        distance = np.asarray(range_time) * LIGHT_SPEED / 2
        return -2 * radar.velocity_at(range_time) ** 2 * cosine**3 / (radar.wavelength * distance)

    def shrinking(self, range_time: ArrayLike) -> Real:
        """α."""
        return 1 - self.sweep_rate / self.fm_rate(range_time)

    def ramp(self, range_time: ArrayLike, unsteered: Real | float | None = None) -> tuple[Real, Real]:
        """The image's centroid in Hz at the burst's zero, and kt. `unsteered` stands for the echoes' own."""
        radar, rate = self.grid.radar, self.sweep_rate / self.shrinking(range_time)
        centroid = radar.centroid_at(range_time) if unsteered is None else unsteered
        return centroid + rate * radar.time_at_doppler(range_time, centroid), rate

    def steering_angle(self, seconds: ArrayLike, range_time: ArrayLike) -> Real:
        """The radians by which the beam is steered as its centre crosses these targets."""
        centroid, rate = self.ramp(range_time)
        steered = centroid + rate * np.asarray(seconds) - self.grid.radar.centroid_at(range_time)
        return steered * self.radar.wavelength / (2 * self.speed)

    def lines_seen(
        self, range_time: ArrayLike, half_band: ArrayLike, more: float = 0.0, steady: bool = False
    ) -> tuple[Real, Real]:
        """The first and last line whose targets are seen over ±`half_band` Hz about the beam's centre.

        With a negative band, they are those seen anywhere in it. The burst counts as `more` seconds longer.
        A `steady` answer takes the centroid rounded, so that two estimates of it give one image grid.
        """
        unsteered, step = self.grid.radar.centroid_at(range_time), _CENTROID_STEP * self.radar.prf
        unsteered = step * np.rint(unsteered / step) if steady else unsteered
        centroid, rate = self.ramp(range_time, unsteered)
        inside = np.divide(half_band, -self.fm_rate(range_time)) - more / 2
        start = self.first_pulse - 0.5 / self.radar.prf
        first, last = (
            ((unsteered - centroid + self.sweep_rate * sent) / rate + self.middle) * self.grid.radar.prf
            for sent in (start + inside, start + self.duration - inside)
        )
        return first, last

    def with_valid_lines(self) -> "Burst":
        """Take as valid the lines whose band is seen whole at the furthest range that has a whole pulse.

        For this the burst also counts the pulses that are still in flight at its end. That gives the extent
        which ESA's products have.
        """
        radar, looks = self.radar, self.grid.looks[0]
        far = max(self.ranges[-1] - radar.pulse_duration / 2, self.ranges[0])
        in_flight = math.floor(far * radar.prf) / radar.prf
        ends = self.lines_seen(far, self.grid.doppler_band.signal, in_flight, steady=True)
        return replace(self, valid_lines=range(*(looks * math.ceil(end / looks) for end in ends)))

    @cached_property
    def lit_lines(self) -> range:
        """The lines of all targets that echo in the burst, within half a PRF of the beam's centre."""
        first, last = self.lines_seen(self.ranges, -self.radar.prf / 2 / self.shrinking(self.ranges))
        return range(math.floor(first.min()), math.ceil(last.max()) + 1)

    @cached_property
    def doppler(self) -> Real:
        """The frequencies of the burst's unfolded spectrum. One pulse interval of the sweep parts them."""
        pulses, step = len(self.raw.lines), self.sweep_rate / self.radar.prf
        count = next_fast_len(pulses + math.ceil(self.radar.prf / step) + 2 * _GUARD, real=True)
        first = self.mean_centroid + self.sweep_rate * self.first_pulse
        return first + step * (np.arange(count) - (count - pulses) // 2)

    def _echo_pixels(self, pixels: ArrayLike, half_pulse: float) -> tuple[Real, Real]:
        """Where the echoes of targets at these pixels begin at the nearest, and end at the furthest."""
        radar, times, ends = self.radar, self.grid.range_time(pixels), self.doppler[[0, -1]]
        near, far = (
            times / self.grid.radar.squint_cosine(times, doppler)
            + radar.pulse_duration / 2
            - radar.first_sample_time
            for doppler in (np.clip(0, *ends), np.abs(ends).max())
        )
        return (near - half_pulse) * radar.range_sampling_rate, (far + half_pulse) * radar.range_sampling_rate

    def support(self, pixels: range) -> range:
        """The pixels of the echoes that these of the image need, with the filter's tails."""
        near, far = self._echo_pixels([pixels[0], pixels[-1]], self.grid.half_pulse)
        return range(math.floor(near[0]), math.ceil(far[1]) + 1)

    def footprint(self, pixels: range) -> Footprint:
        """Where the echoes of these pixels lie among the source's pulses."""
        times, radar = self.grid.range_time(pixels), self.radar
        first, last = self.lines_seen(times, 0.0)
        slope, half = (
            len(self.raw.lines) / (last - first),
            self.grid.doppler_band.signal / -self.fm_rate(times) * radar.prf,
        )
        middle, pulse = (
            self.raw.lines.start - 0.5 - first * slope,
            radar.pulse_duration * radar.range_sampling_rate,
        )
        return Footprint(
            middle - half, middle + half, slope, np.mean(self._echo_pixels(pixels, 0), axis=0), pulse
        )

    def fully_focused(self, targets: Box) -> np.ndarray:
        """Which image samples have their whole pulse and processed band inside the burst."""
        times = self.grid.range_time(targets.pixels)
        first, last = self.lines_seen(times, self.grid.doppler_band.signal)
        near, far = self._echo_pixels(targets.pixels, self.radar.pulse_duration / 2)
        start = np.ceil(first).astype(np.int32)
        stop = np.where((near > -1) & (far <= self.raw.pixels.stop), np.ceil(last), start).astype(np.int32)
        inside = np.empty(targets.shape, bool)
        for row, line in zip(inside, targets.lines, strict=True):
            np.logical_and(start <= line, line < stop, out=row)
        return inside

    def frame(self, keep: Box, reach: int | None = None) -> BurstFrame:
        """What must be read to yield `keep`, in the smallest frame that does not wrap onto it.

        A solver, whose prior has this `reach`, needs a wider halo.
        """
        needed, looks = self.support(keep.pixels), self.grid.looks
        if reach is None:
            read = overlap(needed, self.raw.pixels)
            # Both edges of the data can share their zeros.
            return self._frame(
                keep, read, max(needed.stop - read.start, read.stop - needed.start), looks != (1, 1)
            )
        margin = round(_SOLVER_MARGIN * (len(needed) - len(keep.pixels) / self.upsampling)) + looks[1] * reach
        read = overlap(range(needed.start - margin, needed.stop + margin), self.raw.pixels)
        width = max(needed.stop, read.stop) - min(needed.start, read.start)
        return self._frame(keep, read, max(width, len(keep.pixels) + 2 * looks[1] * reach), True, reach)

    def frame_of_cell(self, pixels: range) -> BurstFrame:
        """A frame that holds these pixels of the echoes, and every target that echoes in them."""
        radar, lattice = self.radar, self.grid.radar
        centre = radar.first_sample_time + np.mean(pixels) / radar.range_sampling_rate
        closest = float(self.grid.closest_range_time(centre)) - lattice.first_sample_time
        middle = round(closest * lattice.range_sampling_rate)
        keep = Box.at((self.lit_lines.start, middle), (1, 1))
        return self._frame(keep, pixels, len(pixels) + len(self.support(keep.pixels)), True)

    def _frame(self, keep: Box, read: range, width: int, all_lit: bool, reach: int = 0) -> BurstFrame:
        (a, r), ratio = self.grid.looks, self.upsampling
        lines = range(keep.lines.start - a * reach, keep.lines.stop + a * reach)
        if all_lit:
            lines = (Box(lines, read) | Box(self.lit_lines, read)).lines
        start = keep.lines.start + (lines.start - keep.lines.start) // a * a
        rows = a * next_fast_len(math.ceil(max(lines.stop - start, self.doppler.size) / a), real=True)
        unit = r * ratio.denominator
        width = unit * next_fast_len(math.ceil(max(width, len(read), 1) / unit), real=True)
        columns = int(width * ratio)
        first = keep.pixels.start - (columns - len(keep.pixels)) // (2 * r) * r
        return BurstFrame(Box(self.raw.lines, read), width, Box.at((start, first), (rows, columns)))
