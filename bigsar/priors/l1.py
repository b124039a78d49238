"""The l1 norm, which favours a few bright pixels."""

import numpy as np

from bigsar.arrays import Complex
from bigsar.jit import kernel


class L1:
    """R(x) = Σ|x|. Its prox is the soft threshold: Xu et al. (2019), eq. 10, whose λ is twice ours."""

    reach = 0

    def prox(self, image: Complex, threshold: float) -> Complex:
        if threshold > 0:
            _soft_threshold(image.reshape(-1), np.float32(1 / threshold))
        return image


@kernel
def _soft_threshold(values: Complex, reciprocal: np.float32) -> None:
    one, zero = np.float32(1), np.float32(0)
    for k in range(values.size):
        value = values[k]
        # Squaring in units of the threshold keeps float32 in range whatever the data's scale.
        real, imag = value.real * reciprocal, value.imag * reciprocal
        kept = max(one - one / np.sqrt(real * real + imag * imag), zero)
        values[k] = complex(value.real * kept, value.imag * kept)
