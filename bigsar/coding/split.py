"""How many samples to keep, and so how deeply to quantise them, for a decoder with a prior."""

import numpy as np
import scipy
import scipy.fft

from bigsar.arrays import Complex
from bigsar.coding.codebooks import Codebook

_PIXELS = 50_000
_NOISES = np.geomspace(1e-4, 30, 23)


def best_share(image: Complex, bits: float, book: Codebook, flatness: float = 1.0) -> float:
    """Choose the share of the samples to keep, for `bits` a sample and a scene like this image.

    With the share k kept, a decoder sees the image in noise of (q + e·(1 − k))/k, where q is the quantiser's
    and e is its error on samples not seen. So e is a fixed point of how well shrinkage does.
    Where bits follow a spectrum, its `flatness` scales q.
    """
    pixels = image[np.isfinite(image) & (image != 0)].astype(complex)
    if not pixels.size:
        return min(bits / book.depths[0], 1.0)
    # The few brightest matter most, so they are thinned in order of amplitude, each standing for its run.
    power = np.sort(np.abs(pixels) ** 2)
    step = power.size // _PIXELS + 1
    amplitude = np.sqrt(power[power.size % step :].reshape(-1, step).mean(axis=1) / power.mean())
    spins = np.random.PCG64(0).random_raw((2, amplitude.size)) / 2**64
    unit = np.sqrt(-np.log1p(-spins[0])) * np.exp(2j * np.pi * spins[1])
    left = [_left_by_shrinkage(amplitude, amplitude + noise**0.5 * unit, noise) for noise in _NOISES]

    def error(share: float) -> float:
        loss = flatness * float(book.error(np.array(bits / share)))
        unseen = 1.0
        for _ in range(30):
            noise = (loss / (1 - loss) + unseen * (1 - share)) / share
            own = min(np.exp(np.interp(np.log(noise), np.log(_NOISES), np.log(left))), noise / (1 + noise))
            unseen = 1 / (1 / own - 1 / noise)
        return own

    return min(sorted({min(bits / depth, 1.0) for depth in book.depths}, reverse=True), key=error)


def _left_by_shrinkage(truth: np.ndarray, noisy: np.ndarray, noise: float) -> float:
    """The error of the best blend of a soft threshold's result with its input."""
    errors = []
    for threshold in noise**0.5 * np.array([1.0, 1.5, 2.2]):
        rest = noisy * np.minimum(threshold / np.abs(noisy), 1)
        share = np.vdot(rest, noisy - truth).real / np.vdot(rest, rest).real
        errors.append(np.mean(np.abs(noisy - share * rest - truth) ** 2))
    return float(min(errors))


def flatness_of(image: Complex) -> float:
    """The geometric mean of its spectrum's envelope, over the arithmetic one. No band counts as empty."""
    power = scipy.ndimage.uniform_filter(
        np.abs(scipy.fft.fft2(np.nan_to_num(image).astype(complex))) ** 2, 16, mode="wrap"
    )
    return float(np.exp(np.log((power / (power.mean() or 1)).clip(0.03)).mean()))
