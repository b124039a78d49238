"""A made-up scene, and any window of its echoes."""

from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import Box, Complex, Real, by_channel
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.simulation.orbit import Flight
from bigsar.simulation.points import Beam, Point, add_point
from bigsar.simulation.surfaces import Surface, add_surfaces, gaussian, illuminated, surfaces_at
from bigsar.simulation.timing import blank_transmissions


@dataclass(frozen=True)
class SimulatedScene:
    radar: Radar  # with any drift of its centroid
    geometry: StripmapGeometry
    beam: Beam
    points: tuple[Point, ...]
    surfaces: tuple[Surface, ...]
    noise: float  # rms of one complex sample
    seed: int
    flight: Flight | None  # None for a straight track
    times: Real | None  # of the pulses and of a few more, in seconds; None if they are even and cause no gaps
    transmit_gaps: bool

    def echoes(self, box: Box) -> Complex:
        """The samples in `box` of every channel. Noise is drawn for each box, so none may overlap."""
        radar, count = self.radar, self.radar.channels
        lines = Box(range(count * box.lines.start, count * box.lines.stop), box.pixels)
        sent = np.array(box.lines) / radar.prf if self.times is None else self.times[box.within()[0]]
        echo = np.zeros(lines.shape, np.complex64)
        channels = by_channel(echo, count)
        for point in self.points:
            for channel, offset in zip(channels, radar.channel_offsets or [0.0], strict=True):
                add_point(channel, sent, box.pixels.start, radar, self.flight, self.beam, point, offset)
        if self.surfaces:
            lit = illuminated(replace(self.geometry, radar=radar.at(sent.mean())), self.beam)
            if lit.uneven:
                echo += surfaces_at(sent * radar.prf, box.pixels, lit, self.surfaces, self.seed)
            else:
                add_surfaces(echo, lines, lit, self.surfaces, self.seed)
        if self.noise:
            echo += np.float32(self.noise) * gaussian([self.seed, 0, *box.origin], lines.shape)
        if self.transmit_gaps and self.times is not None:
            blank_transmissions(channels, box, radar, self.times)
        return channels if radar.channel_offsets else echo
