"""What the correlation of echoes along the track tells of the antennas: their beam, and their imbalance."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy.fft import fftfreq, next_fast_len

from bigsar.arrays import Box, Complex, Real, by_channel
from bigsar.errors import BigsarError
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.fft import fft_in_place

# Channels are compared with each other up to this many pulses apart.
_REACH = 4
_LAGS = np.arange(-_REACH, _REACH + 1)
# A range counts by how far its power exceeds the median, between these limits.
_WEIGHTS = (0.01, 30.0)
# A correlation of fewer standard deviations than this is chance.
_SIGNIFICANT = 4.5
# The first null of a beam, over the line rate. With any wider, ghosts would be as strong as targets.
_NULLS = (0.1, 1.15)


@dataclass(frozen=True)
class Correlation:
    """Sums of echo[i, n + lag] · conj(echo[j, n]), as (i, j, lag), with the Doppler centroid taken out.

    Each channel is first moved by whole pulses to lie nearest the first. Windows add up.
    """

    products: np.ndarray
    weights: np.ndarray  # of the products that were measured
    squared_weights: float

    @classmethod
    def of(cls, echoes: Complex, box: Box, geometry: StripmapGeometry) -> Self:
        """`echoes` has interleaved lines, with NaN for what is missing, and is overwritten."""
        radar, missing = geometry.radar, np.isnan(echoes)
        present = by_channel(~missing, radar.channels)
        echoes[missing] = 0
        lines = np.arange(len(echoes))
        seconds = (lines + geometry.lags[lines % radar.channels]) / radar.line_rate
        centroids = radar.centroid_at(geometry.closest_range_time(geometry.range_time(box.pixels)))
        for row, time in zip(echoes, seconds, strict=True):
            row *= np.exp(-2j * np.pi * time * (centroids if np.ptp(centroids) else centroids[0]))
        echoes = _compressed(echoes, geometry)
        weight = _range_weights(echoes, box, geometry)
        echoes *= np.sqrt(weight).astype(np.float32)
        shifts = np.rint(_places(geometry)).astype(int)
        pairs = _lagged(present.astype(np.float32), shifts).real / box.shape[1]
        products = _lagged(by_channel(echoes, radar.channels), shifts)
        return cls(products, pairs * weight.sum(), float(pairs[0, 0, _REACH] * np.square(weight).sum()))

    def __add__(self, other: "Correlation") -> "Correlation":
        return Correlation(
            self.products + other.products,
            self.weights + other.weights,
            self.squared_weights + other.squared_weights,
        )

    def coefficients(self) -> tuple[Real, np.ndarray, Real]:
        """Each channel's rms; the correlation coefficients; and how far to trust each, at most 1."""
        means = self.products / np.maximum(self.weights, 1e-300)
        rms = np.sqrt(np.diagonal(means[..., _REACH]).real)
        scale = np.maximum(np.outer(rms, rms), 1e-300)[..., None]
        return rms, means / scale, np.sqrt(self.weights / max(self.weights.max(), 1e-300))


def _places(geometry: StripmapGeometry) -> Real:
    """Return where each channel's phase centre lies along the track, in pulses after the first channel's."""
    count = geometry.radar.channels
    return (geometry.lags - geometry.lags[0] + np.arange(count)) / count


def _distances(geometry: StripmapGeometry) -> Real:
    """Return the distance along the track between the two samples of each product, in pulses."""
    places = _places(geometry)
    places -= np.rint(places)
    return (places[:, None] - places)[..., None] + _LAGS


def _compressed(echoes: Complex, geometry: StripmapGeometry) -> Complex:
    """Compress in range, periodically. Lone targets then stand out from the noise."""
    radar, length = geometry.radar, next_fast_len(echoes.shape[1], real=True)
    padded = np.pad(echoes, ((0, 0), (0, length - echoes.shape[1])))
    frequency = fftfreq(length, 1 / radar.range_sampling_rate)
    fft_in_place(padded, 1)
    chirp = np.exp(1j * np.pi * frequency**2 / radar.chirp_rate) * (np.abs(frequency) <= radar.bandwidth / 2)
    padded *= chirp.astype(np.complex64)
    fft_in_place(padded, 1, inverse=True)
    return padded


def _range_weights(compressed: Complex, box: Box, geometry: StripmapGeometry) -> Real:
    """Bright ranges count more. They do so alike along a target's migration, which follows its Doppler."""
    *_, near, far = geometry.echo_extent(
        [max(box.pixels[-1], geometry.image.pixels[0])], geometry.radar.line_rate, 0
    )
    power = np.square(np.abs(compressed), dtype=np.float64).sum(axis=0)
    power = scipy.ndimage.uniform_filter1d(power, 2 * int(far[0] - near[0]) + 3, mode="wrap")
    return np.clip(power / max(np.median(power), 1e-300) - 1, *_WEIGHTS)


def _lagged(channels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    count, pulses, _ = channels.shape
    sums = np.zeros((count, count, _LAGS.size), np.complex128)
    for i, j, k in np.ndindex(sums.shape):
        lag = _LAGS[k] - shifts[i] + shifts[j]
        if (i, _LAGS[k]) >= (j, 0) and abs(lag) < pulses:
            later, earlier = (
                channels[c, max(at, 0) : pulses + min(at, 0)] for c, at in ((i, lag), (j, -lag))
            )
            sums[i, j, k] = np.vecdot(earlier, later).sum(dtype=np.complex128)
            sums[j, i, -1 - k] = sums[i, j, k].conjugate()
    return sums


def fit_imbalance(correlation: Correlation, geometry: StripmapGeometry) -> tuple[Real, Real]:
    """Each channel's gain in dB and phase in degrees, over the first's.

    Gains make the powers equal. Phases make the correlations those of one signal, with any spectrum
    inside the sampled band, and noise. So they depend on neither the beam nor the exact centroid.
    """
    count = geometry.radar.channels
    rms, measured, trust = correlation.coefficients()
    samples = correlation.weights[0, 0, _REACH] ** 2 / max(correlation.squared_weights, 1e-300)
    strength = (np.abs(measured) * trust * ~np.eye(count, dtype=bool)[..., None]).max(axis=(1, 2))
    if (weak := np.flatnonzero(strength * np.sqrt(samples) < _SIGNIFICANT)).size:
        raise BigsarError(
            f"channel {weak[0]} has too little signal in common with the others to balance it; "
            "leave out --balance, or that channel"
        )
    frequencies = np.linspace(-0.5, 0.5, 3 * _REACH * count + 1) * count
    tones = np.exp(2j * np.pi * _distances(geometry)[..., None] * frequencies)
    noise = np.eye(count)[..., None] * (_LAGS == 0)
    basis = _real(np.concatenate([tones, noise[..., None]], axis=-1) * trust[..., None])
    orthogonal, triangular = np.linalg.qr(basis)

    def fit(phases: Real) -> tuple[Real, Real]:
        turn = np.exp(1j * np.append(0, phases))
        target = _real((measured * trust * np.outer(turn.conj(), turn)[..., None])[..., None])[:, 0]
        spectrum = scipy.optimize.nnls(triangular, orthogonal.T @ target, maxiter=100 * basis.shape[1])[0]
        return basis @ spectrum - target, spectrum[:-1]

    def cost(phases: Real) -> float:
        """A spectrum moved by one PRF may fit as well. The true one is the nearest to the centroid."""
        residual, spectrum = fit(phases)
        return float(np.linalg.norm(residual) + spectrum @ (frequencies / count) ** 2)

    starts = np.modf(np.outer(np.arange(12), np.sqrt(np.arange(count - 1) + 2.5)))[0] * 2 * np.pi
    found = min(
        (scipy.optimize.least_squares(lambda x: fit(x)[0], start, method="lm").x for start in starts),
        key=cost,
    )
    return 20 * np.log10(rms / rms[0]), np.angle(np.exp(1j * np.append(0, found)), deg=True)


def _real(columns: np.ndarray) -> Real:
    return np.concatenate([columns.real, columns.imag]).reshape(-1, columns.shape[-1])


def fit_antenna_length(
    correlation: Correlation, geometry: StripmapGeometry, phase_deg: Real | None = None
) -> float:
    """Return the length in metres whose sinc² beam fits best, with its aliases and a floor of noise."""
    count = geometry.radar.channels
    _, measured, trust = correlation.coefficients()
    turn = np.exp(1j * np.radians(np.zeros(count) if phase_deg is None else phase_deg))
    target = (
        np.abs(measured) * np.sign((measured * np.outer(turn.conj(), turn)[..., None]).real) * trust
    ).ravel()
    distances = np.abs(_distances(geometry))

    def misfit(null: float) -> float:
        # The transform of sinc⁴ is the cubic B-spline.
        beam = np.maximum(2 - null * distances, 0) ** 3 / 4 - np.maximum(1 - null * distances, 0) ** 3
        levels, residual = scipy.optimize.nnls(
            np.stack([(beam * trust).ravel(), (distances == 0).ravel()], axis=1), target
        )
        # A wide beam looks much like a narrower one in noise. Taking it for wide is the safer mistake.
        return float(residual + 0.1 * levels[1])

    null = min(count * np.geomspace(*_NULLS, 500), key=misfit)
    return float(2 * geometry.velocity / (null * geometry.radar.prf))
