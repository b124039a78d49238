"""Speckle laid over amplitude scenes, white or as products have it, and the box filter to be beaten."""

import numpy as np
from scipy.ndimage import uniform_filter

from tests.radars import speckle


def psnr(estimate, truth):
    return 10 * np.log10(truth.max() ** 2 / np.mean((np.abs(np.asarray(estimate)) - truth) ** 2))


def hamming(size, band, coefficient=0.75, centre=0.0):
    """A window over a share of the sampled band, which leaves the power of white noise as it is."""
    offsets = (np.fft.fftfreq(size) - centre + 0.5) % 1 - 0.5
    weights = (coefficient + (1 - coefficient) * np.cos(2 * np.pi * offsets / band)) * (
        abs(offsets) <= band / 2
    )
    return weights / np.sqrt(np.mean(weights**2))


def white(amplitude, seed=0):
    return (amplitude * speckle(amplitude.shape, seed) / 2**0.5).astype(np.complex64)


def windowed(amplitude, seed=0, bands=(0.67, 0.88), coefficient=0.75, centres=(0.0, 0.0)):
    """The scene as a radar images it. The defaults are those of Sentinel-1's products."""
    wide = white(np.pad(amplitude, 16, "symmetric"), seed)
    down, across = (
        hamming(*axis[:2], coefficient, axis[2]) for axis in zip(wide.shape, bands, centres, strict=True)
    )
    return np.fft.ifft2(np.fft.fft2(wide) * down[:, None] * across)[16:-16, 16:-16].astype(np.complex64)


def best_box(image, truth, mean=0.8862):
    """The PSNR of the best square mean, of the power or of the amplitude, whose speckle has this `mean`."""
    amplitude = np.abs(image).astype(float)
    return max(
        psnr(box, truth)
        for side in range(1, 43, 2)
        for box in (abs(uniform_filter(amplitude**2, side)) ** 0.5, uniform_filter(amplitude, side) / mean)
    )
