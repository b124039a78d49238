"""Interference to add to echoes. Each level is in dB over the echoes' mean power, while it is on."""

import numpy as np


def _scale(echo, level):
    return np.sqrt(np.nanmean(abs(echo) ** 2) * 10 ** (level / 10))


def tone(echo, level=15, frequency=0.1237, seed=0):
    """Its frequency is in cycles a sample, and its phase at each pulse is random."""
    phases = np.random.default_rng(seed).random((len(echo), 1))
    return _scale(echo, level) * np.exp(2j * np.pi * (frequency * np.arange(echo.shape[1]) + phases))


def band(echo, level=12, width=0.02, centre=-0.21, seed=1):
    """Noise that is cut from a longer stretch, so that it leaks as a real transmitter's does."""
    shape = len(echo), 3 * echo.shape[1]
    white = np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]
    noise = np.fft.ifft(white * (abs(np.fft.fftfreq(shape[1]) - centre) < width / 2))[:, : echo.shape[1]]
    return _scale(echo, level) * noise / np.sqrt(np.mean(abs(noise) ** 2))


def sweeps(echo, level=25, share=1 / 6, length=320, width=0.3, seed=2, start=None):
    """Another radar's chirps of this many samples, over this share of the sampling rate."""
    random, (lines, pixels) = np.random.default_rng(seed), echo.shape
    first = random.integers(0, pixels - length + 1, (lines, 1)) if start is None else start
    lag, hit = np.arange(pixels) - first, random.random((lines, 1)) < share
    turns = width / length / 2 * (lag - length / 2) ** 2 + random.random((lines, 1))
    return _scale(echo, level) * hit * (lag >= 0) * (lag < length) * np.exp(2j * np.pi * turns)
