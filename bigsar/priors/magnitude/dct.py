"""The l1 norm of the cosine transform of 8 × 8 blocks, averaged over every second place of the block."""

import numpy as np
import scipy.fft

from bigsar.arrays import Real, Shape
from bigsar.kernels.proximal import soft
from bigsar.priors.magnitude.denoiser import Denoiser
from bigsar.priors.magnitude.overlapping_blocks import SIDE, by_blocks

_LINE = scipy.fft.dct(np.eye(SIDE), axis=0, norm="ortho")
BASIS = np.kron(_LINE, _LINE)[1:].astype(np.float32)
"""The cosines of a block, as rows, without the constant one."""


class Dct(Denoiser):
    reach = SIDE
    weight = 1.85
    doubt = 0.5

    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        return by_blocks(
            lambda blocks, limits: soft(blocks @ BASIS.T, limits[:, None]) @ BASIS, image, threshold, origin
        )
