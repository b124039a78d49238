"""What uneven pulses show of their own Doppler spectrum, and of the samples beside their transmit gaps."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from bigsar.arrays import Complex, Real, evenly_chosen
from bigsar.kernels.jit import kernel
from bigsar.kernels.linear_prediction import gaps_in
from bigsar.operators.stripmap.uneven import LEAST_GAP, OFFSETS, correlation_of, correlations_at

# Covariances are taken on patches of this many pulses and pixels. This many of them are fitted.
_PATCH, _MOST_PATCHES = (16, 64), 96
# What is tried: the two-way beam's first null in PRFs, the last being a flat beam; and the share of noise.
_NULLS = (0.6, 0.75, 0.9, 1.1, 1.4, 2.0, np.inf)
_NOISES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 0.9)
_WIDTH_STEP, _CLEAN = 0.025, 0.01
# Noise that is white lowers the gain of a prediction, so beyond this share it counts as signal in the band.
_MOST_WHITE = 0.02
_LEAST_MARGIN, _MOST_MARGIN = 2, 96
# A sample beside a gap is spoilt if its power is this factor above or below that of the pulses around it.
_SPOILT = 1.25


class BeamModel(NamedTuple):
    """A sinc² beam, cut to a band, with noise. Frequencies are in PRFs."""

    width: float
    noise: float
    null: float

    @property
    def filled(self) -> float:
        """The share of the sampled band that holds echoes. Much noise may be the skirts of a band's edges."""
        return min(self.width, 1.0) if self.noise <= _CLEAN else 1.0

    def spectrum(self) -> Real:
        """The share of the power at each of `OFFSETS`."""

        def band(width: float) -> Real:
            return np.clip((width / 2 - np.abs(OFFSETS)) / (OFFSETS[1] - OFFSETS[0]) + 0.5, 0, 1)

        white = min(self.noise / 2, _MOST_WHITE)
        parts = (
            (1 - self.noise, band(self.width) * np.sinc(OFFSETS / self.null) ** 4),
            (self.noise - white, band(1)),
            (white, band(np.inf)),
        )
        return np.sum([share * shape / shape.sum() for share, shape in parts], axis=0)


class _Patch(NamedTuple):
    covariance: Real  # between its pulses, with a trace of one
    lines: Real  # of its pulses, and NaN for those that have a gap there
    amplitude: float


@dataclass(frozen=True)
class PulseSurvey:
    """What windows of baseband echoes hold."""

    patches: list[_Patch]
    beside: Real  # (3, distance from a gap): the count, and the shares of the power there and in other pulses

    @classmethod
    def of(cls, echoes: Complex, lines: Real) -> Self:
        """Survey pulses that lie at these `lines`. Missing samples are NaN."""
        _sum_beside_gaps(echoes, beside := np.zeros((3, _MOST_MARGIN)))
        corners = [
            (line, pixel)
            for line in range(0, len(echoes) - _PATCH[0] + 1, _PATCH[0])
            for pixel in range(0, max(echoes.shape[1] - _PATCH[1], 0) + 1, _PATCH[1])
        ]
        patches = []
        for line, pixel in evenly_chosen(corners, _MOST_PATCHES):
            samples = echoes[line : line + _PATCH[0], pixel : pixel + _PATCH[1]].astype(complex)
            whole = np.isfinite(samples).all(axis=1)
            floats = np.where(whole[:, None], samples, 0).view(float)
            if whole.sum() > _PATCH[0] / 4 and (energy := np.square(floats).sum()):
                times = np.where(whole, lines[line : line + _PATCH[0]], np.nan)
                patches.append(_Patch(floats @ floats.T / energy, times, float(np.sqrt(energy))))
        return cls(patches, beside)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.patches + other.patches, self.beside + other.beside)

    def fit(self, narrowest: float) -> BeamModel:
        """The most likely beam for Gaussian echoes, in a band of at least `narrowest` PRFs.

        Without that least width, a few bright targets would pass their own part of the beam off as all of it.
        Each patch has a power of its own, and counts by its amplitude.
        """
        model = BeamModel(1.0, 0.01, 2.0)
        if not (patches := evenly_chosen(self.patches, _MOST_PATCHES)):
            return model
        covariances, lines, weights = map(np.array, zip(*patches, strict=True))
        lags, counts = lines[:, :, None] - lines[:, None], np.isfinite(lines).sum(axis=1)

        @cache
        def unlikeliness(model: BeamModel) -> float:
            expected = correlations_at(correlation_of(model.spectrum()), np.nan_to_num(lags))
            expected = np.where(np.isnan(lags), np.eye(_PATCH[0]), expected)
            left = np.einsum("kij,kij->k", np.linalg.inv(expected), covariances)
            return float(weights @ (counts * np.log(left) + np.linalg.slogdet(expected)[1]))

        widths = (*np.arange(narrowest, 1, _WIDTH_STEP).tolist(), 1.0, np.inf)
        for name, values in 2 * [("width", widths), ("noise", _NOISES), ("null", _NULLS)]:
            model = min((model._replace(**{name: value}) for value in values), key=unlikeliness)
        return model

    def margin(self) -> int:
        """How many samples on each side of a gap the transmitter leaks into, or the receiver fades over."""
        count, own, others = self.beside
        # In speckle each share has a spread of 0.29, which the ratio of two sums that add to `count` doubles.
        limit = np.log(_SPOILT) + 4 * 1.15 / np.sqrt(np.maximum(count, 1))
        spoilt = np.abs(np.log((own + 1e-9) / (others + 1e-9))) > limit
        return int(np.argmin(np.append(spoilt[_LEAST_MARGIN:], False))) + _LEAST_MARGIN


@kernel
def _sum_beside_gaps(echoes: Complex, sums: Real) -> None:
    """Compare each sample beside a gap with the same pixel of a pulse nearby that has no gap close to it."""
    pulses, pixels = echoes.shape
    edges = np.empty((pixels // LEAST_GAP + 1, 2), np.intp)
    for p in range(pulses):
        for start, stop in edges[: gaps_in(echoes[p], LEAST_GAP, edges)]:
            for edge, way in ((start - 1, -1), (stop, 1)):
                if not _MOST_MARGIN <= edge < pixels - _MOST_MARGIN:
                    continue
                other = _clear_pulse(echoes, p, edge)
                for distance in range(_MOST_MARGIN if other >= 0 else 0):
                    own, usual = (
                        np.complex128(echoes[p, edge + way * distance]),
                        np.complex128(echoes[other, edge + way * distance]),
                    )
                    power = own.real**2 + own.imag**2
                    total = power + usual.real**2 + usual.imag**2
                    if total > 0:
                        sums[0, distance] += 1
                        sums[1, distance] += power / total
                        sums[2, distance] += 1 - power / total


@kernel
def _clear_pulse(echoes: Complex, pulse: int, pixel: int) -> int:
    """The nearest pulse with no gap within two margins of this pixel, or −1."""
    for step in range(2, 32):
        other = pulse + step // 2 * (1 - step % 2 * 2)
        clear = 0 <= other < len(echoes)
        for j in range(
            max(pixel - 2 * _MOST_MARGIN, 0), min(pixel + 2 * _MOST_MARGIN, echoes.shape[1]), LEAST_GAP
        ):
            clear = clear and not np.isnan(echoes[other, j].real)
        if clear:
            return other
    return -1
