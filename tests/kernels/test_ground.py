"""Heights between a DEM's posts."""

import numpy as np

from bigsar.kernels.ground import interpolate_heights, summarise_blocks


def cubic(rows, columns):
    return 100 + rows**3 / 7 - 2 * rows * columns + columns**3 / 11 + rows**2 * columns**2 / 90


def test_a_cubic_is_exact_and_what_is_not_known_is_nan():
    places = np.random.default_rng(0).uniform(-3, 23, (2, 40, 50)) + np.reshape([-5, 30], (2, 1, 1))
    posts, heights = cubic(*np.mgrid[-5:15, 30:50].astype(float)), np.empty((40, 50))
    interpolate_heights(posts, (-5, 30), (np.arange(20) < 12, np.ones(20, bool)), places, heights)
    known = (places[0] >= -3) & (places[0] < 6.5) & (places[1] >= 32) & (places[1] < 47)
    assert np.array_equal(np.isfinite(heights), known) and np.allclose(
        heights[known], cubic(*places)[known], rtol=1e-12
    )


def test_blocks_pass_over_voids():
    posts = np.random.default_rng(0).normal(size=(8, 12)).astype(np.float32)
    posts[:4, 4:8], posts[5, 1] = np.nan, np.nan
    lowest, highest, _, voids = summarise_blocks(posts, 4)
    assert np.isnan([lowest[0, 1], highest[0, 1]]).all() and voids.tolist() == [[0, 1, 0], [1 / 16, 0, 0]]
    assert (lowest[1, 0], highest[1, 0]) == (np.nanmin(posts[4:, :4]), np.nanmax(posts[4:, :4]))
