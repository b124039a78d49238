"""The impulse response of a point target, by band-limited interpolation of the pixels around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.errors import BigsarError

SIDELOBE_WIDTHS = 10
"""Sidelobes are counted from the first nulls out to this many 3 dB widths on each side."""
_STEP = 1 / 128


@dataclass(frozen=True)
class ResponseCut:
    """The response along one axis, through the peak."""

    width: float  # at −3 dB, in samples
    pslr: float  # dB
    islr: float  # dB


class TargetChip:
    """Complex pixels, as a function of continuous line and pixel.

    The spectrum is centred on `doppler` cycles a line, and for each Doppler on `carrier(doppler)` cycles
    a pixel. Left out, they are estimated, which finds them only up to whole cycles.
    """

    def __init__(
        self, pixels: np.ndarray, doppler: float | None = None, carrier: Callable[[Real], Real] | None = None
    ) -> None:
        data, self.shape = pixels.astype(np.complex128), pixels.shape
        if doppler is None:
            doppler = float(np.angle(np.vdot(data[:-1], data[1:]))) / (2 * np.pi)
        self._doppler = _around(np.fft.fftfreq(self.shape[0]), doppler)
        if carrier is None:
            self._carrier = np.full(
                (self.shape[0], 1), np.angle(np.vdot(data[:, :-1], data[:, 1:])) / (2 * np.pi)
            )
        else:
            self._carrier = carrier(self._doppler)[:, None]
        rows = np.fft.fft(data, axis=0, norm="forward") * np.exp(
            -2j * np.pi * self._carrier * np.arange(self.shape[1])
        )
        self._spectrum = np.fft.fft(rows, axis=1, norm="forward")

    def __call__(self, lines: ArrayLike, pixels: ArrayLike) -> np.ndarray:
        """Values on the grid of these lines and pixels."""
        pixels = np.atleast_1d(pixels)
        rows = self._spectrum @ np.exp(2j * np.pi * np.outer(np.fft.fftfreq(self.shape[1]), pixels))
        rows *= np.exp(2j * np.pi * self._carrier * pixels)
        return np.asarray(np.exp(2j * np.pi * np.outer(np.atleast_1d(lines), self._doppler)) @ rows)

    def peak(self, near: tuple[int, int]) -> tuple[float, float]:
        """Find the line and pixel of the interpolated maximum nearest to a sample."""
        scale = abs(self(*near).item())
        simplex = np.add(near, 0.3 * np.eye(3, 2, k=-1))
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-12}
        best = scipy.optimize.minimize(
            lambda at: -abs(self(*at).item()) / scale, near, method="Nelder-Mead", options=options
        )
        return float(best.x[0]), float(best.x[1])

    def cut(self, peak: tuple[float, float], axis: int) -> ResponseCut:
        """Measure the width and the sidelobes along one axis, through the peak."""
        steps = int(min(peak[axis], self.shape[axis] - 1 - peak[axis]) / _STEP)
        places = peak[axis] + _STEP * np.arange(-steps, steps + 1)
        power = np.abs(self(places, peak[1]) if axis == 0 else self(peak[0], places)).ravel() ** 2
        if steps < 1:
            raise _no_target()
        sides = [power[steps::-1] / power[steps], power[steps:] / power[steps]]
        halves, nulls = zip(*map(_half_power_and_null, sides), strict=True)
        reach = int(SIDELOBE_WIDTHS * sum(halves))
        lobes = np.concatenate([side[null:reach] for side, null in zip(sides, nulls, strict=True)])
        if not lobes.size:
            raise _no_target()
        main = sum(side[:null].sum() for side, null in zip(sides, nulls, strict=True)) - 1
        return ResponseCut(
            sum(halves) * _STEP, float(10 * np.log10(lobes.max())), float(10 * np.log10(lobes.sum() / main))
        )


def across_join(own: np.ndarray, beyond: np.ndarray, band: float) -> np.ndarray:
    """Join the pixels of two deramped bursts, each zero where the other has lines, into one response.

    A target has the same response in both, but for a phase that depends on its exact place. The right one
    leaves the least energy outside its `band`, in cycles a line.
    """
    outside = np.abs(np.fft.fftfreq(len(own))) > min(0.55 * band, 0.45)
    first, second = (
        np.fft.fft(part * np.hanning(len(own))[:, None], axis=0)[outside] for part in (own, beyond)
    )
    return own + beyond * np.exp(1j * np.angle(-np.vdot(second, first)))


def _around(frequency: Real, centre: float) -> Real:
    return centre + (frequency - centre + 0.5) % 1 - 0.5


def _half_power_and_null(side: Real) -> tuple[float, int]:
    """Return how many steps from the peak, side[0] = 1, the power is halved, and has its first null."""
    below = int(np.argmax(side < 0.5))
    rising = np.flatnonzero(np.diff(side[below:]) > 0)
    if not below or not rising.size:
        raise _no_target()
    return below - float((0.5 - side[below]) / (side[below - 1] - side[below])), below + int(rising[0])


def _no_target() -> BigsarError:
    return BigsarError(
        "the peak there has no main lobe inside the image; choose a point target further from the edge"
    )
