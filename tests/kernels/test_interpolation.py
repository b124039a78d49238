import numpy as np
import pytest

from bigsar.kernels.interpolation import resample, resample_transposed


@pytest.mark.parametrize("cycles", [0, 13, -70, 92])
def test_tones_up_to_the_band_edge_are_resampled(cycles):
    start, step = np.array([0.0, -37.3, 412.77]), np.array([1.0, 1.0004, 1.06])
    rows = np.tile(np.exp(2j * np.pi * cycles * np.arange(200) / 200), (3, 1)).astype(np.complex64)
    resample(rows, start, step)
    places = start[:, None] + step[:, None] * np.arange(200)
    np.testing.assert_allclose(rows, np.exp(2j * np.pi * cycles * places / 200), atol=0.025)


@pytest.mark.parametrize("length", [5, 33, 100])
def test_the_adjoint_is_the_dense_transpose(length):
    forward, backward = np.eye(length, dtype=np.complex64), np.eye(length, dtype=np.complex64)
    resample(forward, np.full(length, -3.21), np.full(length, 1.03))
    resample_transposed(backward, np.full(length, -3.21), np.full(length, 1.03))
    np.testing.assert_allclose(backward, forward.T, atol=1e-6)


@pytest.mark.parametrize("function", [resample, resample_transposed])
@pytest.mark.parametrize(
    ("rows", "start", "step", "message"),
    [
        (np.ones((2, 80), "c8")[:, ::2], [0.0, 0], [1.0, 1], "adjacent"),
        (np.ones((2, 40), "c16"), [0.0, 0], [1.0, 1], "complex64"),
        (np.ones((2, 40), "c8"), [0.0], [1.0, 1], "for each row"),
        (np.ones((2, 40), "c8"), [0, np.nan], [1.0, 1], "finite"),
        *((np.ones((2, 40), "c8"), [0.0, 0], [1, bad], "positive") for bad in (-1.0, np.nan, 1e6)),
    ],
)
def test_arrays_that_would_be_overrun_are_refused_untouched(function, rows, start, step, message):
    with pytest.raises(ValueError, match=message):
        function(rows, np.array(start), np.array(step))
    assert (rows == 1).all()
