"""Echoes at uneven pulse times: the model that samples even echoes there, and the prediction back.

Both work at baseband, where their weights are real. Times count in lines of the image's lattice.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from bigsar.arrays import Complex, Real, Shape
from bigsar.geometry.pulses import REACH
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.interpolation import kaiser_sinc
from bigsar.kernels.lanes import LANES
from bigsar.kernels.linear_prediction import predict_lines
from bigsar.kernels.phase import rotate
from bigsar.kernels.pulse_sampling import PulseSampling
from bigsar.operators.operator import InPlaceOperator, Operator

OFFSETS = np.arange(-128, 129) / 64
"""The frequencies at which a Doppler spectrum is given, in PRFs from the centroid."""
LEAST_GAP = 16
"""A run of this many missing samples in a pulse is a transmit gap."""
# A line is predicted from this many pulses.
_PULSES = 12
# The correlation is tabulated at this many lags a line, and tapered to zero at this many lines.
_STEPS, _LONGEST_LAG = 128, 64
_WAY = np.linspace(0, 1, _STEPS * _LONGEST_LAG)
# Bohman's taper has a positive spectrum, so the correlations stay those of some signal.
_TAPER = (1 - _WAY) * np.cos(np.pi * _WAY) + np.sin(np.pi * _WAY) / np.pi
# White noise of this share of the power keeps the prediction well conditioned.
_NUGGET = 1e-3


def turn_to_baseband(
    data: Complex, lines: Real, geometry: StripmapGeometry, first_pixel: int, sign: float
) -> None:
    """Take each raw pixel's Doppler centroid off rows at these lines. A `sign` of −1 puts it back."""
    _turn(data, lines, _centroid_turns(geometry, first_pixel, data.shape[1]), sign)


def _centroid_turns(geometry: StripmapGeometry, first_pixel: int, count: int) -> Real:
    """The Doppler centroid of these raw pixels, in turns a line."""
    radar, times = geometry.radar, geometry.range_time(first_pixel + np.arange(count))
    if isinstance(radar.doppler_centroid, tuple):
        times = geometry.closest_range_time(times)
    return radar.centroid_at(times) / radar.line_rate


def _turn(data: Complex, lines: Real, centroid: Real, sign: float) -> None:
    terms, ones = np.zeros((len(data), 5)), np.ones(max(data.shape), np.float32)
    terms[:, 1] = -lines
    rotate(data, terms, centroid, ones, ones, sign)


def correlation_of(spectrum: Real) -> Real:
    """Tabulate against the lag the correlation of a spectrum at `OFFSETS`, with a little white noise."""
    spread = np.zeros(_STEPS * _LONGEST_LAG)
    spread[np.arange(OFFSETS.size) - OFFSETS.size // 2] = spectrum
    table = np.fft.fft(spread).real * _TAPER
    table[0] += _NUGGET
    return table


def correlations_at(table: Real, lags: Real) -> Real:
    """Look up lags in lines."""
    return np.interp(np.abs(lags) * _STEPS, np.arange(table.size), table)


class LinearPrediction:
    """The best linear prediction of echoes at rising `lines` from pulses at `times`, for a Doppler spectrum.

    It follows Villano, Krieger and Moreira (2014). A sample in a gap is unknown, and gets no weight.
    """

    def __init__(self, times: Real, lines: Real, spectrum: Real) -> None:
        self._times, self._lines, self._pulses = times, lines, min(_PULSES, times.size)
        nearest = np.searchsorted(times, lines) - self._pulses // 2
        self._first = np.clip(nearest, 0, times.size - self._pulses)
        self._table = correlation_of(spectrum)

    @property
    def headroom(self) -> int:
        """How many rows above the pulses the lines must start, to be written over them."""
        return int((np.arange(self._first.size) - self._first).max(initial=0)) + 1

    def __call__(self, pulses: Complex, lines: Complex, pixels: int) -> None:
        """Predict the first `pixels` of each line. The rest of it is left as it is."""
        if self._pulses and len(lines):
            predict_lines(
                pulses,
                self._times,
                self._lines,
                self._first,
                self._pulses,
                self._table,
                _STEPS,
                lines,
                pixels,
            )
        else:
            lines[...] = 0


class UnevenOperator(Operator):
    """The echo model at the pulses' true times: an even model, then band-limited interpolation along azimuth.

    Its echoes are at baseband, with their phase counted from the frame's first line.
    """

    def __init__(
        self, even: InPlaceOperator, geometry: StripmapGeometry, shape: Shape, first_pixel: int, times: Real
    ) -> None:
        """`times` are the pulses' lines in the frame, which has this `shape` and starts at this raw pixel."""
        self.even, self.times = even, times
        self._shape, self._centroid = shape, _centroid_turns(geometry, first_pixel, shape[1])
        lines = np.floor(times).astype(np.intp)[:, None] + np.arange(1 - REACH, REACH + 1)
        # Kaiser's rule for the window, from the room between the band and its alias.
        room = 1 - 2 * geometry.doppler_band.flat / geometry.radar.line_rate
        weights = kaiser_sinc(times[:, None] - lines, REACH, min(max(math.pi * REACH * room, 3.5), 7.0))
        used = (np.abs(weights) > 1e-9) & (lines >= 0) & (lines < shape[0])
        places = np.nonzero(used)[0], lines[used]
        self._sampling = PulseSampling(coo_array((weights[used], places), (times.size, shape[0])))

    @cached_property
    def bound(self) -> float:
        """It exceeds one where pulses crowd together. The power method finds by how much."""
        probe = (
            np.random.default_rng(0)
            .standard_normal((self._shape[0], 2 * LANES), np.float32)
            .view(np.complex64)
        )
        pulses, gain = np.empty((self.times.size, LANES), np.complex64), 1.0
        for _ in range(40):
            probe /= np.linalg.norm(probe) or 1
            self._sampling.sample(probe, pulses)
            self._sampling.spread(pulses, probe)
            gain = float(np.linalg.norm(probe))
        return self.even.bound * max(1.03 * gain, 1.0) if gain > 1.001 else self.even.bound

    def image_shape(self, echo_shape: tuple[int, ...]) -> Shape:
        return self._shape

    def echo_buffer(self, image: Complex) -> Complex:
        return np.zeros((self.times.size, self._shape[1]), np.complex64)

    def simulate(self, image: Complex) -> Complex:
        """Return Gx in a new array, and leave the even echoes in `image`, at baseband."""
        self.even.forward(image)
        self._turn_rows(image, 0, 1.0)
        self._sampling.sample(image, echoes := self.echo_buffer(image))
        return echoes

    def focus(self, echoes: Complex, image: Complex) -> None:
        self._sampling.spread(echoes, image)
        self._turn_rows(image, 0, -1.0)
        self.even.adjoint(image)

    def descend(self, measured: Complex, image: Complex, is_zero: bool) -> None:
        if not is_zero:
            self.even.forward(image)
        self._sampling.replace_by_misfit(image, measured, 1 / self.bound, self._turn_rows)
        self.even.adjoint(image)

    def _turn_rows(self, rows: Complex, first: int, sign: float) -> None:
        _turn(rows, np.arange(first, first + len(rows), dtype=float), self._centroid, sign)
