"""The range-Doppler algorithm as a matched filter and its exact adjoint: Fang et al. (2013), eq. 8 and 9."""

import math

import numpy as np

from bigsar.arrays import Complex
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.interpolation import resample, resample_transposed
from bigsar.operators.stripmap.filters import RangeAzimuthFilters

# Samples this close across the frame's wrap would still overlap in their sidelobes.
_GUARD = 8


class RangeDoppler(RangeAzimuthFilters):
    """After range compression, interpolation moves each range by its migration relative to the reference."""

    scaled = False

    def __init__(self, geometry: StripmapGeometry, frame: Frame) -> None:
        super().__init__(geometry, frame)
        self._stretch = self.migration.stretch
        self._start = (self._stretch - 1) * self.offset[0] * geometry.radar.range_sampling_rate
        self._margin = _GUARD + math.ceil(frame.shape[1] * max(1 - 1 / float(self._stretch.max()), 0) / 2)
        # Squeezing a row would otherwise lose energy.
        self.doppler_gain *= np.sqrt(self._stretch).astype(np.float32)

    def compress(self, rows: Complex, which: slice) -> None:
        self.filter_range(rows, which, 1.0)
        resample(rows, self._start[which], self._stretch[which])
        self._trim(rows)
        self.filter_azimuth(rows, which, 1.0)

    def expand(self, rows: Complex, which: slice) -> None:
        self.filter_azimuth(rows, which, -1.0)
        self._trim(rows)
        resample_transposed(rows, self._start[which], self._stretch[which])
        self.filter_range(rows, which, -1.0)

    def _trim(self, rows: Complex) -> None:
        """A squeezed row is shorter than the frame. Its ends would repeat each other, and double ‖G‖²."""
        rows[:, : self._margin] = 0
        rows[:, rows.shape[1] - self._margin :] = 0
