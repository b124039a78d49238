"""The chirp scaling algorithm as a matched filter and its exact adjoint: Xu et al. (2019), eq. 17 and 18."""

import numpy as np

from bigsar.arrays import Complex
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.operators.stripmap.filters import RangeAzimuthFilters


class ChirpScaling(RangeAzimuthFilters):
    """Corrects range cell migration with a slow chirp, which makes every range migrate like the reference.

    Ranges are scaled to zero Doppler, which gives the image the raw sample spacing.
    """

    scaled = True

    def __init__(self, geometry: StripmapGeometry, frame: Frame) -> None:
        super().__init__(geometry, frame)
        self._fast_time = np.arange(frame.shape[1]) / geometry.radar.range_sampling_rate
        self._scaling = self.terms(*self.migration.scaling(self.echo_centre))

    def compress(self, rows: Complex, which: slice) -> None:
        self.shift_phase(rows, self._scaling[which], self._fast_time, 1.0)
        self.filter_range(rows, which, 1.0)
        self.filter_azimuth(rows, which, 1.0)

    def expand(self, rows: Complex, which: slice) -> None:
        self.filter_azimuth(rows, which, -1.0)
        self.filter_range(rows, which, -1.0)
        self.shift_phase(rows, self._scaling[which], self._fast_time, -1.0)
