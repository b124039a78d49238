"""Patterns of lost pulses, and their plain linear prediction, with nothing from bigsar."""

import numpy as np

PATTERNS = ("a fifth", "half", "every tenth", "runs of 8", "one of 100")


def without_pulses(raw, pattern):
    echo, random = raw["echo"].values.copy(), np.random.default_rng(1)
    count = len(echo)
    lost = {
        "a fifth": lambda: random.permutation(count)[: round(count / 5)],
        "half": lambda: random.permutation(count)[: count // 2],
        "every tenth": lambda: np.arange(5, count, 10),
        "runs of 8": lambda: 16 * random.permutation(count // 16)[: count // 40, None] + np.arange(8),
        "one of 100": lambda: count // 2 + np.arange(-50, 50),
    }
    echo[lost[pattern]()] = np.nan
    return raw.assign(echo=(raw["echo"].dims, echo))


def predicted_linearly(gappy, reach=6):
    """Each lost pulse from those around it, by Wiener's weights for the echoes' measured correlation."""
    measured, echo = ~np.isnan(gappy["echo"].values[:, 0]), np.nan_to_num(gappy["echo"].values)
    count, lags = len(echo), range(2 * reach + 1)
    sums = np.array([np.vdot(echo[: count - k].astype(complex), echo[k:]) for k in lags])
    means = sums / np.maximum([np.sum(measured[: count - k] & measured[k:]) for k in lags], 1)
    correlation = np.concatenate([means, means[:0:-1].conj()])
    for line in np.flatnonzero(~measured):
        near = np.arange(max(line - reach, 0), min(line + reach + 1, count))
        if (near := near[measured[near]]).size:
            among = correlation[near - near[:, None]] + 1e-4 * means[0] * np.eye(near.size)
            echo[line] = np.linalg.solve(among, correlation[line - near]) @ echo[near]
    return gappy.assign(echo=(gappy["echo"].dims, echo))
