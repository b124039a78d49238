"""Exact sums of an image over the footprints of map cells.

By Green's theorem, the integral of an image over a polygon is that of its running sum along the polygon's
edges. Within one line of the image, that is a difference of the running sum's own running sum. So a cell
costs as much as the lines that it crosses, and every sample is shared out exactly once.
In these kernels sample (i, j) is the square from (i, j) to (i + 1, j + 1).
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import inlined_kernel, kernel

# The area, in samples, that a cell's first corner counts for. It stands for a footprint that has none.
_SPECK = 1e-7
# An edge that crosses fewer pixels a line than this is taken to run straight down.
_STEEP = 1e-4
# An integral below this share of the largest double sum is a rounding error.
_ROUNDING = 1e-14


@kernel
def running_power(samples: Complex | Real, left: int, sums: Real) -> bool:
    """Do `accumulate` on |samples|², from pixel `left` on. Says if all are finite; others count as 0."""
    missing, power = 0, np.empty((2, sums.shape[1] // 2 - 1))
    for first in range(0, samples.shape[0], 2):
        count = min(2, samples.shape[0] - first)
        for k in range(count):
            row = samples[first + k, left:]
            for j in range(power.shape[1]):
                value = np.float64(row[j].real) ** 2 + np.float64(row[j].imag) ** 2
                missing += not value < np.inf
                power[k, j] = value if value < np.inf else 0.0
        accumulate(power[:count], sums[first : first + count])
    return missing == 0


@kernel
def accumulate(values: Real, sums: Real) -> None:
    """sums[i, 2j] gets the integral of row i up to j, and sums[i, 2j + 1] the integral of that.

    Two rows go together, since each addition waits for the one before.
    """
    for i in range(0, len(values), 2):
        k = min(i + 1, len(values) - 1)
        one, other, first, second, a, b, c, d = values[i], values[k], sums[i], sums[k], 0.0, 0.0, 0.0, 0.0
        for j in range(one.size):
            x, y = one[j], other[j]
            first[2 * j], first[2 * j + 1], second[2 * j], second[2 * j + 1] = a, b, c, d
            a, b, c, d = a + x, b + (a + x / 2), c + y, d + (c + y / 2)
        first[-2], first[-1], second[-2], second[-1] = a, b, c, d


@inlined_kernel
def _double_sum(sums: Real, row: np.uint64, pixel: float) -> float:
    """The second integral of the row that starts at this index of the flat `sums`, up to a place."""
    at, past = row + np.uint64(2 * int(pixel)), pixel - int(pixel)
    return sums[at + np.uint64(1)] + past * (sums[at] + past / 2 * (sums[at + np.uint64(2)] - sums[at]))


@inlined_kernel
def _edge(sums: Real, width: np.uint64, line: float, pixel: float, to_line: float, to_pixel: float) -> float:
    """The integral of the first sum over the lines that an edge crosses. It is NaN if an end is."""
    rise, run = to_line - line, to_pixel - pixel
    if not abs(rise) > 0:
        return rise
    top, bottom = min(line, to_line), max(line, to_line)
    start, stop = (pixel, to_pixel) if rise > 0 else (to_pixel, pixel)
    slope, total, row = run / rise, 0.0, np.uint64(int(top)) * width
    if abs(slope) < _STEEP or abs(run) < _STEEP**2:
        column, past = np.uint64(2 * int((start + stop) / 2)), (start + stop) / 2 % 1
        for k in range(int(top), int(bottom) + 1):
            height = min(k + 1.0, bottom) - max(float(k), top)
            total += height * ((1 - past) * sums[row + column] + past * sums[row + column + np.uint64(2)])
            row += width
        return total if rise > 0 else -total
    total, low, high = -_double_sum(sums, row, start), min(start, stop), max(start, stop)
    for k in range(int(top) + 1, int(bottom) + 1):
        crossing = min(max(start + slope * (k - top), low), high)
        total += _double_sum(sums, row, crossing) - _double_sum(sums, row + width, crossing)
        row += width
    return (total + _double_sum(sums, row, stop)) * (abs(rise) / run)


@inlined_kernel
def _area(a: float, b: float, c: float, d: float, e: float, f: float) -> float:
    """The signed area of the triangle (a, b), (c, d), (e, f), with the sign that `_edge` gives it."""
    return ((e - a) * (d - b) - (c - a) * (f - b)) / 2


@kernel
def add_footprints(
    sums: Real,
    lines: Real,
    pixels: Real,
    placing: tuple[float, float, float, float],
    parts: int,
    totals: Real,
) -> None:
    """Integrate an image over each quadrilateral of a mesh, whose corners are at `lines` and `pixels`.

    `sums` is from `accumulate`. `placing` has the line and the pixel of its first corner, and then how many
    of its samples there are in one line and in one pixel. Every `parts` × `parts` quadrilaterals add three
    things to `totals`: the integral, the area that they cover of the image, and their whole area.

    One that layover has twisted counts as its two triangles. Corners beyond the image are moved onto its
    edge, and a NaN corner adds nothing.
    """
    corners = totals.shape[1] * parts + 1, totals.shape[2] * parts + 1
    if not (sums.shape[0] and sums.shape[1] > 2 and lines.shape == pixels.shape == corners):
        raise ValueError("footprints need an image, and one corner more than cells along each axis")
    columns, (top, left, down_by, across_by) = np.arange(lines.shape[1]) // parts, placing
    count, bottom, right = lines.shape[1], sums.shape[0] - 1e-10, sums.shape[1] // 2 - 1 - 1e-10
    flat, width, floor = sums.ravel(), np.uint64(sums.shape[1]), 0.0
    for row in sums:
        floor = max(floor, _ROUNDING * row[-1])
    y, x, across, down = np.empty((2, count)), np.empty((2, count)), np.empty((2, count)), np.empty(count)
    for i in range(lines.shape[0]):
        new, old = i & 1, 1 - (i & 1)
        for j in range(count):
            line, pixel = (lines[i, j] - top) * down_by, (pixels[i, j] - left) * across_by
            known = abs(line + pixel) < np.inf
            y[new, j] = min(max(line, 0.0), bottom) if known else np.nan
            x[new, j] = min(max(pixel, 0.0), right) if known else np.nan
        for j in range(count - 1):
            across[new, j] = _edge(flat, width, y[new, j], x[new, j], y[new, j + 1], x[new, j + 1])
        if not i:
            continue
        row = (i - 1) // parts
        for j in range(count):
            down[j] = _edge(flat, width, y[old, j], x[old, j], y[new, j], x[new, j])
        for j in range(count - 1):
            a, b, c, d = y[old, j], x[old, j], y[new, j + 1], x[new, j + 1]
            upper, lower = (
                _area(a, b, y[old, j + 1], x[old, j + 1], c, d),
                _area(a, b, c, d, y[new, j], x[new, j]),
            )
            if not abs(upper + lower) < np.inf:
                continue
            first, second = across[old, j] + down[j + 1], -across[new, j] - down[j]
            if upper * lower >= 0:
                integral = abs(first + second)
            else:
                diagonal = _edge(flat, width, a, b, c, d)
                integral = abs(first - diagonal) + abs(second + diagonal)
            integral, inside = integral if integral > floor else 0.0, abs(upper) + abs(lower)
            if 0 < a < bottom and 0 < b < right:
                integral += _SPECK * (sums[int(a), 2 * int(b) + 2] - sums[int(a), 2 * int(b)])
                inside += _SPECK
            a, b, c, d = lines[i - 1, j], pixels[i - 1, j], lines[i, j + 1], pixels[i, j + 1]
            whole = abs(_area(a, b, lines[i - 1, j + 1], pixels[i - 1, j + 1], c, d))
            whole += abs(_area(a, b, c, d, lines[i, j], pixels[i, j]))
            totals[0, row, columns[j]] += integral
            totals[1, row, columns[j]] += inside
            totals[2, row, columns[j]] += whole * down_by * across_by


@kernel
def average_corners(corners: Real, parts: int, middles: Real) -> None:
    """Give each cell of `parts` × `parts` quadrilaterals the mean of the values at its four corners."""
    for i in range(middles.shape[0]):
        upper, lower = corners[i * parts], corners[(i + 1) * parts]
        for j in range(middles.shape[1]):
            left, right = j * parts, (j + 1) * parts
            middles[i, j] = (upper[left] + upper[right] + lower[left] + lower[right]) / 4


@kernel
def flags_at(flags: np.ndarray, top: int, left: int, lines: Real, pixels: Real) -> np.ndarray:
    """The flag of the sample nearest to each place, in a window that starts at `top` and `left`."""
    found = np.zeros(lines.shape, np.bool_)
    for i in range(lines.shape[0]):
        for j in range(lines.shape[1]):
            line, pixel = lines[i, j] + (0.5 - top), pixels[i, j] + (0.5 - left)
            if 0 <= line < flags.shape[0] and 0 <= pixel < flags.shape[1]:
                found[i, j] = flags[int(line), int(pixel)]
    return found
