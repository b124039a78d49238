"""Exact sums of an image over the footprints of map cells.

By Green's theorem, the integral of an image over a polygon is that of its running sum along the polygon's
edges. So a cell costs as much as its perimeter and not its area, and every sample is shared out exactly once.
In these kernels sample (i, j) is the square from (i, j) to (i + 1, j + 1).
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import inlined_kernel, kernel

# The area, in samples, that a cell's first corner counts for. It stands for a footprint that has none.
_SPECK = 1e-7


@kernel
def running_power(samples: Complex | Real, sums: Real) -> bool:
    """sums[i, j] = Σ |samples[i, :j]|², over those that are finite. Returns whether all are."""
    missing, power = 0, np.empty((4, samples.shape[1]), np.float64)
    for first in range(0, samples.shape[0], 4):
        count = min(4, samples.shape[0] - first)
        for k in range(count):
            row = np.ascontiguousarray(samples[first + k])
            for j in range(row.size):
                value = np.float64(row[j].real) ** 2 + np.float64(row[j].imag) ** 2
                missing += not value < np.inf
                power[k, j] = value if value < np.inf else 0.0
        accumulate(power[:count], sums[first : first + count])
    return missing == 0


@kernel
def accumulate(values: Real, sums: Real) -> None:
    """sums[i, j] = Σ values[i, :j]. Four rows go together, since each addition waits for the one before."""
    last = len(values) - 1
    for i in range(0, last + 1, 4):
        p, q, r, a, b, c, d = min(i + 1, last), min(i + 2, last), min(i + 3, last), 0.0, 0.0, 0.0, 0.0
        for j in range(values.shape[1]):
            sums[i, j], sums[p, j], sums[q, j], sums[r, j] = a, b, c, d
            a, b, c, d = a + values[i, j], b + values[p, j], c + values[q, j], d + values[r, j]
        sums[i, -1], sums[p, -1], sums[q, -1], sums[r, -1] = a, b, c, d


@inlined_kernel
def _mean_sum(sums: Real, row: np.uint64, one: float, other: float) -> float:
    """The mean of a row's running sum between two places. It is linear between whole ones."""
    low, high, step = min(one, other), max(one, other), np.uint64(1)
    first, last = np.uint64(int(low)), np.uint64(int(high))
    start, stop = sums[row, first], sums[row, last]
    rise = sums[row, first + step] - start
    if first == last:
        return start + rise * ((low + high) / 2 - int(low))
    head, tail = int(low) + 1 - low, high - int(high)
    total = head * (start + rise * (1 - head / 2)) + tail * (
        stop + (sums[row, last + step] - stop) * tail / 2
    )
    total += (stop - start - rise) / 2
    for k in range(first + step, last):
        total += sums[row, k]
    return total / (high - low)


@inlined_kernel
def _edge(sums: Real, line: float, pixel: float, to_line: float, to_pixel: float) -> float:
    """The integral of the running sum over the lines that an edge crosses. It is NaN if an end is."""
    sign = 1.0
    if to_line < line:
        line, pixel, to_line, to_pixel, sign = to_line, to_pixel, line, pixel, -1.0
    if not to_line > line:
        return to_line - line
    slope, total, low, high = (
        (to_pixel - pixel) / (to_line - line),
        0.0,
        min(pixel, to_pixel),
        max(pixel, to_pixel),
    )
    for row in range(int(line), int(to_line) + 1):
        end = min(row + 1.0, to_line)
        reached = min(max(pixel + slope * (end - line), low), high)
        total += (end - line) * _mean_sum(sums, np.uint64(row), pixel, reached)
        line, pixel = end, reached
    return sign * total


@inlined_kernel
def _area(a: float, b: float, c: float, d: float, e: float, f: float) -> float:
    """The signed area of the triangle (a, b), (c, d), (e, f), with the sign that `_edge` gives it."""
    return ((e - a) * (d - b) - (c - a) * (f - b)) / 2


@kernel
def add_footprints(
    sums: Real, lines: Real, pixels: Real, rows: np.ndarray, columns: np.ndarray, totals: Real
) -> None:
    """Integrate an image over each quadrilateral of a mesh, whose corners are at `lines` and `pixels`.

    `sums` is the image's running sum. Quadrilateral (i, j) adds to totals[:, rows[i], columns[j]] the
    integral, the area that it covers of the image, and its whole area. One that layover has twisted counts
    as its two triangles. Corners beyond the image are moved onto its edge, and a NaN corner adds nothing.
    """
    if not (
        sums.shape[0]
        and sums.shape[1] > 1
        and lines.shape == pixels.shape == (rows.size + 1, columns.size + 1)
    ):
        raise ValueError("footprints need an image, and one corner more than cells along each axis")
    count, bottom, right = lines.shape[1], sums.shape[0] - 1e-10, sums.shape[1] - 1 - 1e-10
    y, x, across, down = np.empty((2, count)), np.empty((2, count)), np.empty((2, count)), np.empty(count)
    for i in range(lines.shape[0]):
        new, old = i & 1, 1 - (i & 1)
        for j in range(count):
            known = abs(lines[i, j] + pixels[i, j]) < np.inf
            y[new, j] = min(max(lines[i, j], 0.0), bottom) if known else np.nan
            x[new, j] = min(max(pixels[i, j], 0.0), right) if known else np.nan
        for j in range(count - 1):
            across[new, j] = _edge(sums, y[new, j], x[new, j], y[new, j + 1], x[new, j + 1])
        if not i:
            continue
        for j in range(count):
            down[j] = _edge(sums, y[old, j], x[old, j], y[new, j], x[new, j])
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
                diagonal = _edge(sums, a, b, c, d)
                integral = abs(first - diagonal) + abs(second + diagonal)
            inside = abs(upper) + abs(lower)
            if a == lines[i - 1, j] and b == pixels[i - 1, j]:
                integral += _SPECK * (sums[int(a), int(b) + 1] - sums[int(a), int(b)])
                inside += _SPECK
            a, b, c, d = lines[i - 1, j], pixels[i - 1, j], lines[i, j + 1], pixels[i, j + 1]
            whole = abs(_area(a, b, lines[i - 1, j + 1], pixels[i - 1, j + 1], c, d))
            totals[0, rows[i - 1], columns[j]] += integral
            totals[1, rows[i - 1], columns[j]] += inside
            totals[2, rows[i - 1], columns[j]] += whole + abs(_area(a, b, c, d, lines[i, j], pixels[i, j]))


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
