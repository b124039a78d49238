"""A made-up scene, and any window of its echoes."""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Box, Complex, by_channel
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.simulation.points import Beam, Point, add_point
from bigsar.simulation.surfaces import Surface, add_surfaces, gaussian, illuminated


@dataclass(frozen=True)
class SimulatedScene:
    geometry: StripmapGeometry
    beam: Beam
    points: tuple[Point, ...]
    surfaces: tuple[Surface, ...]
    noise: float  # rms of one complex sample
    seed: int

    def echoes(self, box: Box) -> Complex:
        """The samples in `box` of every channel. Noise is drawn for each box, so none may overlap."""
        radar = self.geometry.radar
        count = radar.channels
        lines = Box(range(count * box.lines.start, count * box.lines.stop), box.pixels)
        echo = np.zeros(lines.shape, np.complex64)
        channels = by_channel(echo, count)
        for point in self.points:
            for channel, offset in zip(channels, radar.channel_offsets or [0.0], strict=True):
                add_point(channel, box, radar, self.beam, point, offset)
        if self.surfaces:
            add_surfaces(echo, lines, illuminated(self.geometry, self.beam), self.surfaces, self.seed)
        if self.noise:
            echo += np.float32(self.noise) * gaussian([self.seed, 0, *box.origin], lines.shape)
        return channels if radar.channel_offsets else echo
