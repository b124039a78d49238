"""Taking out the defocus that the orbit and the ground's height leave after azimuth compression.

The defocus q changes from pixel to pixel, so the phase q·f² cannot be applied in the Doppler domain. But it
is small, so a short filter along azimuth has it, and each pixel takes the taps for its own q from a table.
Blocks, nodes and table all lie on grids of the whole scene, which makes the result the same for any tiles.
"""

import math
from itertools import pairwise

import numpy as np

from bigsar.arrays import Box, Complex, Real
from bigsar.geometry.bands import Band
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.lanes import LANES
from bigsar.kernels.phase import rotate
from bigsar.kernels.varying_filter import BLOCK, filter_columns, nudge_rows

# Neighbouring rows of the table differ by at most this many turns, at any frequency.
_PHASE_STEP = 0.4 / 360
# The table has taps for centroids this share of the PRF apart.
_CENTROID_STEP = 1 / 64
# The nodes of level ground lie this many lines and pixels apart.
_LEVEL_NODES = (256, 128)
# The defocus comes with an error in range cell migration, which is corrected if it may pass this many metres.
_LEAST_NUDGE = 0.02
# The filter's gain overshoots by up to this factor.
OVERSHOOT = 1.03


class Refocusing:
    """The filter for the targets in a `box` of a frame.

    It works in place, and moves the image up by `geometry.refocusing` lines. So azimuth compression puts the
    image that many lines lower.
    """

    def __init__(self, geometry: StripmapGeometry, frame: Frame, box: Box) -> None:
        histories, radar, band = geometry.histories, geometry.radar, geometry.doppler_band
        assert histories
        self._count, whole = 2 * geometry.refocusing + 1, Box.at(frame.image_origin, frame.shape)
        start = max(box.lines.start // BLOCK, -(-whole.lines.start // BLOCK))
        stop = min(-(-box.lines.stop // BLOCK), whole.lines.stop // BLOCK)
        box = Box(range(BLOCK * start, whole.lines.stop), box.pixels) & whole
        self._window = box.within(frame.image_origin)
        self._first = self._window[0].start

        ground = ground_around(geometry, Box(range(BLOCK * start, BLOCK * stop), box.pixels))
        lines, pixels = ground.nodes
        times = geometry.range_time(pixels)
        heights = ground.values.clip(*histories.relief)  # A solver's halo may reach beyond the section.
        defocus = histories.defocus(
            radar, radar.centroid_at(times) + band.centre, lines / radar.line_rate, times, heights
        )
        step = _PHASE_STEP / (geometry.highest_centroid + abs(band.centre) + band.edge) ** 2
        self._nodes = np.pad(defocus / step, (0, 1), "edge").astype(np.float32)
        self._rows = np.clip(
            (BLOCK * (np.arange(start, stop) + 0.5) - 0.5 - lines[0]) / ground.step[0], 0, lines.size - 1
        )
        self._columns = np.clip((np.array(box.pixels) - pixels[0]) / ground.step[1], 0, pixels.size - 1)

        centroid = radar.centroid_at(geometry.range_time(box.pixels)) + band.centre
        self._table, self._limits = self._tabulated(geometry, centroid / radar.line_rate, step)
        # A target's migration is off by the defocus times its mean squared Doppler, over the carrier.
        seconds = -(centroid**2 + geometry.lit_band**2 / 12) / radar.carrier_frequency
        self._scale = (step * seconds * radar.range_sampling_rate).astype(np.float32)
        self._slope = None
        if geometry.migration_error(geometry.most_defocus) > _LEAST_NUDGE:
            self._slope = _slope_taps(radar.bandwidth / radar.range_sampling_rate)

    def _tabulated(
        self, geometry: StripmapGeometry, centroid: Real, step: float
    ) -> tuple[Complex, np.ndarray]:
        """The taps for each run of pixels with one centroid, in PRFs, and where each pixel's lie."""
        rate, reach = geometry.radar.line_rate, geometry.refocusing
        offsets, design = _design(geometry.doppler_band, rate, reach)
        if isinstance(geometry.radar.doppler_centroid, tuple):
            centroid = _CENTROID_STEP * np.rint(centroid / _CENTROID_STEP)
        edges = np.flatnonzero(np.diff(centroid, prepend=np.inf, append=np.inf))
        parts, limits, filled = [], np.empty((3, centroid.size), np.intp), 0
        for start, stop in pairwise(edges):
            nodes = self._nodes[:, int(self._columns[start]) : int(self._columns[stop - 1]) + 2]
            levels = np.arange(math.floor(nodes.min()), math.ceil(nodes.max()) + 1)
            wanted, terms = np.ones((levels.size, offsets.size), np.complex64), np.zeros((levels.size, 5))
            terms[:, 2], ones = levels * step * rate**2, np.ones(max(wanted.shape), np.float32)
            rotate(wanted, terms, centroid[start] + offsets, ones, ones, 1.0)
            turned = design * np.exp(-2j * np.pi * centroid[start] * np.arange(-reach, reach + 1))
            parts.append(np.pad(wanted @ turned.astype(np.complex64), ((0, 0), (0, -self._count % LANES))))
            limits[:, start:stop] = [[filled - levels[0]], [filled], [filled + levels.size - 1]]
            filled += levels.size
        return np.concatenate(parts), limits

    def apply(self, frame: Complex) -> None:
        """Refocus the image in a frame."""
        data = frame[self._window]
        filter_columns(
            data, self._table, self._count, self._nodes, self._rows, self._columns, self._limits, False
        )
        self._nudge(frame, False)
        self._clear_ends(frame)

    def apply_adjoint(self, frame: Complex) -> None:
        data = frame[self._window]
        self._clear_ends(frame)
        self._nudge(frame, True)
        taps = self._table.conj()
        filter_columns(data, taps, self._count, self._nodes, self._rows, self._columns, self._limits, True)

    def _nudge(self, frame: Complex, transposed: bool) -> None:
        if self._slope is not None:
            floats, first = frame[self._first :].view(np.float32), self._window[1].start
            nudge_rows(
                floats, first, self._slope, self._nodes, self._rows, self._columns, self._scale, transposed
            )

    def _clear_ends(self, frame: Complex) -> None:
        """Clear the few lines around the whole blocks, which were not moved up with them."""
        stop = self._first + BLOCK * self._rows.size
        frame[max(self._first - BLOCK, 0) : self._first, self._window[1]] = 0
        frame[stop : stop + BLOCK, self._window[1]] = 0


def ground_around(geometry: StripmapGeometry, box: Box) -> HeightGrid:
    """The nodes that give the heights in a box of the image, whether or not the ground is level."""
    assert geometry.histories
    if geometry.histories.ground:
        return geometry.histories.ground.around(box)
    line, pixel = (first // step * step for first, step in zip(box.origin, _LEVEL_NODES, strict=True))
    shape = [length // step + 3 for length, step in zip(box.shape, _LEVEL_NODES, strict=True)]
    return HeightGrid.of((line, pixel), _LEVEL_NODES, np.full(shape, geometry.histories.height))


def _design(band: Band, rate: float, reach: int) -> tuple[Real, np.ndarray]:
    """Frequencies about the centroid in PRFs, and the least-squares map from a response there to its taps.

    No short filter can follow a phase that jumps at the band's edges, so errors count for less towards them,
    where the beam is weak.
    """
    count = 6 * reach + 16
    offsets = (np.arange(count) + 0.5) / count - 0.5
    passed = Band(band.signal, band.flat, band.edge).gain(offsets * rate)
    weights = passed * (np.cos(np.pi / 2 * offsets * rate / band.edge) ** 2 + 0.02) + 1e-3
    responses = np.exp(2j * np.pi * np.outer(offsets, np.arange(-reach, reach + 1)))
    return offsets, (np.linalg.pinv(weights[:, None] * responses) * weights).T


def _slope_taps(share: float) -> Real:
    """Weights of the differences across one and two pixels that give the slope of a band this wide."""
    frequency = np.linspace(0, np.pi * share, 64)
    responses = 2 * np.sin(np.outer(frequency, [1, 2]))
    taps = np.linalg.lstsq(responses, frequency)[0]
    # Scaled so that a point target's peak moves by just as much as was asked.
    return (taps * (frequency @ frequency) / (frequency @ responses @ taps)).astype(np.float32)
