"""Unitary FFTs in place."""

import numpy as np
import scipy.fft

from bigsar.arrays import Complex


def transform(data: Complex, axis: int, inverse: bool = False) -> None:
    function = scipy.fft.ifft if inverse else scipy.fft.fft
    result = function(data, axis=axis, norm="ortho", overwrite_x=True, workers=1)
    if not np.may_share_memory(result, data):
        data[...] = result
