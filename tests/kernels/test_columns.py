import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigsar.kernels import columns
from tests.metrics import error_db
from tests.radars import speckle


@given(st.integers(1, 40), st.integers(1, 40), st.booleans())
def test_a_view_is_transposed_and_its_surroundings_are_untouched(lines, pixels, from_columns):
    source, target = speckle((lines + 2, pixels + 3)), speckle((pixels + 2, lines + 3), 1)
    expected = target.copy()
    expected[1:-1, 1:-2] = source[1:-1, 1:-2].T
    columns.copy_transposed(source[1:-1, 1:-2], target[1:-1, 1:-2], from_columns)
    np.testing.assert_array_equal(target, expected)


def test_tones_are_interpolated_within_their_band_and_places_outside_give_zero():
    frequencies = np.linspace(-0.5, 0.5, 9)[:, None] / columns.OVERSAMPLING
    rows = np.exp(2j * np.pi * frequencies * np.arange(200 + columns.SLACK)).astype(np.complex64)
    places = np.random.default_rng(0).uniform(8, 190, (9, 300))
    places[:, :4] = -1e12, 2, 199, np.nan
    columns.interpolate(rows, places, values := speckle(places.shape), False)
    assert error_db(values[:, 4:], np.exp(2j * np.pi * frequencies * places[:, 4:])) < -60
    assert not values[:, :4].any()


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="opposite shapes"):
        columns.copy_transposed(speckle((9, 12))[1:, 1:], speckle((9, 12))[1:, 1:], True)
    with pytest.raises(ValueError, match="one place for each value"):
        columns.interpolate(speckle((2, 60)), np.zeros((2, 5)), speckle((2, 6)), False)
