"""A slice's G on frames that are stored as panels, with its phases and its residual inside the FFT passes.

Every FFT along azimuth is a forward one. Two of those reverse the lines, so the echoes are held reversed, and
on the way back each row of the spectrum stands for the opposite bin.
"""

from typing import TypeGuard

import numpy as np
from numpy.polynomial.polynomial import polyvander

from bigsar.arrays import Complex, Real, float_view, new_frame
from bigsar.geometry.bands import Band
from bigsar.kernels.butterflies import FftPlan, plan_fft
from bigsar.kernels.lanes import LANES, WIDTH
from bigsar.kernels.panels import RUN, transform_panels, transform_rows
from bigsar.kernels.phase import rotate
from bigsar.kernels.switches import SCIPY_FFT
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.slices import SliceOperator

# Across a slice, the Doppler centroid may drift by this share of the PRF.
_MOST_DRIFT = 0.03
_AT_ONCE = 8192


class PanelOperator(InPlaceOperator):
    """It takes the Doppler centroid at the slice's middle for all of it."""

    @staticmethod
    def suits(operator: object) -> TypeGuard[SliceOperator]:
        """Whether it has one look, about one centroid, and nothing but polynomial phases."""
        return bool(
            isinstance(operator, SliceOperator)
            and not (operator.geometry.refocusing or operator.varying_velocity or SCIPY_FFT)
            and operator.bound == 1
            and np.ptp(operator.centroid) <= _MOST_DRIFT * operator.geometry.radar.line_rate
        )

    def __init__(self, natural: SliceOperator) -> None:
        lines, pixels = self._shape = natural.frame.shape
        assert lines % LANES == pixels % (2 * RUN) == 0  # No run may cross the highest range frequency.
        self._down, self._across, self._room = _plan(lines), _plan(pixels), new_frame((2 * LANES, pixels))
        band, offsets = natural.geometry.doppler_band, natural.doppler - natural.centroid[pixels // 2]
        lit = np.flatnonzero(offsets >= -band.edge)[:lines]
        self._offsets, self._range_gain = offsets[lit], natural.range_gain
        # For G and for its adjoint: the stored row of each Doppler, and the seeds of each row's phases.
        self._rows = self._down.places[:, (natural.first_bin + lit) % lines] // WIDTH
        self._seeds = np.ones((2, 2, lines // LANES, pixels // RUN, 3, LANES), np.complex64)
        for direction, sign in enumerate((-1.0, 1.0)):
            which = np.zeros(lines, np.intp)
            which[self._rows[direction]] = lit
            _sow(self._seeds[direction, direction], natural.azimuth_filter[which], natural.offset, sign)
            _sow(self._seeds[direction, 1 - direction], natural.range_filter[which], natural.frequency, sign)
        self.use_band(band)

    def use_band(self, band: Band) -> None:
        """Take the gains of another Doppler band, which is no wider."""
        self._doppler_gain = np.zeros((2, self._shape[0]), np.complex64)
        np.put_along_axis(self._doppler_gain, self._rows, band.gain(self._offsets), axis=1)

    def forward(self, data: Complex) -> None:
        self._columns(data, data, to_spectrum=True)
        self._filter_rows(data, 0)
        self._columns(data, data, to_lines=True)

    def adjoint(self, data: Complex) -> None:
        self._columns(data, data, to_spectrum=True)
        self._filter_rows(data, 1)
        self._columns(data, data, to_lines=True)

    def descend(self, measured: Complex, image: Complex, is_zero: bool) -> None:
        if is_zero:
            super().descend(measured, image, is_zero)
            return
        self._columns(image, image, to_spectrum=True)
        self._filter_rows(image, 0)
        self._columns(image, measured, to_lines=True, to_spectrum=True)
        self._filter_rows(image, 1)
        self._columns(image, image, to_lines=True)

    def _columns(
        self, data: Complex, measured: Complex, to_lines: bool = False, to_spectrum: bool = False
    ) -> None:
        assert data.shape == measured.shape == self._shape and data.flags.c_contiguous
        radices, twiddles, _ = self._down
        transform_panels(float_view(data), float_view(measured), radices, twiddles, to_lines, to_spectrum)

    def _filter_rows(self, data: Complex, direction: int) -> None:
        radices, twiddles, places = self._across
        gains = np.ones((2, data.shape[1]), np.float32)
        gains[1 - direction] = self._range_gain
        factors = self._seeds[direction], self._doppler_gain[direction], gains
        transform_rows(
            data, *factors, radices, twiddles, np.arange(data.shape[1]) * WIDTH, places[direction], self._room
        )


def _plan(length: int) -> FftPlan:
    plan = plan_fft(length)
    assert plan and plan.radices.max() <= 5
    return plan


def _sow(seeds: Complex, terms: Real, x: Real, sign: float) -> None:
    """Turn ones into the seeds of the parabola through the phase at each run's ends and middle."""
    middle, last = RUN // 2, RUN - 1
    powers = polyvander(x.reshape(-1, RUN)[:, [0, middle, last]], 4)
    # A phase that starts at a, with steps from b that grow by c, is a + b·n + c·n(n − 1)/2.
    fit = np.linalg.inv([[1, n, n * (n - 1) / 2] for n in (0, middle, last)]) @ powers
    turns = fit.reshape(-1, 5) @ terms.reshape(-1, LANES, 5).swapaxes(1, 2)
    ones, values, phases = np.ones(_AT_ONCE, np.float32), seeds.reshape(1, -1), turns.reshape(-1)
    for first in range(0, seeds.size, _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        rotate(values[:, part], np.eye(1, 5, 1), phases[part], ones, ones, sign)
