"""Spotlight phase history: of points from exact ranges, and of surfaces through the polar operator."""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Box, Complex, Real
from bigsar.geometry.spotlight import Aperture
from bigsar.operators.spotlight.polar import PolarModel
from bigsar.simulation.surfaces import Surface, gaussian


def flight_path(
    pulses: int, distance: float, grazing: float, azimuth: float, span: float, circular: bool
) -> Real:
    """(pulse, 3), seen from the scene's centre over `span` about `azimuth`. Angles are in radians."""
    steps = (np.arange(pulses) - (pulses - 1) / 2) / pulses
    level = np.exp(1j * span * steps) if circular else 1 + 2j * np.tan(span / 2) * steps
    level *= distance * np.cos(grazing) * np.exp(1j * azimuth)
    return np.stack([level.real, level.imag, np.full(pulses, distance * np.sin(grazing))], axis=-1)


@dataclass(frozen=True)
class SimulatedSpotlight:
    aperture: Aperture
    points: tuple[tuple[tuple[float, float, float], complex], ...]  # each one's place and reflectivity
    surfaces: tuple[tuple[Surface, float], ...]  # each with its spacing
    phase_error: float  # the most, in radians
    noise: float
    seed: int

    def echoes(self, box: Box) -> Complex:
        """Return the phase history in `box`, which must span all the frequencies."""
        pulses = box.within()[0]
        part = Aperture(
            self.aperture.antenna[pulses], self.aperture.reference[pulses], self.aperture.frequency
        )
        echo = np.zeros(box.shape, np.complex64)
        for place, reflectivity in self.points:
            ranges = np.linalg.norm(part.antenna - place, axis=1) - part.reference
            echo += reflectivity * np.exp(-1j * np.outer(ranges, part.wavenumbers))
        for index, (surface, spacing) in enumerate(self.surfaces):
            scatterers = surface.reflectivity(surface.box, [self.seed, 1, index])
            echo += PolarModel(part, spacing, surface.box, keep=False).forward(scatterers)
        errors = np.random.default_rng([self.seed, 2]).uniform(-1, 1, self.aperture.shape[0])[pulses]
        echo *= np.exp(1j * self.phase_error * errors).astype(np.complex64)[:, None]
        return echo + np.float32(self.noise) * gaussian([self.seed, 0, *box.origin], box.shape)
