"""The range and azimuth filters that chirp scaling and range-Doppler share."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyvander
from scipy.fft import fftfreq

from bigsar.arrays import Box, Complex, Real
from bigsar.geometry.bands import chirp_phase
from bigsar.geometry.history import RangeHistories
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.phase import rotate, rotate_hyperbolic
from bigsar.operators.stripmap.doppler_bins import StripmapOperator
from bigsar.operators.stripmap.migration import Approximation, Migration
from bigsar.operators.stripmap.range_blocks import RangeBlocks

# A fit spans at least this many pixels on each side. A narrower one would lose digits far from the reference.
_LEAST_FIT = 256


def polynomials(count: int, *coefficients: Real | float) -> Real:
    """A table of phase polynomials as `rotate` takes it, from their coefficients, lowest power first."""
    table = np.zeros((count, 5))
    for power, coefficient in enumerate(coefficients):
        table[:, power] = coefficient
    return table


def fit_across(
    phase: Callable[[Real], Real], near: float, far: float, reference: float, radar: Radar
) -> Real:
    """Fit a phase that is given as (Doppler, range) with powers of the offset from the reference range."""
    middle, half = (near + far) / 2, max((far - near) / 2, _LEAST_FIT / radar.range_sampling_rate)
    nodes = chebpts1(9)
    # From powers of the place among the nodes, to powers of the offset from the reference.
    place = Polynomial([reference - middle, 1]) / half
    powers = np.array([np.pad((place**k).coef, (0, 4 - k)) for k in range(5)])
    return np.asarray(phase(middle + half * nodes) @ np.linalg.pinv(polyvander(nodes, 4)).T @ powers)


class RangeAzimuthFilters(StripmapOperator):
    """Range and azimuth compression.

    Each takes the rows at `doppler[which]`, and a `sign`: 1 to focus, −1 for G.

    Both correct the migration of the reference range only. A subclass corrects the rest: either
    before them, by scaling the chirps (`scaled`), or between them.
    """

    scaled: bool

    def __init__(
        self, geometry: StripmapGeometry, frame: Frame, columns: tuple[float, float] | None = None
    ) -> None:
        """A slice has a reference range of its own, and `columns`: its first raw pixel, and their spacing."""
        super().__init__(geometry, frame)
        radar, pixels = geometry.radar, frame.shape[1]
        own = Box.at(frame.image_origin, frame.shape).pixels if columns else None
        first_pixel, spacing = columns or (frame.raw_origin[1], 1.0)
        self.migration = migration = Migration.of(geometry, self.doppler, own)
        reference = migration.reference
        self._row_ones, self._column_ones = (
            np.ones(self.doppler.size, np.float32),
            np.ones(pixels, np.float32),
        )

        # Compress in range, and move the reference range to its place in the image.
        self.echo_centre = migration.delay + radar.pulse_duration / 2 - geometry.range_time(first_pixel)
        self.frequency = fftfreq(pixels, spacing / radar.range_sampling_rate)
        self.range_gain = geometry.range_band.gain(self.frequency).astype(np.float32)
        self.range_filter = self.terms(
            -chirp_phase(radar, geometry.range_band),
            *migration.range_filter(
                self.echo_centre - spacing * (reference - self.range_time[0]), self.scaled
            ),
        )

        # Compress in azimuth, take out what scaling left, and move to the image's first line.
        self.offset = self.range_time - reference
        shift = self.doppler * (frame.image_origin[0] - geometry.refocusing - frame.raw_origin[0])
        self.azimuth_filter = self.terms(
            shift / radar.line_rate - self.doppler * (radar.pulse_offset or 0) + 1 / 8,
            *migration.left_over(radar.bandwidth, self.scaled),
        )
        self.varying_velocity = isinstance(radar.velocity, tuple) and not geometry.histories
        if geometry.histories:
            self.azimuth_filter += self._orbit_phase(geometry.histories)
        elif self.varying_velocity:
            self._cycles = radar.carrier_frequency * self.range_time
            self._sine_per_hertz = radar.squint_sine(self.range_time, 1.0)
        else:
            hyperbola = radar.carrier_frequency * (migration.cosine - 1)
            self.azimuth_filter += self.terms(hyperbola * reference, hyperbola)
        shape = None if columns else Approximation.of(geometry).blocks
        self._blocks = shape and RangeBlocks(geometry, frame, shape, self.doppler, self.scaled)

    def _orbit_phase(self, histories: RangeHistories) -> Real:
        """Fit the phase of the orbit's range histories, over those of the frame's ranges that are imaged."""
        pixels = self.geometry.image.pixels
        near, far = np.clip(self.range_time[[0, -1]], *self.geometry.range_time([pixels.start, pixels.stop]))
        phase = partial(histories.phase, self.geometry.radar.carrier_frequency, self.doppler)
        return fit_across(phase, near, far, self.migration.reference, self.geometry.radar)

    def terms(self, *coefficients: Real | float) -> Real:
        """A phase polynomial for each Doppler, lowest power first."""
        return polynomials(self.doppler.size, *coefficients)

    def shift_phase(self, rows: Complex, terms: Real, x: Real, sign: float) -> None:
        rotate(rows, terms, x, self._row_ones, self._column_ones, sign)

    def filter_range(self, rows: Complex, which: slice, sign: float) -> None:
        fft_in_place(rows, 1)
        self.filter_spectrum(rows, which, sign)
        fft_in_place(rows, 1, inverse=True)

    def filter_spectrum(self, rows: Complex, which: slice, sign: float) -> None:
        gains = self.doppler_gain[which], self.range_gain
        rotate(rows, self.range_filter[which], self.frequency, *gains, sign)

    def filter_azimuth(self, rows: Complex, which: slice, sign: float) -> None:
        if self._blocks and sign > 0:
            self._blocks.apply(rows, which, sign)
        self.shift_phase(rows, self.azimuth_filter[which], self.offset, sign)
        if self.varying_velocity:
            rotate_hyperbolic(rows, self.doppler[which], self._cycles, self._sine_per_hertz, sign)
        if self._blocks and sign < 0:
            self._blocks.apply(rows, which, sign)
