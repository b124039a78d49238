"""The loops that take a burst's columns onto the image's lines, each at a rate of its own.

A few columns at a time are transposed into rows, where all of their steps run in cache.
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.interpolation import tap_table
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import (
    LANES,
    WIDTH,
    load,
    load_repeated,
    prefetch,
    store,
    store_sum,
    transpose,
    weighted,
    zeros,
)
from bigsar.kernels.phase import rotate

OVERSAMPLING = 1.4
"""A band that is sampled this many times as fast as it needs is interpolated to about −70 dB."""
_TAPS, _KAISER_BETA = 16, 7.0
# Places are rounded to this fraction of a sample.
_SHIFT = 10
_STEPS = 2**_SHIFT
# Lines of a frame are fetched this many ahead.
_AHEAD = 8
SLACK = _TAPS
"""How many spare values `interpolate` needs at the end of its rows. They also keep those apart in cache."""

_WEIGHTS = tap_table(_TAPS, _KAISER_BETA, _STEPS)


@kernel
def scale_lines(source: Complex, factors: Complex, target: Complex) -> None:
    """target[i, j] = factors[i] · source[i, j], for a few columns whose lines may lie far apart."""
    for i in range(factors.size):
        before, after, factor = source[i], target[i], factors[i]
        _fetch(source, i + _AHEAD)
        _fetch(target, i + _AHEAD)
        for j in range(before.size):
            after[j] = factor * before[j]


@kernel
def _fetch(matrix: Complex, line: int) -> None:
    start = np.intp(matrix.ctypes.data) + line * matrix.strides[0]
    for offset in range(0, 8 * matrix.shape[1] + WIDTH, WIDTH):
        prefetch(start + offset)


@kernel
def copy_transposed(source: Complex, target: Complex, from_columns: bool) -> None:
    """target[j, i] = source[i, j]. One of them is a few columns of a frame, whose lines lie far apart."""
    if source.shape[::-1] != target.shape or not _adjacent(source) or not _adjacent(target):
        raise ValueError("transposing needs matrices of opposite shapes, whose samples are adjacent")
    columns, rows = (source, target) if from_columns else (target, source)
    lines, pixels = columns.shape[0] // LANES * LANES, columns.shape[1] // LANES * LANES
    offsets = np.arange(LANES) * source.strides[0]
    start, end = np.intp(source.ctypes.data), np.intp(target.ctypes.data)
    for line in range(0, lines, LANES):
        for k in range(LANES):
            _fetch(columns, line + 2 * LANES + k)
        for pixel in range(0, pixels, LANES):
            i, j = (line, pixel) if from_columns else (pixel, line)
            first, second = start + i * source.strides[0] + 8 * j, end + j * target.strides[0] + 8 * i
            transpose(first, np.intp(offsets.ctypes.data), second, target.strides[0])
    for line in range(columns.shape[0]):
        for pixel in range(pixels if line < lines else 0, columns.shape[1]):
            if from_columns:
                rows[pixel, line] = columns[line, pixel]
            else:
                columns[line, pixel] = rows[pixel, line]


@kernel
def _adjacent(matrix: Complex) -> bool:
    return matrix.shape[1] < 2 or matrix.strides[1] == 8


@kernel
def weigh(rows: Complex, short: int, long: int, centre: Real, step: Real, table: Real, narrow: bool) -> None:
    """Weigh each row's spectrum of `short` bins, and pad it to `long` ones. With `narrow`, do the transpose.

    Bin k of row i takes the value of `table` at centre[i] + k·step[i], or beyond it the first or the last.
    """
    half, last = short // 2, np.float32(table.size - 1)
    bins, places = np.arange(-half, short - half).astype(np.float32), np.empty(short, np.uint32)
    gains, moved = np.empty(short, np.float32), np.empty(half, np.complex64)
    for i in range(rows.shape[0]):
        row, middle, spacing = rows[i], np.float32(centre[i] + 0.5), np.float32(step[i])
        for k in range(short):
            places[k] = min(max(middle + bins[k] * spacing, np.float32(0)), last)
        for k in range(short):
            gains[k] = table[places[k]]
        low, high = row[short - half : short], row[long - half : long]
        _weighted(high if narrow else low, gains, moved)
        _weighted(row[: short - half], gains[half:], row)
        row[short - half : long - half] = 0
        target = low if narrow else high
        for k in range(half):
            target[k] = moved[k]


@kernel
def _weighted(source: Complex, gains: Real, target: Complex) -> None:
    for k in range(source.size):
        target[k] = complex(gains[k] * source[k].real, gains[k] * source[k].imag)


@kernel
def follow_targets(
    seconds: Real, terms: Real, nodes: Real, across: Real, along: Real, places: Real, turns: Real
) -> None:
    """For each column and line, find where the target has focused, and the phase that it lacks.

    `terms` holds for each column: the image's centroid at second 0, and its rate; the place of that second,
    and the places a second; and the Hz by which the samples are off that centroid. The defocus is bilinear in
    `nodes`, (pixel, line), at the indices `across` and `along`. It delays a target, and turns its phase.
    """
    column, defocus = np.empty(nodes.shape[1]), np.empty(seconds.size)
    for j in range(terms.shape[0]):
        centroid, rate, origin, speed, offset = terms[j]
        left = int(across[j])
        for k in range(column.size):
            column[k] = nodes[left, k] + (across[j] - left) * (nodes[left + 1, k] - nodes[left, k])
        for i in range(seconds.size):
            above = np.uintp(along[i])
            defocus[i] = column[above] + (along[i] - above) * (column[above + np.uintp(1)] - column[above])
        place, phase = places[j], turns[j]
        for i in range(seconds.size):
            doppler = centroid + rate * seconds[i]
            found = seconds[i] + 2 * defocus[i] * doppler
            place[i], phase[i] = origin + speed * found, defocus[i] * doppler * doppler - offset * found


def interpolate(rows: Complex, places: Real, values: Complex, transposed: bool) -> None:
    """values[i, j] = row i at places[i, j], or 0 near and beyond its ends. `transposed` fills `rows`."""
    _interpolate(rows, places, values, _WEIGHTS, transposed)


@kernel
def _interpolate(rows: Complex, places: Real, values: Complex, weights: Real, transposed: bool) -> None:
    # The loops below use raw addresses, which nothing else would check.
    if not _adjacent(rows) or not _adjacent(values):
        raise ValueError("interpolation needs complex64 rows whose samples are adjacent")
    if places.shape != values.shape or len(rows) != len(values):
        raise ValueError("interpolation needs one place for each value, and one row for each row of those")
    table, pitch = np.intp(weights.ctypes.data) + WIDTH, weights.strides[0]
    limit, steps = (rows.shape[1] - SLACK - _TAPS) * _STEPS, np.empty(values.shape[1], np.int32)
    for i in range(len(rows)):
        base, address, wanted = np.intp(rows[i].ctypes.data), np.intp(values[i].ctypes.data), places[i]
        for j in range(steps.size):
            place = (wanted[j] - (_TAPS // 2 - 1)) * _STEPS + 0.5
            steps[j] = place if (place >= 0) & (place < limit) else -1.0
        if transposed:
            rows[i] = 0
            for j in range(steps.size):
                step = np.int64(steps[j])
                if step >= 0:
                    # The sums stay on one grid of vectors, and the taps slide, so that no load stalls.
                    sample, value = step >> _SHIFT, load_repeated(address + 8 * j)
                    slide = sample & (LANES - 1)
                    target, taps = (
                        base + 8 * (sample - slide),
                        table + (step & (_STEPS - 1)) * pitch - 8 * slide,
                    )
                    for k in range(0, 8 * _TAPS + WIDTH, WIDTH):
                        store(target + k, load(target + k) + weighted(value, load(taps + k)))
            continue
        for j in range(steps.size):
            total = zeros()
            step = np.int64(steps[j])
            if step >= 0:
                source, taps = base + 8 * (step >> _SHIFT), table + (step & (_STEPS - 1)) * pitch
                total = weighted(load(source), load(taps)) + weighted(
                    load(source + WIDTH), load(taps + WIDTH)
                )
            store_sum(address + 8 * j, total)


@kernel
def apply_ramp(
    image: Complex, seconds: Real, centroid: Real, rate: Real, gain: Real, phase: Real, along: Real
) -> None:
    """image[i, j] *= exp(2πj·(centroid[j]·t + rate[j]·t²/2)) at t = seconds[i], and a slow factor.

    That factor has a float32 `gain`, and a `phase` in turns. Both are linear between their rows, at along[i].
    """
    turns, gains = np.empty(centroid.size), np.empty(centroid.size, np.float32)
    one, linear = np.ones(1, np.float32), np.eye(1, 5, 1)
    for i in range(image.shape[0]):
        t, k = seconds[i], int(along[i])
        way, above, below, before, after = (
            np.float32(along[i] - k),
            gain[k],
            gain[k + 1],
            phase[k],
            phase[k + 1],
        )
        for j in range(turns.size):
            turns[j] = t * (centroid[j] + rate[j] * (t / 2)) + before[j] + way * (after[j] - before[j])
        for j in range(turns.size):
            gains[j] = above[j] + way * (below[j] - above[j])
        rotate(image[i : i + 1], linear, turns, one, gains, 1.0)
