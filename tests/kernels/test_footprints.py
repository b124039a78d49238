"""Sums over the footprints of cells, against counting points inside them."""

import numpy as np
import pytest
from matplotlib.path import Path

from bigsar.kernels.footprints import add_footprints, running_power
from tests.radars import speckle


def totals_of(samples, lines, pixels, parts=1):
    sums = np.empty((len(samples), 2 * samples.shape[1] + 2))
    assert running_power(samples, 0, sums)
    totals = np.zeros((3, *((length - 1) // parts for length in lines.shape)))
    add_footprints(sums, lines, pixels, (0.0, 0.0, 1.0, 1.0), parts, totals)
    return totals


@pytest.mark.parametrize(("turn", "jitter"), [(0, 0), (1e-7, 0), (0.3, 0.2), (2.0, 0.2), (0.3, 1.5)])
def test_each_cell_has_its_share_of_each_sample(turn, jitter):
    """With much jitter, cells are twisted, and count as their two triangles."""
    samples, random = speckle((20, 22)), np.random.default_rng(1)
    corners = (np.arange(4)[:, None] - 1.5) * 2.6 + 1j * (np.arange(5) - 2) * 1.7
    corners = 10 + 11j + corners * np.exp(1j * turn) + jitter * (random.normal(size=(4, 5, 2)) @ [1, 1j])
    integral, covered, whole = totals_of(samples, corners.real.copy(), corners.imag.copy())
    points = np.stack(np.meshgrid(*(np.arange(0.01, length, 0.02) for length in (20, 22))), axis=-1).reshape(
        -1, 2
    )
    power = np.abs(samples[*points.astype(int).T]) ** 2
    for i, j in np.ndindex(3, 4):
        triangles = (
            corners[[i, *third[:1], i + 1], [j, third[1], j + 1]] for third in ((i, j + 1), (i + 1, j))
        )
        inside = [
            Path(np.stack([each.real, each.imag], axis=1)).contains_points(points) for each in triangles
        ]
        assert integral[i, j] == pytest.approx(
            sum(power[each].sum() for each in inside) * 0.02**2, rel=0.01, abs=0.02
        )
        assert (
            covered[i, j] == pytest.approx(whole[i, j]) == pytest.approx(np.sum(inside) * 0.02**2, abs=0.05)
        )


def test_a_mesh_over_the_whole_image_shares_all_of_it_out():
    samples = speckle((30, 40))
    samples[11, 17] = 1e4
    rows, columns = np.indices((25, 37)) * 2.3
    lines, pixels = rows + 0.2 * columns - 20, columns - 0.2 * rows - 12
    integral, covered, whole = totals_of(samples, lines, pixels, parts=2)
    assert integral.sum() == pytest.approx(np.square(np.abs(samples), dtype=float).sum(), rel=1e-6)
    assert covered.sum() == pytest.approx(30 * 40) and np.allclose(whole, 4.6**2 * 1.04)

    # Rounding does not spread the bright sample along its line, nor fill a stretch of zeros.
    samples[:, 25:] = 0
    assert not totals_of(samples, lines, pixels)[0][pixels[1:, :-1] > 25].any()
