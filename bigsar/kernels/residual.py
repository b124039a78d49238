"""The difference between measured samples and their model."""

import numpy as np

from bigsar.arrays import Real
from bigsar.kernels.jit import kernel


@kernel
def subtract_from_measured(echo: Real, model: Real, gain: np.float32) -> None:
    """Replace `model` by gain · (echo − model), or by zero where `echo` is NaN. Both are float views."""
    for k in range(echo.size):
        difference = gain * (echo[k] - model[k])
        model[k] = np.float32(0) if np.isnan(echo[k]) else difference
