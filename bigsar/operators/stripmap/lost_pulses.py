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
        shares = _clutter_share(sample, residual, ~lost, correlation)[lines]
        if (wanted := lines[shares > _LEAST_SHARE]).size:
            known = padded[wanted[:, None] + _REACH + _OFFSETS]
            weights = _weights(correlation, shares[shares > _LEAST_SHARE], known)
            _add_predictions(echo[block], model[block], wanted, weights, _OFFSETS)


def white_share(echo: Complex) -> float:
    """About the share of these echoes' power that is white along azimuth. Under a narrow beam it is small."""
    sample = echo[:, :: max(echo.shape[1] // _BLOCK, 1)].astype(complex)
    measured = ~np.isnan(sample).all(axis=1)
    if len(sample) <= 4 * _REACH:
        return 1.0
    return max(_noise_floor(_correlation(np.nan_to_num(sample), measured)), 0.0)


def _correlation(sample: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The correlation coefficient of each line with earlier ones, at lags from 0."""
    count = len(sample)
    sums = [np.vdot(sample[: count - lag], sample[lag:]) for lag in range(2 * _REACH + 1)]
    pairs = [np.count_nonzero(measured[: count - lag] & measured[lag:]) for lag in range(2 * _REACH + 1)]
    means = np.divide(sums, np.maximum(pairs, 1))
    return np.asarray(means / (means[0] or 1))


def _at(correlation: np.ndarray, lags: np.ndarray) -> np.ndarray:
    return np.where(lags < 0, correlation[np.abs(lags)].conj(), correlation[np.abs(lags)])


def _noise_floor(correlation: np.ndarray) -> float:
    """The share of the power that is white. Measured across gaps, it may come out below zero."""
    lags = np.arange(correlation.size)
    return float(np.linalg.eigvalsh(_at(correlation, lags - lags[:, None]))[0])


def _clutter_share(
    sample: np.ndarray, residual: np.ndarray, measured: np.ndarray, correlation: np.ndarray
) -> Real:
    """For each line: the share of the residual nearby that has the echoes' spectrum.

    Of two measures it takes the higher. The residual's own correlation shows even clutter, which the solver
    left alone. Clutter that was partly fitted has lost that correlation, but still stands above the noise.
    """

    def mean_around(values: np.ndarray, counted: np.ndarray) -> Real:
        sums, counts = (
            np.convolve(v, np.ones(2 * _AROUND + 1))[_AROUND:][: measured.size] for v in (values, counted)
        )
        return np.asarray(sums / np.maximum(counts, 1))

    def quotient(above: Real, below: Real) -> Real:
        return np.divide(above, below, out=np.zeros(below.size), where=below > 0).clip(0, 1)

    total, left = (mean_around(np.vecdot(rows, rows).real, measured) for rows in (sample, residual))
    products = (np.vecdot(residual[:-1], residual[1:]) * np.conj(correlation[1])).real
    # An estimate near 1 is taken as 1: under a narrow beam, a little needless white noise costs many dB.
    correlated = quotient(
        1.1 * mean_around(products, measured[:-1] & measured[1:]), left * abs(correlation[1]) ** 2
    )
    floor = max(_noise_floor(correlation), 1e-3)
    return np.maximum(correlated, quotient(left - floor * total, left * (1 - floor)))


def _weights(correlation: np.ndarray, shares: Real, known: np.ndarray) -> Complex:
    """For each lost line, the Wiener weights of those of its neighbours that are `known`."""
    among = _at(correlation, _OFFSETS - _OFFSETS[:, None]) * (known[:, :, None] & known[:, None])
    # The last terms keep the matrix positive, whatever the errors of the correlation.
    white = 1 / shares - 1 + 1e-4 + 2 * max(-_noise_floor(correlation), 0)
    among += white[:, None, None] * np.eye(_OFFSETS.size)
    wanted = _at(correlation, -_OFFSETS) * known
    return np.linalg.solve(among, wanted[..., None])[..., 0].astype(np.complex64)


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
