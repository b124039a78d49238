"""A made-up scene, and any window of its echoes."""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Box, Complex
from bigsar.geometry import Geometry
from bigsar.simulation.points import Beam, Point, add_point
from bigsar.simulation.surfaces import Surface, add_surfaces, gaussian, illuminated


@dataclass(frozen=True)
class SimulatedScene:
    geometry: Geometry
    beam: Beam
    points: tuple[Point, ...]
    surfaces: tuple[Surface, ...]
    noise: float  # rms of one complex sample
    seed: int

    def echoes(self, box: Box) -> Complex:
        """The noise is drawn afresh for each box, so boxes must not overlap."""
        echo = np.zeros(box.shape, np.complex64)
        for point in self.points:
            add_point(echo, box, self.geometry.radar, self.beam, point)
        if self.surfaces:
            add_surfaces(echo, box, illuminated(self.geometry, self.beam), self.surfaces, self.seed)
        if self.noise:
            echo += np.float32(self.noise) * gaussian([self.seed, 0, *box.origin], box.shape)
        return echo
