"""Uneven pulses made from even echoes, and NISAR's way to resample them. It uses nothing from bigsar."""

import numpy as np
from scipy.fft import fft, fftfreq, next_fast_len


def sawtooth(count, spread=0.15, cycle=23):
    """The lines of pulses whose intervals vary by ±`spread`."""
    return np.cumsum(np.append(0, np.resize(np.linspace(1 + spread, 1 - spread, cycle), count - 1)))


def limited(echo, centroid, band, lines):
    """Keep `band` PRFs about `centroid` PRFs. Returns the even echoes and those at `lines`, by a DFT."""
    length = next_fast_len(len(echo) + 256)
    offset = (fftfreq(length) - centroid + 0.5) % 1 - 0.5
    kept = abs(offset) < band / 2
    spectrum = fft(echo, length, axis=0)[kept] / length
    return [
        np.exp(2j * np.pi * np.outer(at, centroid + offset[kept])).astype(np.complex64) @ spectrum
        for at in (np.arange(len(echo)), lines)
    ]


def with_gaps(echo, share=0.1, step=0.382):
    """A share of each line is lost in one gap, which moves by `step` of the line from pulse to pulse."""
    lines, pixels = echo.shape
    place = (np.arange(pixels) / pixels - step * np.arange(lines)[:, None]) % 1
    return np.where(place < share, np.complex64(np.nan), echo)


def antenna_correlation(lag):
    """For a uniformly lit antenna, at lags in units of half its length."""
    u = np.abs(lag)
    return np.where(u < 1, 1 - 1.5 * u**2 + 0.75 * u**3, np.maximum(2 - u, 0) ** 3 / 4)


def measured_correlation(even, centroid):
    """That of the even echoes themselves, which no processor has."""
    power = np.mean(abs(fft(even[:, ::8], 2 * len(even), axis=0)) ** 2, axis=1)
    offset, lags = (fftfreq(power.size) - centroid + 0.5) % 1 - 0.5, np.arange(0, 9, 0.01)
    table = np.cos(2 * np.pi * np.outer(lags, offset)) @ power / power.sum()
    return lambda lag: np.interp(abs(lag), lags, table)


def six_pulse_resampling(echo, lines, count, centroid, correlation):
    """Best linear estimates of `count` even lines, each from the valid ones of its six nearest pulses."""
    even = np.zeros((count, echo.shape[1]), np.complex64)
    for line in range(count):
        near = np.sort(np.argsort(abs(lines - line))[:6])
        lag = lines[near] - line
        turned = echo[near] * np.exp(-2j * np.pi * centroid * lag)[:, None]
        patterns = 2 ** np.arange(6) @ np.isfinite(turned)
        for pattern in np.unique(patterns[patterns > 0]):
            used, columns = (pattern >> np.arange(6) & 1) > 0, patterns == pattern
            gram = correlation(lag[used, None] - lag[used]) + 1e-4 * np.eye(used.sum())
            even[line, columns] = np.linalg.solve(gram, correlation(lag[used])) @ turned[used][:, columns]
    return even
