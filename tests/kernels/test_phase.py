import numpy as np

from bigsar.kernels.phase import rotate


def test_phases_of_millions_of_turns_keep_their_precision():
    random = np.random.default_rng(0)
    terms, x = random.uniform(-1e6, 1e6, (5, 5)), random.uniform(-1, 1, 1001)
    rows = np.ones((5, 1001), np.complex64)
    rotate(rows, terms, x, np.full(5, 2, np.float32), np.full(1001, 0.25, np.float32), -1.0)
    expected = 0.5 * np.exp(-2j * np.pi * np.polynomial.polynomial.polyval(x, terms.T))
    np.testing.assert_allclose(rows, expected, atol=1e-6)
