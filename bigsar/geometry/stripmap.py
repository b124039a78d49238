"""Where the targets of a stripmap scene lie in its echoes and in its image."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from bigsar.arrays import Box, Real, Shape, grid
from bigsar.errors import BigsarError
from bigsar.geometry.bands import Band, SpectralWindow, doppler_band, range_band
from bigsar.geometry.footprint import Footprint
from bigsar.geometry.history import RangeHistories, filter_reach
from bigsar.geometry.radar import Radar

_MOST_LOOKS = 64
# A frame's side that is longer than this is a multiple of this, which makes its FFTs about a tenth faster.
_LONG, _LONG_MULTIPLE = 2000, 16


@dataclass(frozen=True)
class Frame:
    """One periodic FFT buffer, and the indices of its first sample as echoes and as an image."""

    shape: Shape
    raw_origin: Shape
    image_origin: Shape

    @classmethod
    def around(cls, echoes: Box, targets: Box, least: Shape, frame_multiple: Shape = (1, 1)) -> "Frame":
        """A frame of at least this shape, which starts with `echoes` and is centred on `targets`.

        Its sides, and its margins before `targets`, are multiples of `frame_multiple`.
        """
        shape, origin = [], []
        for length, count, start, kept in zip(
            least, frame_multiple, targets.origin, targets.shape, strict=True
        ):
            step = math.lcm(count, _LONG_MULTIPLE) if length > _LONG else count
            shape.append(step * next_fast_len(math.ceil(length / step), real=True))
            origin.append(start - (shape[-1] - kept) // (2 * count) * count)
        return cls((shape[0], shape[1]), echoes.origin, (origin[0], origin[1]))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


class Section(NamedTuple):
    """A stretch of the image, up to the next one, over which one centroid and one azimuth filter serve."""

    first_line: int
    radar: Radar
    histories: RangeHistories | None


@dataclass(frozen=True)
class StripmapGeometry:
    """A block of echoes of this `shape`, and the bands processed.

    Raw and image samples share one lattice: line n is n/prf after the first pulse, and pixel m is
    m/range_sampling_rate after the first sample. An image index is a target's closest approach.

    With N channels the lattice is N times as fine in azimuth. Its raw line N·n + i is pulse n of channel i.
    Uneven pulses lie between its lines, and `shape` then counts the lines that they span.

    Where the centroid or the orbit changes much along the strip, it has `sections`. Operators take the
    geometry of one, which `parts` gives, and `radar` is only that of the strip's middle.
    """

    radar: Radar
    shape: Shape
    range_band: Band
    doppler_band: Band
    looks: Shape = (1, 1)  # in azimuth and in range
    ambiguities: int = 0  # how many copies of the Doppler band are modelled on each side of it
    shortening: float = 1.0  # how many times as short the chirp has been made, about its own centre
    uneven: bool = False  # whether the pulses are
    histories: RangeHistories | None = None  # on an orbit, and else the track is straight
    sections: tuple[Section, ...] = ()
    fixed_image: Box | None = None  # the image grid, where it does not follow from `radar` alone

    @classmethod
    def of(
        cls,
        radar: Radar,
        shape: Shape,
        window: SpectralWindow | None = None,
        looks: Shape = (1, 1),
        ambiguities: int = 0,
    ) -> "StripmapGeometry":
        """Of a centroid that drifts it takes the middle value, and an image grid that holds all."""
        window, middle = window or SpectralWindow(), radar.at(shape[0] / 2 / radar.line_rate)
        geometry = cls(middle, shape, range_band(radar, window), doppler_band(radar, window), looks)
        geometry.check_doppler()
        geometry = replace(geometry, ambiguities=ambiguities)
        geometry.check_doppler()
        if not radar.doppler_drift:
            return geometry
        images = []
        for seconds in np.linspace(0, shape[0] / radar.line_rate, 9):
            (then := replace(geometry, radar=radar.at(seconds))).check_doppler()
            images.append(then.image)
        if not (lines := range(images[0].lines.start, images[-1].lines.stop)):
            raise BigsarError(
                "doppler_drift turns the beam back faster than the platform flies; check its units"
            )
        return replace(geometry, fixed_image=Box(lines, reduce(Box.__or__, images).pixels))

    @property
    def raw(self) -> Box:
        return Box.at((0, 0), self.shape)

    @cached_property
    def uniform_parts(self) -> list["StripmapGeometry"]:
        """The geometry of each section."""
        return [
            replace(
                self, radar=section.radar, histories=section.histories, sections=(), fixed_image=self.image
            )
            for section in self.sections
        ] or [self]

    def parts(self, targets: Box) -> list[tuple["StripmapGeometry", Box]]:
        """Cut image samples where sections meet. The first and the last section run on beyond the image."""
        cuts, lines = [section.first_line for section in self.sections[1:]], targets.lines
        first, last = bisect_right(cuts, lines.start), bisect_left(cuts, lines.stop)
        edges = [lines.start, *cuts[first:last], lines.stop]
        return [
            (geometry, Box(range(start, stop), targets.pixels))
            for geometry, (start, stop) in zip(self.uniform_parts[first:], pairwise(edges), strict=False)
        ]

    def seeing(self, echoes: Box) -> "StripmapGeometry":
        """The section whose beam is centred on the middle of these raw samples."""
        if not self.sections:
            return self
        line, time = int(np.mean(echoes.lines)), self.range_time(np.mean(echoes.pixels))
        found = self
        for _ in range(3):
            delay = found.radar.time_at_doppler(time, found.radar.centroid_at(time)) * self.radar.line_rate
            found = self.parts(Box.at((line - int(delay), 0), (1, 1)))[0][0]
        return found

    @cached_property
    def highest_centroid(self) -> float:
        """The largest size of the Doppler centroid across the image, in Hz."""
        pixels = self.image.pixels
        return float(
            np.abs(self.radar.centroid_at(self.range_time(np.linspace(pixels[0], pixels[-1], 33)))).max()
        )

    @property
    def lit_band(self) -> float:
        """The Hz of Doppler that are processed, within the beam's 6 dB points if those are known."""
        length = self.radar.antenna_length
        return 2 * min(self.doppler_band.flat, 0.886 * self.velocity / length if length else math.inf)

    @cached_property
    def most_defocus(self) -> float:
        return self.histories.most_defocus(self.radar) if self.histories else 0.0

    @cached_property
    def refocusing(self) -> int:
        """How many lines on each side the filter reaches that takes the defocus out, or 0 without one."""
        if not self.histories:
            return max(part.refocusing for part in self.uniform_parts) if self.sections else 0
        furthest = self.highest_centroid + self.ambiguities * self.radar.line_rate
        return filter_reach(self.most_defocus, furthest, self.doppler_band.edge, self.radar.line_rate)

    def migration_error(self, defocus: float) -> float:
        """The metres by which this much defocus moves a target in range."""
        return defocus * (self.highest_centroid**2 + self.lit_band**2 / 12) * self.radar.wavelength / 2

    @property
    def chirp_rate(self) -> float:
        return self.radar.chirp_rate * self.shortening

    @property
    def half_pulse(self) -> float:
        """Seconds that the range filter reaches on each side."""
        return self.range_band.edge / abs(self.chirp_rate) + self.range_band.tail(self.looks[1])

    @property
    def bands(self) -> int:
        return 2 * self.ambiguities + 1

    @property
    def frame_multiple(self) -> Shape:
        """A frame's sides are multiples of these, so that it holds whole looks and whole pulses."""
        return math.lcm(self.looks[0], self.radar.channels), self.looks[1]

    @cached_property
    def velocity(self) -> float:
        """The effective velocity at mid-swath, in m/s."""
        return float(self.radar.velocity_at(self.closest_range_time(self.range_time(self.shape[1] / 2))))

    @cached_property
    def lags(self) -> Real:
        """For each channel, by how many lines it samples the track later than its place on the lattice.

        Its phase centre lies halfway between the transmitter and the receiver.
        """
        offsets = np.array(self.radar.channel_offsets or [0.0])
        return offsets / (2 * self.velocity) * self.radar.line_rate - np.arange(offsets.size)

    def whole_pulses(self, lines: range) -> range:
        count = self.radar.channels
        start = lines.start // count * count
        return range(start, -(-lines.stop // count) * count if lines else start)

    def cells(self, shape: Shape) -> list[Box]:
        """The echoes, cut into equal windows of about this shape."""
        lines, pixels = (
            math.ceil(total / max(round(total / wanted), 1))
            for total, wanted in zip(self.shape, shape, strict=True)
        )
        return list(grid(self.raw, (len(self.whole_pulses(range(lines))), pixels)).values())

    @cached_property
    def image(self) -> Box:
        """The image grid: it covers every target whose echo is centred inside the data."""
        if self.fixed_image:
            return self.fixed_image
        radar = self.radar
        ends = self.closest_range_time(self.range_time([0, self.shape[1] - 1]))
        near, far = (ends - radar.first_sample_time) * radar.range_sampling_rate
        first_positive = math.floor(-radar.first_sample_time * radar.range_sampling_rate) + 1
        pixels = range(max(math.floor(near), first_positive), math.ceil(far) + 1)
        if not pixels:
            raise BigsarError("the data end before half a pulse has been sent; check first_sample_time")
        times = self.range_time(pixels)
        delay = radar.time_at_doppler(times, radar.centroid_at(times)) * radar.line_rate
        delay -= math.trunc(float(self.lags.mean()) / radar.channels) * radar.channels
        return Box(range(math.floor(-delay.max()), self.shape[0] + math.ceil(-delay.min())), pixels)

    def range_time(self, pixels: ArrayLike) -> Real:
        """Return the two-way slant range time, in seconds, at these pixel indices."""
        radar = self.radar
        return radar.first_sample_time + np.asarray(pixels, dtype=np.float64) / radar.range_sampling_rate

    def closest_range_time(self, echo_centre: ArrayLike) -> Real:
        """The two-way closest range of targets whose echoes are centred on these fast times."""
        slant = closest = np.asarray(echo_centre) - self.radar.pulse_duration / 2
        for _ in range(8):
            closest = slant * self.radar.squint_cosine(closest, self.radar.centroid_at(closest))
        return closest

    def echo_extent(self, pixels: ArrayLike, half_doppler: float, half_pulse: float) -> tuple[Real, ...]:
        """For a target on line 0 at each of `pixels`: its echo's first and last line and pixel.

        The echo spans `half_doppler` Hz and `half_pulse` seconds on each side of its centre.
        """
        radar, times = self.radar, self.range_time(pixels)
        centroid = radar.centroid_at(times)
        low, high = centroid - half_doppler, centroid + half_doppler
        nearest = times / radar.squint_cosine(times, np.clip(0, low, high))
        farthest = times / radar.squint_cosine(times, np.maximum(-low, high))
        centre = radar.pulse_duration / 2 - radar.first_sample_time
        return (
            radar.time_at_doppler(times, high) * radar.line_rate - self.lags.max(),
            radar.time_at_doppler(times, low) * radar.line_rate - self.lags.min(),
            (nearest + centre - half_pulse) * radar.range_sampling_rate,
            (farthest + centre + half_pulse) * radar.range_sampling_rate,
        )

    @cached_property
    def without_ambiguities(self) -> "StripmapGeometry":
        return replace(self, ambiguities=0)

    @property
    def _doppler_reach(self) -> float:
        return self.doppler_band.edge + self.ambiguities * self.radar.line_rate

    def support(self, targets: Box) -> Box:
        """The raw samples that these image samples echo in, within the bands and with the filters' tails."""
        if self.sections:
            return reduce(Box.__or__, (geometry.support(part) for geometry, part in self.parts(targets)))
        if targets.pixels not in self._supports:
            self._supports[targets.pixels] = self._support_of_line_zero(targets.pixels)
        one = self._supports[targets.pixels]
        lines = range(targets.lines.start + one.lines.start, targets.lines.stop + one.lines.stop - 1)
        return Box(lines, one.pixels)

    @cached_property
    def _supports(self) -> dict[range, Box]:
        """A plan asks about the same few spans of pixels for every row of tiles."""
        return {}

    def _support_of_line_zero(self, span: range) -> Box:
        radar = self.radar
        pixels = np.linspace(span[0], span[-1], 33)
        # Across the chirp's band, Doppler scales with frequency and the aperture stays put. The filter's
        # band does not scale, so it reaches further.
        skew = np.abs(radar.centroid_at(self.range_time(pixels))).max() + self._doppler_reach
        skew *= self.range_band.edge / radar.carrier_frequency
        first, last, near, far = self.echo_extent(pixels, self._doppler_reach + skew, self.half_pulse)
        tail = self.doppler_band.tail(self.looks[0]) * radar.line_rate + self.refocusing
        return Box(
            range(math.floor(first.min() - tail), math.ceil(last.max() + tail) + 1),
            range(math.floor(near.min()), math.ceil(far.max()) + 1),
        )

    def contributors(self, echoes: Box) -> Box:
        """The image samples whose support overlaps these raw samples."""
        if self.sections:
            return self.seeing(echoes).contributors(echoes)
        targets = echoes.pixels
        for _ in range(3):  # How far a support reaches depends on the targets' own range.
            near, far = (
                self.support(Box.at((0, pixel), (1, 1))).pixels for pixel in (targets[0], targets[-1])
            )
            targets = range(
                echoes.pixels.start - (near.stop - targets[0]), echoes.pixels.stop - (far.start - targets[-1])
            )
        lines = self.support(Box(range(1), targets)).lines
        return Box(range(echoes.lines.start - lines.stop, echoes.lines.stop - lines.start), targets)

    def sampled(self, targets: Box) -> Box:
        """Keep those samples of a box that lie on the multilooked grid. The box must start on it."""
        return Box(targets.lines[:: self.looks[0]], targets.pixels[:: self.looks[1]])

    def footprint(self, pixels: range) -> Footprint:
        """Where the echoes of these pixels lie. It takes the geometry of one section."""
        first, last, near, far = self.echo_extent(pixels, self.doppler_band.signal, 0)
        pulse = self.radar.pulse_duration * self.radar.range_sampling_rate
        return Footprint(first, last, np.ones(first.size), (near + far) / 2, pulse)

    def fully_focused(self, targets: Box) -> np.ndarray:
        """Which samples of one section have their whole pulse and processed aperture inside the data."""
        first, last, near, far = self.echo_extent(
            targets.pixels, self.doppler_band.signal, self.radar.pulse_duration / 2
        )
        whole_pulse = (near > -1) & (far <= self.shape[1])
        start = np.ceil(-first).astype(np.int32)
        stop = np.where(whole_pulse, np.floor(self.shape[0] - last), start).astype(np.int32)
        # Between the ends of the data, all lines are alike.
        lines, mask = np.array(targets.lines, dtype=np.int32), np.empty(targets.shape, bool)
        alike = (lines >= start.max()) & (lines < stop[whole_pulse].min(initial=2**31 - 1))
        mask[alike] = whole_pulse
        mask[~alike] = (lines[~alike, None] >= start) & (lines[~alike, None] < stop)
        return mask

    def check_looks(self) -> None:
        """Refuse too many looks: each needs a few independent samples of a target's echo to focus at all."""
        first, last, *_ = self.echo_extent([self.image.pixels[-1]], self.doppler_band.signal, 0)
        products = (
            float((last - first)[0]) * 2 * self.doppler_band.signal / self.radar.line_rate,
            self.radar.bandwidth * self.radar.pulse_duration,
        )
        for name, count, product, length in zip(
            ("looks", "range_looks"), self.looks, products, self.shape, strict=True
        ):
            if count > (most := max(1, min(int(product / 4), length, _MOST_LOOKS))):
                raise BigsarError(
                    f"{name} = {count} splits the band too finely for these echoes; use at most {most}"
                )

    def check_doppler(self) -> None:
        """Refuse a Doppler band that reaches beyond 60° of squint."""
        radar = self.radar
        times = self.range_time(np.linspace(0, self.shape[1], 33))
        times = np.concatenate([times - radar.pulse_duration / 2, times])
        doppler = np.abs(radar.centroid_at(times)) + self._doppler_reach
        doppler *= 1 + self.range_band.edge / radar.carrier_frequency
        if radar.squint_sine(times, doppler).max() > math.sin(math.radians(60)):
            remedy = (
                "model fewer ambiguities"
                if self.ambiguities
                else "check their units and doppler_centroid, or set doppler_bandwidth to the beam's band"
            )
            raise BigsarError(
                f"the Doppler band reaches {doppler.max():.0f} Hz, more than 60° of squint at this velocity "
                f"and carrier_frequency; {remedy}"
            )
