"""Linear prediction of lost pulses, for the clutter that a solver's model leaves unexplained.

A beam that is narrower than the PRF correlates neighbouring pulses. Where a scene is evenly bright, as open
sea is, no prior on the image can tell one pixel from another, and that correlation is all there is to use.
"""

import numpy as np

from bigsar.arrays import Complex, Real, split_range
from bigsar.kernels.jit import kernel

# A pulse is predicted from this many lines on each side.
_REACH = 6
_OFFSETS = np.delete(np.arange(-_REACH, _REACH + 1), _REACH)
# The Doppler centroid may drift with range, so each block of pixels has its own correlation. That is
# measured on a few of them.
_BLOCK, _MEASURED = 256, 32
# The clutter's share of the residual is measured over this many lines on each side.
_AROUND = 192
_LEAST_SHARE = 0.1


def predict_residual(echo: Complex, model: Complex, lost: np.ndarray) -> None:
    """Add to the lost lines of `model` the prediction of `echo` − `model` from the other lines.

    `lost` is a mask of the lines, and the others must be whole. The residual is taken as a mix of white noise
    and of clutter with the echoes' own Doppler spectrum.
    """
    if len(lost) <= 4 * _REACH:
        return
    lines, padded = np.flatnonzero(lost), np.pad(~lost, _REACH)
    for pixels in split_range(range(echo.shape[1]), _BLOCK):
        block = np.s_[:, pixels.start : pixels.stop]
        few = np.s_[:, pixels.start : pixels.stop : max(len(pixels) // _MEASURED, 1)]
        sample, residual = echo[few].astype(complex), (echo[few] - model[few]).astype(complex)
        sample[lost] = residual[lost] = 0
        correlation = _correlation(sample, ~lost)
        shares = _clutter_share(residual, ~lost, correlation[1])[lines]
        if (wanted := lines[shares > _LEAST_SHARE]).size:
            known = padded[wanted[:, None] + _REACH + _OFFSETS]
            weights = _weights(correlation, shares[shares > _LEAST_SHARE], known)
            _add_predictions(echo[block], model[block], wanted, weights, _OFFSETS)


def _correlation(sample: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The correlation coefficient of each line with earlier ones, at lags from 0."""
    count = len(sample)
    sums = [np.vdot(sample[: count - lag], sample[lag:]) for lag in range(2 * _REACH + 1)]
    pairs = [np.count_nonzero(measured[: count - lag] & measured[lag:]) for lag in range(2 * _REACH + 1)]
    means = np.divide(sums, np.maximum(pairs, 1))
    return np.asarray(means / (means[0] or 1))


def _clutter_share(residual: np.ndarray, measured: np.ndarray, correlation: complex) -> Real:
    """For each line: how much of the echoes' correlation with the next line the residual has nearby."""

    def mean_around(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        sums, counts = (
            np.convolve(v, np.ones(2 * _AROUND + 1))[_AROUND:][: measured.size] for v in (values, counted)
        )
        return np.asarray(sums / np.maximum(counts, 1))

    products = (np.vecdot(residual[:-1], residual[1:]) * np.conj(correlation)).real
    power = mean_around(np.vecdot(residual, residual).real, measured) * abs(correlation) ** 2
    lagged = mean_around(products, measured[:-1] & measured[1:])
    # An estimate near 1 is taken as 1: under a narrow beam, a little needless white noise costs many dB.
    return np.divide(1.1 * lagged, power, out=np.zeros(power.size), where=power > 0).clip(0, 1)


def _weights(correlation: np.ndarray, shares: Real, known: np.ndarray) -> Complex:
    """For each lost line, the Wiener weights of those of its neighbours that are `known`."""

    def at(lags: np.ndarray) -> np.ndarray:
        return np.where(lags < 0, correlation[np.abs(lags)].conj(), correlation[np.abs(lags)])

    # Measured across gaps, the correlation need not be that of any spectrum. White noise makes up for that.
    every = np.arange(correlation.size)
    floor = 1e-4 + 2 * max(-np.linalg.eigvalsh(at(every - every[:, None]))[0], 0)
    among = at(_OFFSETS - _OFFSETS[:, None]) * (known[:, :, None] & known[:, None])
    noise = (1 / shares - 1 + floor)[:, None, None] * np.eye(_OFFSETS.size)
    return np.linalg.solve(among + noise, (at(-_OFFSETS) * known)[..., None])[..., 0].astype(np.complex64)


@kernel
def _add_predictions(
    echo: Complex, model: Complex, lines: np.ndarray, weights: Complex, offsets: np.ndarray
) -> None:
    for i in range(lines.size):
        for k in range(offsets.size):
            weight, line, other = weights[i, k], lines[i], lines[i] + offsets[k]
            if weight != 0:  # Other neighbours are lost, or beyond the data.
                for j in range(echo.shape[1]):
                    model[line, j] += weight * (echo[other, j] - model[other, j])
