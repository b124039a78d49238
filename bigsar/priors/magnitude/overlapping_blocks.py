"""Filtering a periodic image in overlapping blocks."""

from collections.abc import Callable

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import kernel

SIDE, _STRIDE = 8, 2
_AT_ONCE = 512


def by_blocks(
    function: Callable[[Real, Real], Real], image: Real, threshold: Real, origin: tuple[int, int]
) -> Real:
    """`function` takes rows of blocks without their means, and each one's threshold.

    Blocks start on even lines and pixels of the scene, whose index at the first sample is `origin`.
    """
    lines, pixels = (
        np.arange(-(start % _STRIDE), size, _STRIDE) for start, size in zip(origin, image.shape, strict=True)
    )
    total, count = np.zeros_like(image), np.zeros_like(image)
    step = max(_AT_ONCE // pixels.size, 1)
    for first in range(0, lines.size, step):
        some = lines[first : first + step]
        blocks = _cut(image, some, pixels)
        means = blocks.mean(axis=1, keepdims=True)
        blocks = function(blocks - means, _cut(threshold, some, pixels).mean(axis=1)) + means
        _add(blocks, some, pixels, total, count)
    return np.divide(total, count, out=total)


@kernel
def _cut(image: Real, lines: np.ndarray, pixels: np.ndarray) -> Real:
    blocks = np.empty((lines.size * pixels.size, SIDE * SIDE), np.float32)
    columns = np.arange(pixels[0], pixels[-1] + SIDE) % image.shape[1]
    for a in range(lines.size):
        for i in range(SIDE):
            row = image[(lines[a] + i) % image.shape[0]][columns]
            for b in range(pixels.size):
                for j in range(SIDE):
                    blocks[a * pixels.size + b, i * SIDE + j] = row[b * _STRIDE + j]
    return blocks


@kernel
def _add(blocks: Real, lines: np.ndarray, pixels: np.ndarray, total: Real, count: Real) -> None:
    columns = np.arange(pixels[0], pixels[-1] + SIDE) % total.shape[1]
    covered = np.convolve((np.arange(columns.size - SIDE + 1) % _STRIDE == 0) * 1.0, np.ones(SIDE))
    for a in range(lines.size):
        for i in range(SIDE):
            row, line = np.zeros(columns.size, np.float32), (lines[a] + i) % total.shape[0]
            for b in range(pixels.size):
                for j in range(SIDE):
                    row[b * _STRIDE + j] += blocks[a * pixels.size + b, i * SIDE + j]
            for k in range(columns.size):
                total[line, columns[k]] += row[k]
                count[line, columns[k]] += covered[k]
