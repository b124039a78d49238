"""Imported by the fork server, so that every local worker starts with its libraries and kernels loaded."""

import distributed  # noqa: F401
import numpy as np

import bigsar.processing.reconstruction  # noqa: F401
from bigsar.operators.phase import rotate

# The first call of any kernel sets up numba's compiler, which takes longer than loading them all.
_gain = np.ones(1, np.float32)
rotate(np.zeros((1, 1), np.complex64), np.zeros((1, 5)), np.zeros(1), _gain, _gain, 1.0)
