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


def ratio_statistics(image, smooth):
    """The mean of the ratio of the intensities, and a measure of its structure.

    That is the variance of its means over 8 × 8 pixels, over what the image's own speckle would give them.
    Speckle alone gives 1, or less where the filter has followed it. What is left of the scene adds to that.
    """
    lit = np.abs(smooth) > 0
    ratio = np.where(lit, np.abs(image) ** 2 / np.where(lit, np.abs(smooth), 1) ** 2, np.nan)
    lines, pixels = (size // 8 * 8 for size in ratio.shape)
    means = ratio[:lines, :pixels].reshape(lines // 8, 8, -1, 8).mean(axis=(1, 3))
    # The intensities of Gaussian speckle are correlated as the square of its complex pixels are.
    field = np.fft.ifft2(np.abs(np.fft.fft2(np.where(lit, image / np.where(lit, np.abs(smooth), 1), 0))) ** 2)
    lags = np.arange(-7, 8)
    pairs = np.outer(8 - abs(lags), 8 - abs(lags)) / 64**2
    expected = np.sum(pairs * np.abs(field[np.ix_(lags, lags)] / field[0, 0]) ** 2)
    return float(np.nanmean(ratio)), float(np.nanvar(means) / expected)


def fields(size=200):
    """Rectangles, each of one level."""
    random, scene = np.random.default_rng(0), np.full((size, size), 0.5)
    for top, left, lines, pixels in random.integers([0, 0, 15, 15], [size, size, 80, 80], (20, 4)):
        scene[top : top + lines, left : left + pixels] = random.uniform(0.2, 1.6)
    return scene
