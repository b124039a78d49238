import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array

from bigsar.kernels.pulse_sampling import PulseSampling
from tests.radars import speckle


def banded(pulses, lines, seed):
    """Pulses that crowd together or leave holes. Some lie on a line, and take no other."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.choice([0.1, 1, 40], pulses, p=[0.4, 0.58, 0.02])) - 5
    reach = np.where(random.random(pulses) < 0.3, 0.5, 12)
    near = abs(times[:, None] - np.arange(lines)) < reach[:, None]
    return near * random.standard_normal(near.shape) / 5


@given(st.integers(0, 200), st.integers(1, 200), st.integers(8, 1100))
def test_each_pass_is_that_of_a_dense_matrix(pulses, lines, pixels):
    matrix, frame, measured = (
        banded(pulses, lines, pixels),
        speckle((lines, pixels)),
        speckle((pulses, pixels), 1),
    )
    sampling = PulseSampling(coo_array(matrix))
    sampling.sample(frame, out := measured.copy())
    np.testing.assert_allclose(out, matrix @ frame, atol=1e-4)
    sampling.spread(measured, out := frame.copy())
    np.testing.assert_allclose(out, matrix.T @ measured, atol=1e-4)

    measured[abs(measured) < 0.3] = complex(np.nan, np.nan)
    phases = np.exp(1j * np.arange(lines)[:, None] ** 2)

    def turn(rows, first, sign):
        rows *= phases[first : first + len(rows)] ** sign

    want = 0.7 * (matrix.T @ np.nan_to_num(measured - matrix @ (frame * phases))) / phases
    sampling.replace_by_misfit(frame, measured, 0.7, turn)
    np.testing.assert_allclose(frame, want, atol=2e-4)


def test_weights_for_another_frame_are_refused():
    with pytest.raises(ValueError, match="other numbers"):
        PulseSampling(coo_array(np.eye(5))).sample(speckle((4, 8)), speckle((5, 8)))
