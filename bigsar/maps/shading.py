"""What the terrain around a tile does to it: layover, shadow, and the area that the radar lights."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bigsar.arrays import Box, Real
from bigsar.kernels.profiles import LAYOVER, cell_areas, classify, cut_profiles, flag_cells, sum_lit_angles
from bigsar.maps.grid import Mesh
from bigsar.maps.views import Sight

# Lit ground is summed in this many bins of range for each step of the terrain's mesh.
_BINS = 2


class Bearing(NamedTuple):
    """How profiles run through a mesh, on level ground."""

    away: tuple[float, float]  # a unit vector of rows and columns, along a profile and away from the radar
    sign: float  # that of a cell's area, as the kernels count it
    axis: int  # the one that profiles follow

    @classmethod
    def of(cls, sight: Sight, usual: int | None = None) -> Self | None:
        """From a square grid of places. It keeps to the `usual` axis if it can, so that tiles agree."""
        (a, b), (c, d) = (
            [np.nansum(np.where(sight.visible, np.gradient(values, axis=axis), 0)) for axis in (0, 1)]
            for values in (sight.along, sight.range)
        )
        if not (determinant := a * d - b * c):
            return None
        sign = math.copysign(1, determinant)
        away = -b * sign / math.hypot(a, b), a * sign / math.hypot(a, b)
        return cls(
            away, sign, usual if usual is not None and abs(away[usual]) > 0.4 else int(abs(a) > abs(b))
        )

    def surroundings(self, cells: Mesh, coarser: int, nearer: float, further: float) -> Mesh:
        """A mesh that is `coarser` than these cells, and goes on by so many of its steps along their profiles."""
        spans = []
        for span, away in zip((cells.box.lines, cells.box.pixels), self.away, strict=True):
            # Profiles bend a little, and the nearest may lie just outside.
            ends, spare = (-nearer * away, further * away), 3 + 0.05 * nearer
            spans.append(
                range(
                    math.floor(span.start / coarser + min(ends) - spare),
                    math.ceil(span.stop / coarser + max(ends) + spare) + 1,
                )
            )
        return Mesh(cells.projection, cells.step * coarser, Box(*spans))


def reach(relief: float, cosines: Real) -> tuple[float, float]:
    """How many metres nearer the radar, and further from it, ground with this much relief can matter.

    It shares ranges over relief/tan(incidence) on both sides, and what it shares them with may be in a shadow.
    """
    tangents = np.tan(np.arccos(np.clip([np.nanmax(cosines), np.nanmin(cosines)], 0.01, 0.999)))
    return relief * float(1 / tangents[0] + tangents[1]), relief / float(tangents[0])


@dataclass(frozen=True)
class Surroundings:
    """The mesh on which a tile's terrain is traced. Its steps are `coarser` than the tile's own."""

    mesh: Mesh
    coarser: int
    bearing: Bearing
    pitch: float  # between profiles, in the unit of `along`
    metres: float  # about one step of the mesh

    def trace(
        self, terrain: Sight, cells: Box, corners: Sight, parts: int, lit: bool
    ) -> tuple[np.ndarray, Real | None]:
        """The flags of map cells that have `parts` × `parts` of these, and if `lit` their illuminated areas."""
        axis, backwards = self.bearing.axis, self.bearing.away[self.bearing.axis] < 0
        along = corners.along * (1 / self.pitch)
        first = math.floor(np.nanmin(along))
        profiles, ranges, tangents = (
            np.ascontiguousarray((values if axis else values.T)[:, :: -1 if backwards else 1])
            for values in (terrain.along * (1 / self.pitch), terrain.range, terrain.tangent)
        )
        cuts = np.full((2, math.ceil(np.nanmax(along)) + 2 - first, ranges.shape[1]), np.nan)
        cut_profiles(profiles, ranges, tangents, first, cuts)

        segments = [np.zeros(length, np.intp) for length in cells.shape]
        segments[axis] = (
            np.array((cells.lines, cells.pixels)[axis]) // self.coarser - self.mesh.box.origin[axis]
        )
        if backwards:
            segments[axis] = ranges.shape[1] - 2 - segments[axis]
        classes = classify(cuts[0], cuts[1])
        flags = merged = flag_cells(along, first, classes, *segments)
        if parts > 1:
            merged = np.bitwise_or.reduce(
                np.bitwise_or.reduce(flags.reshape(len(flags) // parts, parts, -1, parts), 1), 2
            )
        if not lit:
            return merged, None

        # A cell in layover takes the lit angles of the profiles on both sides of it.
        wanted = np.flatnonzero(np.convolve((classes & LAYOVER).any(axis=1), np.ones(5))[2:-2])
        length, areas = self.metres / _BINS, np.empty(merged.shape, np.float32)
        nearest = (math.floor(np.nanmin(corners.range) / length) - 2) * length
        bins = math.ceil((np.nanmax(corners.range) - nearest) / length) + 3
        angles = np.empty((len(classes), bins))
        if wanted.size:
            sum_lit_angles((cuts[0] - nearest) / length, cuts[1], wanted, angles)
        lattice, sign = (float(first), nearest, length), self.bearing.sign
        cell_areas(along, corners.range, corners.tangent, sign, flags, angles, lattice, parts, areas)
        return merged, areas
