import numpy as np
import pytest

from bigsar.kernels import gridding
from tests.metrics import error_db
from tests.radars import speckle


def test_plane_waves_against_direct_summation():
    random = np.random.default_rng(0)
    places, angles, wavenumbers = (
        random.uniform(-5, 5, (2, 70)),
        random.uniform(0, 0.2, 9),
        np.linspace(40, 48, 11),
    )
    directions = np.stack([np.sin(angles), np.cos(angles)])
    matrix = np.exp(1j * (directions.T @ places)[:, None] * wavenumbers[:, None])
    model, values, waves = (
        gridding.PlaneWaves(places, directions, wavenumbers),
        speckle((70,)),
        speckle((9, 11)),
    )
    assert error_db(model.forward(values), matrix @ values) < -48
    assert error_db(model.adjoint(waves), np.tensordot(waves, matrix.conj())) < -48


@pytest.mark.parametrize("place", [(0.99, 5), (5, 10), (14, 5), (-3, 5), (5, np.nan), (np.inf, 5)])
def test_a_patch_that_leaves_the_grid_is_refused(place):
    grid, places = (
        np.zeros((16, 24), np.float32),
        np.array([(1, 9.99), (13.99, 1), place], np.float32).T.copy(),
    )
    gridding._spread(places[:, :2].copy(), np.ones(2, np.complex64), gridding._TAPS, grid)
    assert grid[0, 22] and grid[15, 0]  # The last places that are allowed reach the corners.
    with pytest.raises(ValueError, match="inside the grid"):
        gridding._spread(places, np.ones(3, np.complex64), gridding._TAPS, grid)
    with pytest.raises(ValueError, match="inside the grid"):
        gridding._gather(places, gridding._TAPS, grid)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": np.zeros((16, 24))}, "float32 view"),
        ({"grid": np.zeros((16, 48), np.float32)[:, ::2]}, "adjacent"),
        ({"taps": gridding._TAPS[:100]}, "table"),
        ({"values": np.ones(3, np.complex64)}, "for each value"),
    ],
)
def test_arrays_of_another_layout_are_refused(change, message):
    arrays = {"places": np.full((2, 2), 5, np.float32), "values": np.ones(2, np.complex64)}
    arrays |= {"taps": gridding._TAPS, "grid": np.zeros((16, 24), np.float32)}
    with pytest.raises(ValueError, match=message):
        gridding._spread(*(arrays | change).values())
