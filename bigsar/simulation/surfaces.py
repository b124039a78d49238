"""Echoes of extended surfaces, with one scatterer on each image sample.

There are too many scatterers for the time domain, so these go through the chirp scaling operator,
scaled so that each returns the echo of a point target with its reflectivity.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Box, Complex, Real, Shape, by_channel
from bigsar.geometry.bands import Band
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.interpolation import kaiser_sinc
from bigsar.operators.stripmap.channels import channel_phases
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.operators.stripmap.multiband import MultibandOperator
from bigsar.operators.stripmap.uneven import turn_to_baseband
from bigsar.simulation.points import Beam

# The half-width of the roll-off at the edges of the chirp's and the beam's bands, as a share of them.
_EDGE = 0.01
# A Kaiser-windowed sinc of this reach is good to −60 dB over this share of the sampling rate.
_REACH, _BETA, _INTERPOLATED_BAND = 12, 5.7, 0.84


def gaussian(seed: list[int], shape: Shape) -> Complex:
    """Circular Gaussian samples of unit power."""
    pairs = np.random.default_rng(seed).standard_normal((*shape, 2), np.float32)
    return (pairs * np.float32(0.5**0.5)).view(np.complex64)[..., 0]


@dataclass(frozen=True)
class Surface:
    """A rectangle of scatterers, one on each image sample."""

    box: Box
    amplitude: np.ndarray  # broadcasts to the box; real values are speckled, and complex ones are not

    def reflectivity(self, part: Box, seed: list[int]) -> Complex:
        where = part.within(self.box.origin)
        values = np.broadcast_to(self.amplitude, self.box.shape)[where].astype(np.complex64)
        if not np.iscomplexobj(self.amplitude):
            # Seeded by line, so that neighbouring blocks of echoes see the same speckle.
            for row, line in zip(values, range(self.box.shape[0])[where[0]], strict=True):
                row *= gaussian([*seed, line], (1, where[1].stop))[0, where[1]]
        return values


@dataclass(frozen=True)
class _BeamBand(Band):
    beam: Beam = field(kw_only=True)

    def gain(self, offset: ArrayLike) -> Real:
        return super().gain(offset) * self.beam.pattern(np.asarray(offset))


def echo_bands(radar: Radar, beam: Beam) -> tuple[Band, Band]:
    """The bands that the echoes fill, in range and in Doppler."""
    chirp, doppler = radar.bandwidth / 2, beam.half_width
    return (
        Band(chirp, chirp * (1 - 2 * _EDGE), chirp * (1 + 2 * _EDGE)),
        _BeamBand(doppler, doppler * (1 - 2 * _EDGE), doppler * (1 + 2 * _EDGE), beam=beam),
    )


def illuminated(geometry: StripmapGeometry, beam: Beam) -> StripmapGeometry:
    """The geometry whose bands are those of the echoes themselves, even beyond the PRF."""
    chirp, doppler = echo_bands(geometry.radar, beam)
    lit = replace(geometry, range_band=chirp, doppler_band=doppler)
    lit.check_doppler()
    return lit


def surfaces_at(
    lines: Real, pixels: range, geometry: StripmapGeometry, surfaces: tuple[Surface, ...], seed: int
) -> Complex:
    """The surfaces' echoes of pulses between the lines, from a lattice fine enough to hold the beam."""
    radar = geometry.radar
    fine = math.ceil(2 * geometry.doppler_band.edge / _INTERPOLATED_BAND / radar.prf)
    geometry = replace(geometry, radar=replace(radar, prf=fine * radar.prf), fixed_image=geometry.image)
    first = math.floor(fine * lines[0]) - _REACH
    box = Box(range(first, math.ceil(fine * lines[-1]) + _REACH + 1), pixels)
    even, places = np.zeros(box.shape, np.complex64), fine * lines - first
    add_surfaces(even, box, geometry, surfaces, seed, fine)
    turn_to_baseband(even, np.arange(len(even), dtype=float), geometry, pixels.start, 1.0)
    echo = np.zeros((lines.size, len(pixels)), np.complex64)
    for step in range(1 - _REACH, _REACH + 1):
        source = places.astype(int) + step
        echo += kaiser_sinc(places - source, _REACH, _BETA).astype(np.float32)[:, None] * even[source]
    turn_to_baseband(echo, places, geometry, pixels.start, -1.0)
    return echo


def add_surfaces(
    echo: Complex,
    box: Box,
    geometry: StripmapGeometry,
    surfaces: tuple[Surface, ...],
    seed: int,
    fine: int = 1,
) -> None:
    """Add the surfaces' echoes to `echo`, which holds the interleaved lines in `box`.

    The geometry and the box have `fine` lines for each line of the surfaces.
    """
    targets = geometry.contributors(box)
    seen = Box(range(-(-targets.lines.start // fine), -(-targets.lines.stop // fine)), targets.pixels)
    if not any((surface.box & seen).size for surface in surfaces):
        return
    frame = Frame.around(box, targets, targets.shape, geometry.frame_multiple)
    data = np.zeros(frame.shape, np.complex64)
    scatterers = data[fine * seen.lines.start - frame.image_origin[0] :: fine]
    for index, surface in enumerate(surfaces):
        if (part := surface.box & seen).size:
            place = part.within((seen.lines.start, frame.image_origin[1]))
            scatterers[place] += surface.reflectivity(part, [seed, 1, index])

    operator, radar = ChirpScaling(geometry, frame), geometry.radar
    times = operator.range_time
    cosine = radar.squint_cosine(times, radar.centroid_at(times))
    # G preserves energy, while a target's echo has unit amplitude for the length of both its chirps.
    aperture = (
        radar.wavelength
        * np.maximum(times, 0)
        * LIGHT_SPEED
        / (4 * radar.velocity_at(times) ** 2 * cosine**3)
    )
    gain = radar.range_sampling_rate * radar.line_rate * np.sqrt(aperture / abs(radar.chirp_rate))
    data *= (gain * np.exp(-2j * np.pi * radar.carrier_frequency * times)).astype(np.complex64)
    MultibandOperator([operator]).forward(data)
    received = by_channel(data, radar.channels)[..., : box.shape[1]]
    received *= channel_phases(geometry, box.pixels)[:, None]
    echo += data[box.within(frame.raw_origin)]
