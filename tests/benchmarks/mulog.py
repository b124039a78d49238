"""The peer of `nonlocal`: BM3D in the log-domain splitting of Deledalle, Denis, Tabti and Tupin (MuLoG).

The bm3d package may not be used commercially, so only benchmarks install it.
"""

import numpy as np
from scipy.special import digamma, polygamma

ROUNDS = 6


def mulog(image):
    """Despeckle one look on one thread. Returns both of the splitting's variables, as amplitudes."""
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    power = np.abs(image).astype(float) ** 2
    observed = np.log(np.maximum(power, 1e-9 * power.mean()))
    penalty, fitted = 3 / polygamma(1, 1), observed - digamma(1)
    # The package's settings are for pictures between 0 and 1.
    low, high = np.quantile(fitted, [0.003, 0.997])
    span, multiplier = high - low, np.zeros_like(fitted)
    for _ in range(ROUNDS):
        smooth = low + span * bm3d.bm3d((fitted - multiplier - low) / span, penalty**-0.5 / span, profile)
        multiplier += smooth - fitted
        for _ in range(10):
            ratio = np.exp(observed - fitted)
            fitted -= (penalty * (fitted - smooth - multiplier) + 1 - ratio) / (penalty + ratio)
    return np.exp(fitted / 2), np.exp(smooth / 2)
