"""A made-up scene under a beam that is steered in bursts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import Box, Complex, Real
from bigsar.geometry.radar import Radar
from bigsar.geometry.tops import Burst
from bigsar.operators.tops import BurstOperator
from bigsar.simulation.orbit import Flight
from bigsar.simulation.points import Beam, Point, add_point
from bigsar.simulation.surfaces import Surface, echo_bands, gaussian


@dataclass(frozen=True)
class SimulatedBursts:
    radar: Radar
    bursts: tuple[Burst, ...]  # surfaces lie on their lattice
    beam: Beam
    points: tuple[Point, ...]
    surfaces: tuple[Surface, ...]
    noise: float  # rms of one complex sample
    seed: int
    flight: Flight | None  # None for a straight track
    times: Real  # of the pulses, in seconds
    steering_time: Real

    def echoes(self, box: Box) -> Complex:
        """The samples in `box`, which holds some ranges of one whole burst."""
        radar, lines, echo = self.radar, box.within()[0], np.zeros(box.shape, np.complex64)
        [burst] = [burst for burst in self.bursts if burst.raw.lines == box.lines]
        sent, angle = self.times[lines], math.radians(radar.steering_rate or 0) * self.steering_time[lines]
        speed = np.linalg.norm(self.flight.path(sent, 1), axis=-1) if self.flight else burst.speed
        steered = 2 * speed * np.sin(angle) / radar.wavelength
        for point in self.points:
            add_point(echo, sent, box.pixels.start, radar, self.flight, self.beam, point, 0.0, steered)
        if self.surfaces:
            self._add_surfaces(echo, burst, box.pixels)
        if self.noise:
            echo += np.float32(self.noise) * gaussian([self.seed, 0, *box.origin], box.shape)
        return echo

    def _add_surfaces(self, echo: Complex, burst: Burst, pixels: range) -> None:
        """They go through the TOPS operator, at a multiple of the PRF that samples the whole beam."""
        chirp, beam = echo_bands(self.radar, self.beam)
        fine = math.ceil(2 * beam.edge / self.radar.prf)
        radar, raw = (
            replace(burst.radar, prf=fine * burst.radar.prf),
            Box(range(fine * len(echo)), burst.raw.pixels),
        )
        burst = replace(burst, radar=radar, raw=raw, grid=replace(burst.grid, range_band=chirp))
        frame = burst.frame_of_cell(pixels)
        data = np.zeros(frame.shape, np.complex64)
        for index, surface in enumerate(self.surfaces):
            if (part := surface.box & frame.image).size:
                scatterers = surface.reflectivity(part, [self.seed, 1, index])
                data[part.within(frame.image.origin)] += scatterers * self._factors(burst, part)
        if data.any():
            BurstOperator(burst, frame, beam).forward(data)
            echo += data[: len(raw.lines) : fine, : len(pixels)]

    def _factors(self, burst: Burst, box: Box) -> Complex:
        """What turns reflectivities into the deramped image of targets whose echoes have those amplitudes."""
        radar, lattice, times = burst.radar, burst.grid.radar, burst.grid.range_time(box.pixels)
        seconds, (centroid, rate) = burst.seconds(box.lines)[:, None], burst.ramp(times)
        rates = radar.prf * radar.range_sampling_rate * lattice.prf * lattice.range_sampling_rate
        gain = np.sqrt(rates / np.abs(burst.fm_rate(times) * radar.chirp_rate))
        gain = gain * self.beam.element(centroid + rate * seconds - lattice.centroid_at(times))
        turns = radar.carrier_frequency * times + seconds * (centroid + rate * seconds / 2)
        return (gain * np.exp(-2j * np.pi * turns)).astype(np.complex64)
