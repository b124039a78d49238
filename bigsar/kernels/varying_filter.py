"""Short filters whose taps change from pixel to pixel, in place, with their exact adjoints.

What varies is one number, given on a coarse grid of nodes and bilinear between them. It is held constant
over each block of eight lines, so that a block's taps are fetched once.
"""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.kernels.jit import kernel
from bigsar.kernels.lanes import (
    LANES,
    WIDTH,
    imaginary_parts,
    load,
    move,
    prefetch,
    real_parts,
    store,
    transpose,
    turn,
    weighted,
    zeros,
)

BLOCK = 8
# This many lines of this many vectors are filtered at a time, in a buffer that stays in cache.
_LINES, _STRIP, _AHEAD = 256, 16, 6


@kernel
def _between_nodes(nodes: Real, row: float, columns: Real, out: Real) -> None:
    """The nodes' value along one fractional row, at fractional columns. All lie before the last node."""
    i = int(row)
    upper, lower, down = nodes[i], nodes[i + 1], np.float32(row - i)
    for k in range(out.size):
        j = np.uintp(columns[k])
        left, right = (
            upper[j] + down * (lower[j] - upper[j]),
            upper[j + np.uintp(1)] + down * (lower[j + np.uintp(1)] - upper[j + np.uintp(1)]),
        )
        out[k] = left + np.float32(columns[k] - j) * (right - left)


@kernel
def _correlate(signal: int, taps: int, step: int, count: int, out: int, add: bool) -> None:
    """out[i] = Σₖ taps[k] · signal[i + k] for four vectors i, or add that. Taps lie `step` bytes apart."""
    a, b, c = load(signal), load(signal + WIDTH), load(signal + 2 * WIDTH)
    ar = br = cr = dr = ai = bi = ci = di = zeros()
    for k in range(count):
        d, tap = load(signal + (k + 3) * WIDTH), load(taps + k * step)
        real, imag = real_parts(tap), imaginary_parts(tap)
        ar, br, cr, dr = (
            ar + weighted(a, real),
            br + weighted(b, real),
            cr + weighted(c, real),
            dr + weighted(d, real),
        )
        ai, bi, ci, di = (
            ai + weighted(a, imag),
            bi + weighted(b, imag),
            ci + weighted(c, imag),
            di + weighted(d, imag),
        )
        a, b, c = b, c, d
    if add:
        ar, br, cr, dr = (
            ar + load(out),
            br + load(out + WIDTH),
            cr + load(out + 2 * WIDTH),
            dr + load(out + 3 * WIDTH),
        )
    store(out, ar + turn(ai, 1.0))
    store(out + WIDTH, br + turn(bi, 1.0))
    store(out + 2 * WIDTH, cr + turn(ci, 1.0))
    store(out + 3 * WIDTH, dr + turn(di, 1.0))


@kernel
def _fetch(source: np.intp, pitch: int, lines: int, pixels: int, work: np.intp, length: int) -> None:
    """Copy lines of a strip into columns of `length` vectors each, and fill the rest of those with zeros."""
    whole, vectors = pixels // LANES, -(-pixels // LANES)
    for n in range(length):
        row, target = source + n * pitch, work + n * WIDTH
        copied = whole if n < lines else 0
        for v in range(copied):
            prefetch(row + _AHEAD * pitch + v * WIDTH)
            store(target + v * length * WIDTH, load(row + v * WIDTH))
        for v in range(copied, vectors):
            store(target + v * length * WIDTH, zeros())
        for lane in range(pixels % LANES if n < lines else 0):
            move(row + whole * WIDTH + 8 * lane, target + whole * length * WIDTH + 8 * lane)


@kernel
def _put_back(work: np.intp, length: int, target: np.intp, pitch: int, lines: int, pixels: int) -> None:
    whole = pixels // LANES
    for n in range(lines):
        row, source = target + n * pitch, work + n * WIDTH
        for v in range(whole):
            store(row + v * WIDTH, load(source + v * length * WIDTH))
        for lane in range(pixels % LANES):
            move(source + whole * length * WIDTH + 8 * lane, row + whole * WIDTH + 8 * lane)


@kernel
def filter_columns(
    data: Complex,
    table: Complex,
    count: int,
    nodes: Real,
    rows: Real,
    columns: Real,
    limits: np.ndarray,
    transposed: bool,
) -> None:
    """data[n, j] = Σₖ taps[k] · data[n + k, j] for k < `count`, on the first `BLOCK` · len(rows) lines.

    Lines beyond the data count as zeros, and the later lines stay as they are. Block b lies at the fractional
    row rows[b] of `nodes`, and pixel j at the column columns[j]. Its taps are the row of `table` at the
    nodes' value there, rounded, plus limits[0, j], and kept from limits[1, j] to limits[2, j].

    With `transposed` it applies the transpose, which is the adjoint if the table is conjugated.
    """
    lines, pixels = data.shape
    padded = table.shape[1]
    # The loops below use raw addresses, which nothing else would check.
    if data.itemsize != 8 or (pixels > 1 and data.strides[1] != 8) or BLOCK * rows.size > lines:
        raise ValueError(
            "filtering needs complex64 rows whose samples are adjacent, and a line for each block"
        )
    if table.strides != (8 * padded, 8) or padded % LANES or not 0 < count <= padded:
        raise ValueError("filtering needs a contiguous complex64 table, padded with zeros to whole vectors")
    if limits.shape != (3, pixels) or columns.size != pixels or not rows.size * pixels:
        raise ValueError("filtering needs a column and three limits for each pixel")
    if limits[1:].min() < 0 or limits[1:].max() >= len(table):
        raise ValueError("the limits of the taps lie outside their table")

    # It is odd, so that columns fall in different sets of the cache.
    length = _LINES + padded + 2 * BLOCK + 1
    buffer = np.zeros((_STRIP * length + padded + 4 * BLOCK + 1) * LANES, np.complex64)
    work = -(-np.intp(buffer.ctypes.data) // WIDTH) * WIDTH
    held = work + _STRIP * length * WIDTH  # A block's own lines; then its taps, between zeros.
    taps = held + 2 * BLOCK * WIDTH
    values, offsets = (
        np.empty(_STRIP * LANES, np.float32),
        np.zeros((_LINES // BLOCK, _STRIP * LANES), np.intp),
    )
    pitch, total = data.strides[0], BLOCK * rows.size

    chunks = -(-total // _LINES)
    for chunk in range(chunks):
        # No line is overwritten before it has been read if the filter goes down, and its transpose up.
        first = _LINES * (chunks - 1 - chunk if transposed else chunk)
        blocks = min(_LINES, total - first) // BLOCK
        reached = min(BLOCK * blocks + count - 1, lines - first)
        for left in range(0, pixels, _STRIP * LANES):
            width = min(_STRIP * LANES, pixels - left)
            for block in range(blocks):
                _between_nodes(nodes, rows[first // BLOCK + block], columns[left:], values[:width])
                for j in range(left, left + width):
                    index = int(np.rint(values[j - left])) + limits[0, j]
                    offsets[block, j - left] = 8 * padded * min(max(index, limits[1, j]), limits[2, j])
            corner = np.intp(data.ctypes.data) + first * pitch + 8 * left
            _fetch(corner, pitch, reached, width, work, length)
            for v in range(-(-width // LANES)):
                for turn_number in range(blocks):
                    block = blocks - 1 - turn_number if transposed else turn_number
                    chosen = (
                        np.intp(offsets.ctypes.data)
                        + block * offsets.strides[0]
                        + v * LANES * offsets.itemsize
                    )
                    for k in range(0, padded, LANES):
                        transpose(np.intp(table.ctypes.data) + 8 * k, chosen, taps + k * WIDTH, WIDTH)
                    line = work + (v * length + BLOCK * block) * WIDTH
                    if not transposed:
                        _correlate(line, taps, WIDTH, count, line, False)
                        _correlate(line + 4 * WIDTH, taps, WIDTH, count, line + 4 * WIDTH, False)
                        continue
                    # Each line scatters the taps, so the lines act as taps, and the taps as a signal.
                    for n in range(BLOCK):
                        store(held + n * WIDTH, load(line + n * WIDTH))
                    last = held + (BLOCK - 1) * WIDTH
                    for n in range(0, count + BLOCK - 1, 4):
                        _correlate(
                            taps + (n - BLOCK + 1) * WIDTH, last, -WIDTH, BLOCK, line + n * WIDTH, n >= BLOCK
                        )
            _put_back(work, length, corner, pitch, reached if transposed else BLOCK * blocks, width)
    buffer[0] = 0  # numba would otherwise free it as soon as its address was taken.


@kernel
def nudge_rows(
    data: Real, first: int, taps: Real, nodes: Real, rows: Real, columns: Real, scale: Real, transposed: bool
) -> None:
    """Move the samples along each row by a small part of a pixel, on the float view of complex data.

    It adds their slope, times the nodes' value and scale[j]. The two `taps` weight the differences across one
    and two pixels. Blocks, `rows` and `columns` are those of `filter_columns`, from the pixel `first`.
    """
    size = 2 * columns.size
    values, shifts = np.empty(columns.size, np.float32), np.empty(size, np.float32)
    copy = np.zeros(size + 8, np.float32)
    near, far = (-taps[0], -taps[1]) if transposed else (taps[0], taps[1])
    for block in range(rows.size):
        _between_nodes(nodes, rows[block], columns, values)
        for j in range(columns.size):
            shifts[2 * j] = shifts[2 * j + 1] = values[j] * scale[j]
        for n in range(BLOCK * block, BLOCK * (block + 1)):
            row = data[n][2 * first : 2 * first + size]
            for k in range(size):
                copy[k + 4] = row[k] * shifts[k] if transposed else row[k]
            for k in range(size):
                slope = near * (copy[k + 6] - copy[k + 2]) + far * (copy[k + 8] - copy[k])
                row[k] += slope if transposed else slope * shifts[k]
