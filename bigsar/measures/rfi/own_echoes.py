"""Telling a bright target from interference: only its echo is compressed by the radar's own chirp."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from bigsar.arrays import Complex


class Chirp(NamedTuple):
    """The radar's pulse, in units of the sampling rate."""

    rate: float  # cycles a sample squared
    band: float  # the share of the sampling rate that it fills

    def compresses(self, lines: Complex) -> bool:
        """Whether this chirp sharpens some lines, and no other that is near it does so much better."""
        own, *others = (self._replace(rate=self.rate * factor).sharpening(lines) for factor in (1, 0.8, 1.25))
        return own > 1.5 and own > 0.9 * max(others)

    def sharpening(self, lines: Complex) -> float:
        """By how much range compression raises the sum of the squared powers of some lines."""
        lines = lines / (np.abs(lines).max() or 1)
        frequency = scipy.fft.fftfreq(lines.shape[-1])
        matched = np.exp(1j * np.pi * frequency**2 / self.rate).astype(np.complex64)
        before, after = (
            np.sum(np.abs(each) ** 4) for each in (lines, scipy.fft.ifft(scipy.fft.fft(lines) * matched))
        )
        return float(after / before) if before else 0.0
