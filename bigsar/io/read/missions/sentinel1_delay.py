"""Sentinel-1's internal delay, from the pulses that it sends through its own calibration paths."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.fft

from bigsar.arrays import Complex

NOMINAL_DELAY = 0.434e-6
"""Seconds, as ESA's instrument file gives them."""
PATHS = {8: 1, 9: 1, 11: 1, 10: -1, 12: -1}
"""By signal type, how each path counts: TxCal, RxCal and TaCal, less EpdnCal and ApdnCal."""
_TRANSMIT_PATH = 8
# A packet counts if this share of its energy is the chirp, and a delay if it is below this many seconds.
_LEAST_MATCH, _LONGEST = 0.3, 2e-6
_OVERSAMPLING = 32


class CalibrationPulse(NamedTuple):
    """One packet, whose first sample is taken as the chirp is meant to start."""

    kind: int  # its signal type
    samples: Complex
    sampling_rate: float
    chirp_rate: float
    duration: float

    def delay(self) -> float | None:
        """Where the chirp lies in it, in seconds. None if it holds no such chirp."""
        time = np.arange(round(self.duration * self.sampling_rate)) / self.sampling_rate
        if not 16 <= time.size <= self.samples.size:
            return None
        chirp = np.exp(1j * np.pi * self.chirp_rate * (time - self.duration / 2) ** 2)
        length = scipy.fft.next_fast_len(self.samples.size + time.size)
        spectrum = scipy.fft.fft(self.samples, length) * scipy.fft.fft(chirp, length).conj()
        fine = np.abs(scipy.fft.ifft(scipy.fft.fftshift(spectrum), _OVERSAMPLING * length)) * _OVERSAMPLING
        peak = int(fine.argmax())
        if fine[peak] ** 2 <= _LEAST_MATCH * time.size * np.square(np.abs(self.samples), dtype=float).sum():
            return None
        before, top, after = fine.take([peak - 1, peak, peak + 1], mode="wrap")
        place = peak + (before - after) / (before - 2 * top + after) / 2
        return float(place / _OVERSAMPLING / self.sampling_rate)


def internal_delay(pulses: Iterable[CalibrationPulse]) -> float:
    """Combine the paths' delays as ESA combines their pulses into a replica of the chirp.

    Without all five, the transmit path stands for them. Without that, the delay is the nominal one.
    """
    found: dict[int, list[float]] = {}
    for pulse in pulses:
        if (delay := pulse.delay()) is not None and delay < _LONGEST:
            found.setdefault(pulse.kind, []).append(delay)
    delays = {kind: float(np.median(values)) for kind, values in found.items()}
    if delays.keys() == PATHS.keys():
        total = sum(sign * delays[kind] for kind, sign in PATHS.items())
        if 0 < total < _LONGEST:
            return total
    return delays.get(_TRANSMIT_PATH, NOMINAL_DELAY)
