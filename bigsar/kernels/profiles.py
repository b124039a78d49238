"""Layover, shadow and illuminated area, from profiles of the ground in planes of zero Doppler.

Along a profile, away from the radar, ground is lit while its look angle exceeds all before it. It lies in
layover where other ground shares its range. The area that it shows the radar is its range times the look
angle that it spans. Look angles are given as the tangents of their halves.
"""

import math

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import inlined_kernel, kernel

SHADOW, LAYOVER = 1, 2


@kernel
def cut_profiles(
    along: Real, ranges: Real, tangents: Real, lattice: tuple[float, float], found: Real
) -> None:
    """Store the range and the tangent wherever a column of a mesh crosses a profile, and elsewhere NaN.

    `found` is (2, profile, column). In every `lattice` here, profile k lies where `along` times its first
    number is k more than its second.
    """
    found[...] = np.nan
    for i in range(along.shape[0] - 1):
        for j in range(along.shape[1]):
            one, other = along[i, j] * lattice[0] - lattice[1], along[i + 1, j] * lattice[0] - lattice[1]
            if not abs(other - one) > 0:
                continue
            for k in range(
                max(math.ceil(min(one, other)), 0), min(math.ceil(max(one, other)), found.shape[1])
            ):
                way = (k - one) / (other - one)
                found[0, k, j] = ranges[i, j] + way * (ranges[i + 1, j] - ranges[i, j])
                found[1, k, j] = tangents[i, j] + way * (tangents[i + 1, j] - tangents[i, j])


@kernel
def classify(ranges: Real, tangents: Real, flags: np.ndarray) -> None:
    """Store the flags of the middle of each segment, between two points of a profile."""
    for i in range(ranges.shape[0]):
        horizon, furthest, nearest = -np.inf, -np.inf, np.inf
        for j in range(flags.shape[1]):
            horizon = tangents[i, j] if tangents[i, j] > horizon else horizon
            furthest = ranges[i, j] if ranges[i, j] > furthest else furthest
            hidden = tangents[i, j] + tangents[i, j + 1] < 2 * horizon
            flags[i, j] = SHADOW * hidden + LAYOVER * (ranges[i, j] + ranges[i, j + 1] < 2 * furthest)
        for j in range(flags.shape[1] - 1, -1, -1):
            nearest = ranges[i, j + 1] if ranges[i, j + 1] < nearest else nearest
            flags[i, j] |= LAYOVER * (ranges[i, j] + ranges[i, j + 1] > 2 * nearest)


@kernel
def sum_lit_angles(
    ranges: Real, tangents: Real, wanted: np.ndarray, bins: tuple[float, float], angles: Real
) -> None:
    """For the `wanted` profiles, angles[i, k] gets the radians of lit ground that is nearer than bin k.

    That bin starts where the range times the first number of `bins` is k more than the second.
    """
    count = angles.shape[1] - 1
    for i in wanted:
        row, horizon = angles[i], -np.inf
        row[:] = 0
        for j in range(ranges.shape[1] - 1):
            start, stop = tangents[i, j], tangents[i, j + 1]
            horizon = start if start > horizon else horizon
            if not (stop > horizon and start < stop):
                continue
            first, last = ranges[i, j] * bins[0] - bins[1], ranges[i, j + 1] * bins[0] - bins[1]
            if horizon > start:  # It comes out of a shadow.
                first += (last - first) * (horizon - start) / (stop - start)
            near = min(first, last)
            far = max(first, last, near + 1e-6)
            density = 2 * (stop - horizon) / ((1 + stop * horizon) * (far - near))
            for k in range(max(int(near), 0), min(int(far) + 1, count)):
                row[k + 1] += density * max(min(far, k + 1.0) - max(near, float(k)), 0.0)
        for k in range(count):
            row[k + 1] += row[k]


@inlined_kernel
def _middle(values: Real, i: int, j: int, lattice: tuple[float, float]) -> float:
    return (values[i, j] + values[i, j + 1] + values[i + 1, j] + values[i + 1, j + 1]) / 4 * lattice[
        0
    ] - lattice[1]


@kernel
def flag_cells(
    along: Real,
    lattice: tuple[float, float],
    flags: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    found: np.ndarray,
) -> None:
    """Give each cell of a mesh the flags of the nearest profile. `along` is known at the mesh's corners.

    Cell (i, j) lies on the segment by_row[i] + by_column[j].
    """
    for i in range(by_row.size):
        for j in range(by_column.size):
            place = _middle(along, i, j, lattice) + 0.5
            found[i, j] = flags[int(place), by_row[i] + by_column[j]] if 0 <= place < len(flags) else 0


@inlined_kernel
def _triangles(one: Real, other: Real, i: int, j: int) -> tuple[float, float]:
    """Twice the signed areas of a cell's two triangles, in the plane of two coordinates."""
    a, b = one[i + 1, j + 1] - one[i, j], other[i + 1, j + 1] - other[i, j]
    return (
        a * (other[i, j + 1] - other[i, j]) - b * (one[i, j + 1] - one[i, j]),
        b * (one[i + 1, j] - one[i, j]) - a * (other[i + 1, j] - other[i, j]),
    )


@inlined_kernel
def _linear(values: Real, row: int, place: float) -> float:
    place = min(max(place, 0.0), values.shape[1] - 1.0)
    k = min(int(place), values.shape[1] - 2)
    return values[row, k] + (place - k) * (values[row, k + 1] - values[row, k])


@kernel
def cell_areas(
    along: Real,
    ranges: Real,
    tangents: Real,
    sign: float,
    flags: np.ndarray,
    angles: Real,
    lattice: tuple[float, float],
    bins: tuple[float, float],
    parts: int,
    areas: Real,
) -> None:
    """Fill `areas` with the illuminated area of each map cell, over its area in the slant plane.

    A cell has `parts` × `parts` cells of the mesh. `sign` is that of level ground's area in `_triangles`. In
    layover, all the lit ground at a cell's ranges counts, from the `angles` that `sum_lit_angles` gave.
    """
    lit, slant = np.zeros(areas.shape[1]), np.zeros(areas.shape[1])
    columns = np.arange(flags.shape[1]) // parts
    for i in range(flags.shape[0]):
        for j in range(flags.shape[1]):
            upper, lower = _triangles(along, ranges, i, j)
            area = abs(upper) + abs(lower)
            if not area < np.inf:
                continue
            a, b, c, d = ranges[i, j], ranges[i, j + 1], ranges[i + 1, j], ranges[i + 1, j + 1]
            distance, angle = (a + b + c + d) / 4, 0.0
            if flags[i, j] & LAYOVER:
                middle, place = _middle(ranges, i, j, bins), _middle(along, i, j, lattice)
                half = max(max(abs(b + d - a - c), abs(c + d - a - b)) * bins[0] / 4, 0.5)
                row = min(max(int(place), 0), len(angles) - 2)
                for k, weight in ((row, row + 1 - place), (row + 1, place - row)):
                    angle += weight * (_linear(angles, k, middle + half) - _linear(angles, k, middle - half))
                angle *= area * bins[0] / (2 * half)
            elif not flags[i, j]:
                upper, lower = _triangles(along, tangents, i, j)
                angle = max(sign * upper, 0.0) + max(sign * lower, 0.0)
                angle *= 2 / (1 + tangents[i, j] * tangents[i + 1, j + 1])
            lit[columns[j]] += distance * angle
            slant[columns[j]] += area
        for j in range(lit.size if (i + 1) % parts == 0 else 0):
            areas[i // parts, j], lit[j], slant[j] = lit[j] / slant[j], 0, 0
