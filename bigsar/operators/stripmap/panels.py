"""A slice's G on frames that are stored as panels, with its phases and its residual inside the FFT passes.

Every FFT along azimuth is a forward one. Two of those reverse the lines, so the echoes are held reversed, and
on the way back each row of the spectrum stands for the opposite bin.
"""

from typing import TypeGuard

import numpy as np
from numpy.polynomial.polynomial import polyvander

from bigsar.arrays import Complex, Real, new_frame
from bigsar.kernels.butterflies import FftPlan, plan_fft
from bigsar.kernels.lanes import LANES, WIDTH
from bigsar.kernels.panels import RUN, transform_panels, transform_rows
from bigsar.kernels.phase import rotate_each
from bigsar.kernels.switches import SCIPY_FFT
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.slices import SliceOperator


class PanelOperator(InPlaceOperator):
    """It takes the Doppler centroid at the slice's middle for all of it."""

    @staticmethod
    def suits(operator: object) -> TypeGuard[SliceOperator]:
        """Whether it has one look, and nothing but polynomial phases."""
        return (
            isinstance(operator, SliceOperator)
            and not (operator.geometry.refocusing or operator.varying_velocity or SCIPY_FFT)
            and operator.bound == 1
        )

    def __init__(self, natural: SliceOperator) -> None:
        lines, pixels = self._shape = natural.frame.shape
        assert lines % LANES == pixels % (2 * RUN) == 0  # No run may cross the highest range frequency.
        self._down, self._across, self._room = _plan(lines), _plan(pixels), new_frame((2 * LANES, pixels))
        band, offsets = natural.geometry.doppler_band, natural.doppler - natural.centroid[pixels // 2]
        lit = np.flatnonzero(offsets >= -band.edge)[:lines]
        ones, self._rows = np.ones(pixels, np.float32), []
        for direction, sign in enumerate((-1.0, 1.0)):
            # For each stored row: which of the natural operator's Dopplers it has, and its gain.
            which, gain = np.zeros(lines, np.intp), np.zeros(lines, np.float32)
            rows = self._down.places[direction][(natural.first_bin + lit) % lines] // WIDTH
            which[rows], gain[rows] = lit, band.gain(offsets[lit])
            azimuth = _seeds(natural.azimuth_filter[which], natural.offset, sign)
            ranging = _seeds(natural.range_filter[which], natural.frequency, sign)
            ranging[:, :, 0] *= gain.reshape(-1, 1, LANES)
            order = slice(None, None, -1 if direction else 1)
            seeds, gains = [azimuth, ranging][order], [ones, natural.range_gain][order]
            self._rows.append((np.stack(seeds, axis=1), np.stack(gains)))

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
        transform_panels(data, measured, self._down.radices, self._down.twiddles, to_lines, to_spectrum)

    def _filter_rows(self, data: Complex, direction: int) -> None:
        radices, twiddles, places = self._across
        transform_rows(data, *self._rows[direction], radices, twiddles, places[direction], self._room)


def _plan(length: int) -> FftPlan:
    plan = plan_fft(length)
    assert plan and plan.radices.max() <= 5
    return plan


def _seeds(terms: Real, x: Real, sign: float) -> Complex:
    """For `transform_rows`: in each run, the parabola through the phase at its ends and its middle."""
    middle, last = RUN // 2, RUN - 1
    powers = polyvander(x.reshape(-1, RUN)[:, [0, middle, last]], 4)
    # A phase that starts at a, with steps from b that grow by c, is a + b·n + c·n(n − 1)/2.
    fit = np.linalg.inv([[1, n, n * (n - 1) / 2] for n in (0, middle, last)]) @ powers
    turns = fit.reshape(-1, 5) @ terms.reshape(-1, LANES, 5).swapaxes(1, 2)
    seeds = np.ones((len(turns), turns[0].size), np.complex64)
    rotate_each(seeds, turns.reshape(seeds.shape), np.ones(len(seeds), np.float32), sign)
    return seeds.reshape(len(turns), -1, 3, LANES)
