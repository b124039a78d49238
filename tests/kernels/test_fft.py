import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigsar.kernels.fft import fft_in_place
from tests.metrics import error_db
from tests.radars import speckle

lengths = st.one_of(st.integers(1, 50), st.sampled_from([64, 81, 125, 320, 360, 486, 750, 1001, 1024]))


@given(
    lengths,
    st.integers(1, 70),
    st.sampled_from([0, 1]),
    st.booleans(),
    st.integers(0, 9),
    st.sampled_from([1, 2, -1]),
)
def test_any_view_matches_numpy_and_its_surroundings_are_untouched(
    length, count, axis, inverse, border, step
):
    lines, pixels = (length, count) if axis == 0 else (count, length)
    whole = speckle((lines + 2 * border, abs(step) * pixels + 2 * border))
    expected = whole.astype(np.complex128)

    def view(array):
        return array[border : border + lines, border : border + abs(step) * pixels][:, ::step]

    view(expected)[...] = (np.fft.ifft if inverse else np.fft.fft)(view(expected), axis=axis, norm="ortho")
    fft_in_place(view(whole), axis, inverse)
    np.testing.assert_allclose(whole, expected, atol=3e-6)


@pytest.mark.parametrize("length", [4096, 6561, 10368, 15625, 24000, 28 * 900, 33 * 900, 13 * 640])
@pytest.mark.parametrize("axis", [0, 1])
def test_long_transforms_are_accurate_to_float32(length, axis):
    data = np.ascontiguousarray(np.moveaxis(speckle((length, 43)), 0, axis))
    expected = np.fft.fft(data.astype(np.complex128), axis=axis, norm="ortho")
    fft_in_place(data, axis)
    assert error_db(data, expected) < -130
