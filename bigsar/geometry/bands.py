"""The range and Doppler bands that are processed, and their spectral windows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fresnel

from bigsar.arrays import Real
from bigsar.errors import BigsarError, number
from bigsar.geometry.radar import Radar

# Filters end in a raised cosine, because a sharp edge has tails that no halo contains.
# Its width, as a share of the sampling rate:
ROLL_OFF = 0.035
# A roll-off that lies beside or inside the signal's band changes the resolution, so it is narrower.
_NARROW_ROLL_OFF = 0.015
# A filter's tails fall below −80 dB after this many periods of its roll-off width.
_TAIL_PERIODS = 2.2
# Neighbouring looks overlap by at most this share of their width.
_CROSSOVER = 0.15

USUAL_BAND = 0.8
"""The share of the PRF that a beam is taken to fill where nothing tells."""

_PEDESTALS = {"hann": 0.5, "hamming": 0.54}
_WINDOW_FORMS = "none, hann, hamming, hamming:COEFFICIENT, kaiser or kaiser:BETA"


@dataclass(frozen=True)
class SpectralWindow:
    """A spectral weighting that lowers sidelobes, scaled so that clutter keeps its power."""

    name: str = "none"
    parameter: float = 0.0

    @classmethod
    def parse(cls, text: object) -> "SpectralWindow":
        """Read a window as users write it, such as "hann" or "hamming:0.75"."""
        name, _, given = str(text).lower().partition(":")
        if name == "none" and not given:
            return cls()
        defaults = _PEDESTALS | {"kaiser": 2.5}
        try:
            parameter = float(given) if given and name != "hann" else defaults[name + given]
            low, high = {"hann": (0.5, 0.5), "hamming": (0.5, 1.0), "kaiser": (0.0, 20.0)}[name]
        except (KeyError, ValueError):
            raise BigsarError(f"unknown window {text!r}; choose from {_WINDOW_FORMS}") from None
        return cls(name, number(f"the parameter of the {name} window", parameter, low, high))

    def __str__(self) -> str:
        return f"{self.name}:{self.parameter:g}" if self.name in ("hamming", "kaiser") else self.name

    def __call__(self, position: Real) -> Real:
        """The weight at `position`, which is ±1 at the band's edges."""
        if self.name == "none":
            return np.ones_like(position)
        power = np.mean(self._shape((np.arange(512) + 0.5) / 512) ** 2)
        return self._shape(np.minimum(np.abs(position), 1)) / np.sqrt(power)

    def _shape(self, position: Real) -> Real:
        if self.name == "kaiser":
            return np.i0(self.parameter * np.sqrt(1 - position**2))
        return self.parameter + (1 - self.parameter) * np.cos(np.pi * position)


@dataclass(frozen=True)
class Band:
    """A filter's magnitude: `window` across ±`signal` Hz, rolling off from ±`flat` to zero at ±`edge`."""

    signal: float
    flat: float
    edge: float
    window: SpectralWindow = SpectralWindow()
    centre: float = 0.0  # of a Doppler band, in Hz above the centroid

    @property
    def peak(self) -> float:
        """The largest gain, apart from any window."""
        return 1.0

    def tail(self, looks: int = 1) -> float:
        """Seconds by which the filter's response outlasts its chirp."""
        return _TAIL_PERIODS / self.crossover(looks)

    def crossover(self, looks: int) -> float:
        """The width, in Hz, over which one of this many looks gives way to the next."""
        return min(self.edge - self.flat, _CROSSOVER * 2 * self.signal / looks)

    def gain(self, offset: ArrayLike) -> Real:
        """Return the filter's magnitude at `offset` Hz from the band's centre."""
        distance = np.abs(np.asarray(offset, dtype=np.float64))
        if self.edge > self.flat:
            remaining = np.clip((self.edge - distance) / (self.edge - self.flat), 0, 1)
        else:
            remaining = (distance <= self.edge * (1 + 1e-9)).astype(np.float64)
        return np.sin(np.pi / 2 * remaining) ** 2 * self.window(distance / self.signal)


def range_band(radar: Radar, window: SpectralWindow) -> Band:
    """The chirp's band with its Fresnel skirts, which a short pulse needs for its resolution and phase."""
    rate, half = radar.range_sampling_rate, radar.bandwidth / 2
    edge = min(half + 1.5 * abs(radar.chirp_rate) ** 0.5 + ROLL_OFF * rate, rate / 2)
    roll_off = min(max(edge - half, _NARROW_ROLL_OFF * rate), ROLL_OFF * rate)
    return Band(half, edge - roll_off, edge, window)


def doppler_band(radar: Radar, window: SpectralWindow) -> Band:
    """The band about the Doppler centroid: `doppler_bandwidth`, or all that is sampled."""
    rate, nyquist = radar.line_rate, radar.line_rate / 2
    if radar.doppler_bandwidth is None:
        return Band(nyquist, nyquist - ROLL_OFF * rate, nyquist, window)
    if radar.doppler_bandwidth > rate * (1 + 1e-6):
        channels = f" on {radar.channels} channels" if radar.channels > 1 else ""
        raise BigsarError(
            f"doppler_bandwidth = {radar.doppler_bandwidth:g} Hz is more than the prf of {radar.prf:g} Hz "
            f"samples{channels}; lower it or leave it out"
        )
    half, roll_off = radar.doppler_bandwidth / 2, _NARROW_ROLL_OFF * radar.doppler_bandwidth
    edge = min(half + roll_off, nyquist)
    return Band(half, edge - roll_off, edge, window)


def chirp_phase(radar: Radar, band: Band) -> float:
    """The phase, in turns, at the peak of a pulse compressed by the filter exp(jπf²/K) within `band`.

    An endless chirp gives ±1/8. A real one differs by up to a degree, since the band cuts its skirts.
    """
    frequency = np.linspace(-band.edge, band.edge, 4097)
    sine, cosine = fresnel((radar.bandwidth / 2 + frequency) * (2 / abs(radar.chirp_rate)) ** 0.5)
    peak = np.sum(band.gain(frequency) * (cosine + 1j * sine))
    return float(np.sign(radar.chirp_rate) * np.angle(peak) / (2 * np.pi))
