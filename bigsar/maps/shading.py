"""What the terrain around a tile does to it: layover, shadow, and the area that the radar lights."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bigsar.arrays import Box, Real, scratch_array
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
        """A mesh that is `coarser` than these cells, and goes on by so many steps along their profiles."""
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

    It shares ranges over relief/tan(incidence) on both sides, and the ground there may lie in a shadow.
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
        """The flags of map cells of `parts` × `parts` of these, and if `lit` their illuminated areas."""
        axis, backwards = self.bearing.axis, self.bearing.away[self.bearing.axis] < 0
        first, last = (extreme.reduce(corners.along, None) / self.pitch for extreme in (np.fmin, np.fmax))
        lattice, count = (1 / self.pitch, float(math.floor(first))), math.ceil(last) + 2 - math.floor(first)
        length = self.mesh.box.shape[axis]
        cuts, classes = (
            scratch_array("cuts", (2, count, length)),
            scratch_array("classes", (count, length - 1), np.uint8),
        )
        # The kernels take profiles that run along rows, and away from the radar.
        turned = [_along_rows(values, axis, backwards, f"turned {k}") for k, values in enumerate(terrain[:3])]
        cut_profiles(turned[0], turned[1], turned[2], lattice, cuts)
        classify(cuts[0], cuts[1], classes)

        segments = [np.zeros(length, np.intp) for length in cells.shape]
        segments[axis] = (
            np.array((cells.lines, cells.pixels)[axis]) // self.coarser - self.mesh.box.origin[axis]
        )
        if backwards:
            segments[axis] = length - 2 - segments[axis]
        flags = merged = np.empty(cells.shape, np.uint8)
        flag_cells(corners.along, lattice, classes, segments[0], segments[1], flags)
        if parts > 1:
            merged = np.bitwise_or.reduce(
                np.bitwise_or.reduce(flags.reshape(len(flags) // parts, parts, -1, parts), 1), 2
            )
        if not lit:
            return merged, None

        nearest, furthest = (
            extreme.reduce(corners.range, None) * _BINS / self.metres for extreme in (np.fmin, np.fmax)
        )
        bins = _BINS / self.metres, math.floor(nearest) - 2.0
        angles = scratch_array("angles", (count, math.ceil(furthest - bins[1]) + 3))
        # A cell in layover takes the lit angles of the profiles on both sides of it.
        wanted = np.flatnonzero(np.convolve(np.bitwise_or.reduce(classes, 1) & LAYOVER, np.ones(5))[2:-2])
        sum_lit_angles(cuts[0], cuts[1], wanted, bins, angles)
        areas = np.empty(merged.shape, np.float32)
        cell_areas(*corners[:3], self.bearing.sign, flags, angles, lattice, bins, parts, areas)
        return merged, areas


def _along_rows(values: Real, axis: int, backwards: bool, purpose: str) -> Real:
    if axis and not backwards:
        return values
    turned = (values if axis else values.T)[:, :: -1 if backwards else 1]
    np.copyto(copy := scratch_array(purpose, turned.shape), turned)
    return copy
