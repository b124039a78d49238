import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from bigsar.kernels.varying_filter import BLOCK, filter_columns
from tests.radars import speckle


@given(st.integers(1, 70), st.integers(0, 30), st.integers(1, 150), st.integers(1, 35), st.booleans())
def test_the_filter_and_its_transpose_are_those_of_a_plain_sum(blocks, more, pixels, count, transposed):
    random, lines = np.random.default_rng(count), BLOCK * blocks + more
    table = np.pad(speckle((12, count)), ((0, 0), (0, -count % 8)))
    # Places on a grid of quarters, and values that are whole between them, leave no doubt in the rounding.
    nodes = 16 * random.integers(-1, 2, (4, 5)).astype(np.float32)
    rows, columns = (
        random.integers(0, 4 * n - 4, size) / 4 for n, size in zip(nodes.shape, (blocks, pixels), strict=True)
    )
    limits = np.stack([random.integers(3, 8, pixels), np.full(pixels, 1), np.full(pixels, 10)])
    levels = np.rint(map_coordinates(nodes, np.meshgrid(rows, columns, indexing="ij"), order=1)).astype(int)
    taps = np.repeat(table[np.clip(levels + limits[0], 1, 10)], BLOCK, axis=0)

    frame = speckle((lines, pixels + 3), 1)
    source = np.pad(frame[:, 2:-1], ((0, count), (0, 0)))
    wanted, filtered = source.copy(), BLOCK * blocks
    wanted[:filtered] = 0
    for k in range(count):
        read, written = (slice(k, k + filtered), slice(filtered))[:: -1 if transposed else 1]
        wanted[written] += taps[..., k] * source[read]
    beside = frame[:, [0, 1, -1]]
    filter_columns(frame[:, 2:-1], table, count, nodes, rows, columns, limits, transposed)
    np.testing.assert_allclose(frame[:, 2:-1], wanted[:lines], atol=1e-4)
    np.testing.assert_array_equal(frame[:, [0, 1, -1]], beside)
