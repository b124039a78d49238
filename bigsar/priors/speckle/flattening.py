"""Taking the window out of a complex image's spectrum, which makes its speckle less correlated.

Under Sentinel-1's windows an area holds 1.4 times as many independent samples afterwards, and is sharper.
"""

from functools import lru_cache

import numpy as np
import scipy

from bigsar.arrays import Complex, Real
from bigsar.priors.speckle.model import LAGS, Speckle, amplitude_correlation, field_correlation

_HALF = 3
_TAPS = np.arange(-_HALF, _HALF + 1)
# No frequency is raised by more than this over the centre, and those outside the band count this much.
_MOST_GAIN, _OUTSIDE = 3.0, 0.02
# A moving centre is found over this many samples along its axis, and across it.
_ALONG, _ACROSS = 9, 33


@lru_cache(maxsize=64)
def _design(band: float, window: float) -> tuple[Real, Real]:
    """The taps of a filter that undoes the window and keeps the power, and the correlation that it leaves."""
    offsets = np.linspace(-0.5, 0.5, 257)
    inside = np.abs(offsets) <= band / 2
    wanted = 1 / np.maximum(window + (1 - window) * np.cos(2 * np.pi * offsets / band), 1 / _MOST_GAIN)
    weights = np.where(inside, 1 / wanted, _OUTSIDE)
    responses = np.cos(2 * np.pi * offsets[:, None] * _TAPS)
    taps = np.linalg.lstsq(responses * weights[:, None], np.where(inside, wanted, 1) * weights)[0]
    before = field_correlation(band, window, np.arange(-2 * _HALF, LAGS.size + 2 * _HALF))
    after = np.convolve(before, np.convolve(taps, taps), "valid")
    return taps / np.sqrt(after[0]), after / after[0]


def correlations(speckle: Speckle, flat: bool) -> tuple[Real, Real]:
    """The correlation of amplitudes at each of `LAGS` along each axis: as they are, or once `flattened`."""
    down, across = (
        amplitude_correlation(
            _design(band, window)[1] if flat else field_correlation(band, window), speckle.looks
        )
        for band, window in zip(speckle.band, speckle.window, strict=True)
    )
    return down, across


def flattened(image: Complex, speckle: Speckle) -> Complex:
    """Return the image with a spectrum that is flat within its band."""
    for axis, (band, window, centre) in enumerate(
        zip(speckle.band, speckle.window, speckle.centre, strict=True)
    ):
        if window < 1 and image.shape[axis] > 2 * _HALF:
            rows = image.swapaxes(0, axis)
            turn = _local_turn(rows) if np.isnan(centre) else np.complex64(np.exp(2j * np.pi * centre))
            image = _filtered(rows, _design(band, window)[0].astype(np.float32), turn).swapaxes(0, axis)
    return image


def _local_turn(rows: Complex) -> Complex:
    """The phasor by which the image turns from one row to the next, around each pixel."""
    products = np.zeros_like(rows)
    products[1:] = rows[1:] * rows[:-1].conj()
    products[:-1] += products[1:]
    products /= np.sqrt(np.abs(products)) + np.float32(1e-30)  # A point must not decide it alone.
    products = scipy.ndimage.uniform_filter(products, (_ALONG, _ACROSS))
    return products / (np.abs(products) + np.float32(1e-30))


def _filtered(rows: Complex, taps: Real, turn: Complex | np.complex64) -> Complex:
    """Filter down the rows, about the centre. Where a neighbour lies outside, the one opposite counts twice."""
    result, phasor = rows * taps[_HALF], turn
    for lag in range(1, _HALF + 1):
        weight = np.broadcast_to(taps[_HALF + lag] * phasor, rows.shape)
        earlier, later = weight[lag:] * rows[:-lag], weight[:-lag].conj() * rows[lag:]
        result[lag:] += earlier
        result[:-lag] += later
        result[:lag] += later[:lag]
        result[-lag:] += earlier[-lag:]
        phasor = phasor * turn
    return result
