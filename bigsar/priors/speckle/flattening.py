"""Taking the window out of a complex image's spectrum, which makes its speckle less correlated.

Under Sentinel-1's windows an area holds 1.4 times as many independent samples afterwards, and is sharper.
"""

from functools import lru_cache

import numpy as np
import scipy

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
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
            steady = np.full((1, image.shape[1]), np.exp(2j * np.pi * np.nan_to_num(centre)), np.complex64)
            turns = _local_turn(image.swapaxes(0, axis)).swapaxes(0, axis) if np.isnan(centre) else steady
            taps = _design(band, window)[0][_HALF:].astype(np.float32)
            image = _filtered(np.ascontiguousarray(image), taps, np.ascontiguousarray(turns), axis)
    return image


def _local_turn(rows: Complex) -> Complex:
    """The phasor by which the image turns from one row to the next, around each pixel."""
    # Each sample counts by the root of its amplitude, so that a point does not decide it alone.
    roots, products = np.sqrt(np.abs(rows)), np.zeros_like(rows)
    rows = np.divide(rows, roots, out=np.zeros_like(rows), where=roots > 0)
    products[1:] = rows[1:] * rows[:-1].conj()
    products[:-1] += products[1:]
    sizes = np.abs(products := scipy.ndimage.uniform_filter(products, (_ALONG, _ACROSS)))
    return np.divide(products, sizes, out=np.ones_like(products), where=sizes > 1e-35)


@kernel
def _filtered(image: Complex, taps: Real, turns: Complex, axis: int) -> Complex:
    """Filter along an axis, about the centre that `turns` gives: for each pixel, or in one row for all.

    `taps` run from the middle outwards. Where a neighbour lies outside, the one opposite counts twice.
    """
    result, down, across, zero = np.empty_like(image), 1 - axis, axis, np.complex64(0)
    for i in range(image.shape[0]):
        row = turns[i % len(turns)]
        for j in range(image.shape[1]):
            total, phasor, place = taps[0] * image[i, j], row[j], j if axis else i
            for lag in range(1, _HALF + 1):
                first, last = place < lag, place + lag >= image.shape[axis]
                earlier = zero if first else phasor * image[i - lag * down, j - lag * across]
                later = zero if last else phasor.conjugate() * image[i + lag * down, j + lag * across]
                total += (earlier + later) * (taps[lag] * np.float32(1 + (first or last)))
                phasor *= row[j]
            result[i, j] = total
    return result
