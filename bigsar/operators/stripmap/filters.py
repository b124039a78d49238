"""The range and azimuth filters that chirp scaling and range-Doppler share."""

import numpy as np
from scipy.fft import fftfreq

from bigsar.arrays import Complex, Real
from bigsar.geometry.bands import chirp_phase
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.phase import rotate, rotate_hyperbolic
from bigsar.operators.stripmap.doppler_bins import StripmapOperator
from bigsar.operators.stripmap.migration import Migration


class RangeAzimuthFilters(StripmapOperator):
    """Range and azimuth compression.

    Each takes the rows at `doppler[which]`, and a `sign`: 1 to focus, −1 for G.

    Both correct the migration of the reference range only. A subclass corrects the rest: either
    before them, by scaling the chirps (`scaled`), or between them.
    """

    scaled: bool

    def __init__(self, geometry: StripmapGeometry, frame: Frame) -> None:
        super().__init__(geometry, frame)
        radar, pixels = geometry.radar, frame.shape[1]
        self.migration = migration = Migration.of(geometry, self.doppler)
        reference, rate = migration.reference, migration.rate
        stretch = migration.stretch if self.scaled else 1.0
        quadratic, cubic, quartic = migration.coupling
        self._row_ones, self._column_ones = (
            np.ones(self.doppler.size, np.float32),
            np.ones(pixels, np.float32),
        )

        # Compress in range, and move the reference range to its place in the image.
        self.echo_centre = (
            migration.delay + radar.pulse_duration / 2 - geometry.range_time(frame.raw_origin[1])
        )
        self._frequency = fftfreq(pixels, 1 / radar.range_sampling_rate)
        self._range_gain = geometry.range_band.gain(self._frequency).astype(np.float32)
        self._range_filter = self.terms(
            -chirp_phase(radar, geometry.range_band),
            self.echo_centre - (reference - self.range_time[0]),
            1 / (2 * rate * stretch),
            reference * cubic / stretch**3,
            reference * quartic / stretch**4,
        )

        # Compress in azimuth, take out what scaling left, and move to the image's first line.
        self.offset = self.range_time - reference
        self._varying_velocity = isinstance(radar.velocity, tuple)
        self._cycles = radar.carrier_frequency * self.range_time
        self._sine_per_hertz = radar.squint_sine(self.range_time, 1.0)
        hyperbola = 0.0 if self._varying_velocity else radar.carrier_frequency * (migration.cosine - 1)
        shift = self.doppler * (frame.image_origin[0] - frame.raw_origin[0]) / radar.line_rate
        # The coupling away from the reference cannot be undone here, but its mean over the band can.
        mean_coupling = quadratic * radar.bandwidth**2 / 12
        self._azimuth_filter = self.terms(
            hyperbola * reference + shift + 1 / 8,
            hyperbola + mean_coupling,
            -rate * stretch * (stretch - 1) / 2,
        )

    def terms(self, *coefficients: Real | float) -> Real:
        """A phase polynomial for each Doppler, lowest power first."""
        table = np.zeros((self.doppler.size, 5))
        for power, coefficient in enumerate(coefficients):
            table[:, power] = coefficient
        return table

    def shift_phase(self, rows: Complex, terms: Real, x: Real, sign: float) -> None:
        rotate(rows, terms, x, self._row_ones, self._column_ones, sign)

    def filter_range(self, rows: Complex, which: slice, sign: float) -> None:
        fft_in_place(rows, 1)
        rotate(
            rows, self._range_filter[which], self._frequency, self.doppler_gain[which], self._range_gain, sign
        )
        fft_in_place(rows, 1, inverse=True)

    def filter_azimuth(self, rows: Complex, which: slice, sign: float) -> None:
        self.shift_phase(rows, self._azimuth_filter[which], self.offset, sign)
        if self._varying_velocity:
            rotate_hyperbolic(rows, self.doppler[which], self._cycles, self._sine_per_hertz, sign)
