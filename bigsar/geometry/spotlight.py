"""A spotlight collection's geometry, and the ground grid that it is imaged on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bigsar.arrays import Box, Real
from bigsar.errors import BigsarError, number
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.limits import check_extent

# The default grid samples the spectrum's span this much more finely than it must.
_OVERSAMPLING = 1.25


@dataclass(frozen=True)
class Aperture:
    """A target at t has the phase history σ·exp(−j·k·(|antenna − t| − reference)), with k = 4πf/c."""

    antenna: Real  # (pulse, 3), in metres from the scene's centre; the ground is z = 0
    reference: Real  # (pulse,)
    frequency: Real

    @classmethod
    def of(cls, antenna: Real, reference: Real, frequency: Real) -> Self:
        if not all(np.isfinite(values).all() for values in (antenna, reference, frequency)):
            raise BigsarError(
                "the antenna's places and the frequencies must be finite; mark lost pulses in echo"
            )
        if min(reference.size, frequency.size) < 2:
            raise BigsarError("spotlight imaging needs at least two pulses and two frequencies")
        if not (
            frequency.min() > 1e6 and frequency.max() < 1e13 and abs(np.sign(np.diff(frequency)).mean()) == 1
        ):
            raise BigsarError("frequency must rise or fall along pixel, in Hz and not GHz")
        aperture = cls(antenna, reference, frequency)
        if not np.hypot(*antenna[:, :2].T).all() or not aperture._steps[1] > 0:
            raise BigsarError(
                "the antenna must move around the scene's centre; check antenna_x and antenna_y"
            )
        return aperture

    @property
    def shape(self) -> tuple[int, int]:
        return self.reference.size, self.wavenumbers.size

    @cached_property
    def wavenumbers(self) -> Real:
        return 4 * np.pi / LIGHT_SPEED * self.frequency

    @cached_property
    def directions(self) -> np.ndarray:
        """For each pulse, x + jy of the unit vector from the scene's centre to the antenna."""
        return (self.antenna[:, 0] + 1j * self.antenna[:, 1]) / np.linalg.norm(self.antenna, axis=1)

    @cached_property
    def _steps(self) -> tuple[float, float]:
        """Between samples of the ground's spectrum, in rad/m: along a pulse, and across pulses at mean k."""
        directions = self.directions
        turns = np.abs(np.angle(directions[1:] / directions[:-1]))
        steps = np.median(np.abs(np.diff(self.wavenumbers))), np.median(turns) * self.wavenumbers.mean()
        return float(steps[0] * np.abs(directions).mean()), float(steps[1] * np.abs(directions).mean())

    def outline(self) -> Real:
        """The antenna's first and last places, and between them its place where it has turned halfway."""
        turned = np.abs(np.unwrap(np.angle(self.directions / self.directions[0])))
        middle = [np.interp(turned[-1] / 2, np.maximum.accumulate(turned), axis) for axis in self.antenna.T]
        return np.array([self.antenna[0], middle, self.antenna[-1]])

    @property
    def alias_free(self) -> float:
        """The width, in metres, beyond which the scene repeats in range or across it."""
        return 2 * math.pi / max(self._steps)

    def gain(self, spacing: float) -> float:
        """The factor that makes the matched filter preserve energy, on a grid that resolves the band."""
        return spacing * math.sqrt(math.prod(self._steps)) / (2 * math.pi)

    def grid(self, spacing: object = None, extent: object = None) -> "GroundGrid":
        """Choose the image's grid.

        By default it resolves the band, and is the largest square free of aliases.
        """
        if spacing is None:
            corners = np.outer(self.directions, self.wavenumbers[[0, -1]])
            finest = 2 * math.pi / max(np.ptp(corners.real), np.ptp(corners.imag)) / _OVERSAMPLING
            spacing = float(f"{finest:.2g}")
        step = number("spacing", spacing, 1e-4)
        if extent is None:
            units = self.directions / np.abs(self.directions)
            size = int(self.alias_free / (np.abs(units.real) + np.abs(units.imag)).max() / step)
        elif (width := number("extent", extent, step)) > 1.01 * self.alias_free + step:
            raise BigsarError(
                f"an extent of {width:g} m is beyond the alias-free {self.alias_free:.4g} m of this phase "
                "history, so the scene would repeat; lower --extent"
            )
        else:
            size = round(width / step)
        if size < 1:
            raise BigsarError(f"a spacing of {step:g} m is wider than the scene; give it in metres")
        check_extent(f"a grid with a spacing of {step:g} m", (size, size))
        return GroundGrid(step, size)


@dataclass(frozen=True)
class GroundGrid:
    """Line i and pixel j lie at y = i·spacing and x = j·spacing."""

    spacing: float
    size: int

    @property
    def box(self) -> Box:
        return Box.at((-(self.size // 2),) * 2, (self.size,) * 2)
