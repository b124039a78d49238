"""What is taken out of a burst's image: scalloping, and on request the elevation pattern and range loss.

That is done to the finished image, and is no part of G. A solver thus sees noise of one level everywhere.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bigsar.arrays import Box, Complex, Real, split_range
from bigsar.errors import BigsarError
from bigsar.geometry.earth import geodetic
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.tops import Burst
from bigsar.geometry.trajectory import Trajectory
from bigsar.io.config.calibration_file import AntennaPatterns
from bigsar.kernels.columns import apply_ramp
from bigsar.modes.stripmap.strip import digest_of

# Gains are evaluated every so many lines, for so many pixels at a time.
_LINES, _PIXELS = 16, 2048
# No pattern is taken to be weaker than this share of its peak's amplitude, since only noise lies there.
_FLOOR = 0.1
# Sentinel-1's roll steering: degrees off the nadir at this height, and degrees less for each metre above it.
_BORESIGHT, _BORESIGHT_HEIGHT, _ROLL_STEERING = 29.45, 711_700.0, 5.66e-5
# A target has the energy of its echo's amplitude squared at this range, and at this value of ESA's pattern.
_REFERENCE_RANGE, _REFERENCE_PATTERN = 800e3, 1e14


@dataclass(frozen=True, eq=False)
class Calibration:
    """ESA's patterns, and the geometry of one burst at some ranges."""

    patterns: AntennaPatterns
    ranges: Real  # two-way seconds
    orbit_radius: float
    earth_radius: Real  # of the ellipsoid, at each range
    boresight: float  # in degrees off the nadir
    energy: Real  # in the image, of a target whose echo has amplitude 1 at the beam's centre

    @classmethod
    def of(cls, patterns: AntennaPatterns, burst: Burst, path: Trajectory) -> Self:
        radar, band, ranges = burst.radar, burst.grid.doppler_band, burst.ranges
        position = path.motion(burst.middle)
        offsets, step = np.linspace(-band.edge, band.edge, 257, retstep=True)
        angles = np.outer(burst.shrinking(ranges), offsets) * radar.wavelength / (2 * burst.speed)
        lit = np.square(patterns.azimuth(np.degrees(angles)) * band.gain(offsets)).sum(axis=1) * step
        samples = radar.pulse_duration * radar.range_sampling_rate * radar.prf / -burst.fm_rate(ranges)
        found = cls(
            patterns,
            ranges,
            float(np.linalg.norm(position)),
            np.linalg.norm(path.ground(burst.middle, ranges), axis=-1),
            _BORESIGHT - _ROLL_STEERING * (float(geodetic(position)[2]) - _BORESIGHT_HEIGHT),
            lit * samples,
        )
        if not np.abs(found._off_boresight(ranges, 0.0)).max() < patterns.elevation.reach:
            raise BigsarError(
                "these ranges lie beyond the calibration file's elevation pattern; "
                "check the orbit and the ranges"
            )
        return found

    def _off_boresight(self, range_time: Real, height: Real | float) -> Real:
        distance, ground = (
            range_time * LIGHT_SPEED / 2,
            np.interp(range_time, self.ranges, self.earth_radius) + height,
        )
        cosine = (self.orbit_radius**2 + distance**2 - ground**2) / (2 * self.orbit_radius * distance)
        return np.degrees(np.arccos(np.minimum(cosine, 1))) - self.boresight

    def elevation_pattern(self, range_time: Real, height: Real | float) -> np.ndarray:
        return self.patterns.elevation(self._off_boresight(range_time, height))

    def response(self, range_time: Real, height: Real | float) -> np.ndarray:
        """The complex factor by which the antenna, the range and the dwell scale a target in the image."""
        pattern = self.elevation_pattern(range_time, height)
        power = np.maximum(np.abs(pattern), _FLOOR**2 * np.abs(self.patterns.elevation.values).max())
        loss = (2 * _REFERENCE_RANGE / (range_time * LIGHT_SPEED)) ** 4
        energy = power / _REFERENCE_PATTERN * loss * np.interp(range_time, self.ranges, self.energy)
        return np.asarray(np.sqrt(energy) * np.exp(1j * np.angle(pattern)))


def patterns_digest(patterns: AntennaPatterns) -> str:
    tables = patterns.elevation, patterns.azimuth, patterns.element
    return digest_of(*(np.append(table.values, table.step) for table in tables))


def finish(
    image: Complex, box: Box, burst: Burst, calibration: Calibration | None, scale: float, ramp: bool
) -> None:
    """Take the gains out of a deramped image in place, and with `ramp` give it its Doppler ramp.

    `box` has its samples. Its echoes were multiplied by `scale`, which is taken out with the rest.
    """
    lines = np.array(box.lines)
    nodes = _LINES * np.arange(lines[0] // _LINES, lines[-1] // _LINES + 2)
    along = (lines - nodes[0]) / _LINES
    for part in split_range(range(len(box.pixels)), _PIXELS):
        pixels = box.pixels[part.start : part.stop]
        times = burst.grid.range_time(pixels)
        angle = burst.steering_angle(burst.seconds(nodes)[:, None], times)
        if calibration:
            histories = burst.grid.histories
            assert histories
            heights = histories.ground.at(nodes, pixels) if histories.ground else histories.height
            response = np.broadcast_to(scale * calibration.response(times, heights), angle.shape)
            gain = np.maximum(calibration.patterns.element(np.degrees(angle)), _FLOOR) * np.abs(response)
            phase = np.unwrap(np.angle(response), axis=0) / (-2 * math.pi)
        else:
            lobes = (burst.radar.element_length or 0) / burst.radar.wavelength * angle.astype(np.float32)
            gain, phase = np.maximum(np.sinc(np.clip(lobes, -1, 1)) ** 2, _FLOOR), np.zeros(angle.shape)
        centroid, rate = np.multiply(burst.ramp(times), ramp)
        gain = np.ascontiguousarray(1 / gain, np.float32)
        apply_ramp(image[:, part.start : part.stop], burst.seconds(lines), centroid, rate, gain, phase, along)
