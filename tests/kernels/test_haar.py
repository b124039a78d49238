import numpy as np

from bigsar.kernels.haar import ORTHONORMAL, haar_rows
from tests.radars import speckle


def test_the_orthonormal_step_is_haars_matrix_and_its_own_inverse():
    rows = speckle((5, 3))
    matrix = np.eye(5)
    matrix[:4, :4] = np.kron(np.eye(2), [[1, 1], [1, -1]]) / 2**0.5
    haar_rows(stepped := rows.copy(), ORTHONORMAL)
    np.testing.assert_allclose(stepped, matrix @ rows, atol=1e-6)
    haar_rows(stepped, ORTHONORMAL)
    np.testing.assert_allclose(stepped, rows, atol=1e-6)
