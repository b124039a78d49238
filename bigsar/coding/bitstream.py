"""The codec's loops. A tile has a map of its samples' states, and is cut into square blocks."""

import numpy as np

from bigsar.arrays import Complex, Real
from bigsar.coding.codebooks import REACH
from bigsar.kernels.jit import kernel, summing_kernel

CODED, MISSING, ZERO, DROPPED = range(4)
RANKS = 2**16
_SHORTEST_RUN = 8


@kernel
def classify(samples: Complex, states: np.ndarray) -> None:
    """Mark what is missing, and the zeros in runs. Lone zeros are ordinary in integers, and dear to list."""
    for i in range(samples.shape[0]):
        parts, row, zeros = samples[i].view(np.float32), states[i], 0
        for j in range(row.size):
            real, imag = abs(parts[2 * j]), abs(parts[2 * j + 1])
            zero = (real == 0) & (imag == 0)
            row[j] = (ZERO if zero else CODED) if (real < np.inf) & (imag < np.inf) else MISSING
            zeros += zero
        start = 0
        for j in range(row.size if zeros else 0):
            if row[j] == CODED:
                if start and j - start < _SHORTEST_RUN:  # One at the tile's edge may go on beyond it.
                    for k in range(start, j):
                        row[k] = CODED if row[k] == ZERO else row[k]
                start = j + 1


@kernel
def draw_ranks(seed: np.uint64, line: int, pixel: int, ranks: np.ndarray) -> None:
    """The top 16 bits of SplitMix64's output for each sample's place, so that no library's stream matters."""
    for i in range(ranks.shape[0]):
        row, first = ranks[i], (np.uint64(line + i) << np.uint64(32)) + np.uint64(pixel + 1)
        for j in range(row.size):
            z = seed + (first + np.uint64(j)) * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            row[j] = ((z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)) >> np.uint64(48)


@kernel
def count_ranks(ranks: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Count the codable samples of each rank. A sample's rank decides whether it is kept."""
    counts = np.zeros(RANKS, np.int32)
    for i in range(ranks.shape[0]):
        for j in range(ranks.shape[1]):
            counts[ranks[i, j]] += states[i, j] == CODED
    return counts


@kernel
def drop(ranks: np.ndarray, limit: int, states: np.ndarray) -> None:
    """Mark as dropped the samples whose rank is `limit` or more."""
    for i in range(ranks.shape[0]):
        row, drawn = states[i], ranks[i]
        for j in range(row.size):
            row[j] = DROPPED if (row[j] == CODED) & (drawn[j] >= limit) else row[j]


@kernel
def count_blocks(states: np.ndarray, side: int) -> np.ndarray:
    """Count the coded samples of each block."""
    lines, pixels = states.shape
    counts, columns = np.zeros((-(-lines // side), -(-pixels // side)), np.int64), np.empty(pixels, np.uint8)
    for a in range(counts.shape[0]):
        columns[:] = 0
        for i in range(a * side, min(a * side + side, lines)):
            row = states[i]
            for j in range(pixels):
                columns[j] += row[j] == CODED
        for b in range(counts.shape[1]):
            counts[a, b] = columns[b * side : b * side + side].astype(np.int64).sum()
    return counts


@summing_kernel
def block_powers(samples: Complex, states: np.ndarray, side: int) -> tuple[Real, Real]:
    """Return the sum and the largest of the powers of each block's coded samples."""
    lines, pixels = states.shape
    sums, peaks = np.zeros((2, -(-lines // side), -(-pixels // side)))
    total, peak = np.empty(pixels), np.empty(pixels)
    for a in range(sums.shape[0]):
        total[:], peak[:] = 0, 0
        for i in range(a * side, min(a * side + side, lines)):
            parts, row = samples[i].view(np.float32), states[i]
            for j in range(pixels):
                power = np.float64(parts[2 * j]) ** 2 + np.float64(parts[2 * j + 1]) ** 2
                power = power if row[j] == CODED else np.float64(0)
                total[j] += power
                peak[j] = power if power > peak[j] else peak[j]
        for b in range(sums.shape[1]):
            sums[a, b], peaks[a, b] = total[b * side :][:side].sum(), peak[b * side :][:side].max()
    return sums, peaks


@kernel
def pack(
    samples: Complex,
    states: np.ndarray,
    side: int,
    blocks: np.ndarray,
    scales: Real,
    depth: int,
    table: np.ndarray,
    words: np.ndarray,
) -> None:
    """Add the codes of these blocks to 32-bit `words`. Each is a row of line, pixel and first bit."""
    cells, last = np.empty(2 * side, np.uint32), np.float32(table.shape[1] - 1)
    middle, flat, scalar = np.float32(table.shape[1] / 2), table.ravel(), table.shape[0] == 1
    width, half = np.uint64(table.shape[1]), np.uint64(depth // 2)
    for k in range(blocks.shape[0]):
        top, left, bit = blocks[k]
        gain, word, filled, held = middle / REACH / scales[k], bit >> 5, np.uint64(bit & 31), np.uint64(0)
        for i in range(top, min(top + side, states.shape[0])):
            row, parts = states[i][left : left + side], samples[i][left : left + side].view(np.float32)
            for j in range(parts.size):
                place = np.float32(parts[j] * gain) + middle
                place = place if place > 0 else np.float32(0)
                cells[j] = np.int32(place if place < last else last)
            for j in range(row.size):
                real, imag = np.uint64(cells[2 * j]), np.uint64(cells[2 * j + 1])
                if scalar:
                    code = np.uint64(flat[real]) | np.uint64(flat[imag]) << half
                else:
                    code = np.uint64(flat[imag * width + real])
                coded = np.uint64(row[j] == CODED)  # A branch on a random pattern would be slow.
                held |= code * coded << filled
                filled += np.uint64(depth) * coded
                if filled >= 32:
                    words[word] |= np.uint32(held)
                    word, filled, held = word + 1, filled - np.uint64(32), held >> np.uint64(32)
        words[word] |= np.uint32(held)


@kernel
def unpack(
    words: np.ndarray,
    states: np.ndarray,
    side: int,
    blocks: np.ndarray,
    scales: Real,
    depth: int,
    table: Complex,
    samples: Complex,
) -> None:
    """Reverse `pack`. Samples that are not coded become zero if they are so marked, and else NaN."""
    mask, one, levels = np.uint64(2**depth - 1), np.uint64(1), table.view(np.float32)
    fills = np.array([0, np.nan, 0, np.nan], np.float32)
    for k in range(blocks.shape[0]):
        top, left, bit = blocks[k, 0], blocks[k, 1], np.uint64(blocks[k, 2])
        scale = np.float32(scales[k])
        for i in range(top, min(top + side, states.shape[0])):
            row, parts = states[i][left : left + side], samples[i][left : left + side].view(np.float32)
            for j in range(row.size):
                word = bit >> np.uint64(5)
                pair = np.uint64(words[word]) | np.uint64(words[word + one]) << np.uint64(32)
                code, coded = (pair >> (bit & np.uint64(31)) & mask) << one, row[j] == CODED
                gain, fill = scale * np.float32(coded), fills[row[j]]
                parts[2 * j], parts[2 * j + 1] = gain * levels[code] + fill, gain * levels[code + one] + fill
                bit += np.uint64(depth) * np.uint64(coded)
