"""How the Doppler centroid drifts along the track, from the phase between neighbouring pulses."""

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from bigsar.arrays import Real

# A single target sweeps through the whole beam, which looks like a drift. So a drift must be seen over this
# many apertures, and be slower than this share of such a sweep.
_LEAST_APERTURES, _FASTEST = 4.0, 0.4
_HIGHEST_DEGREE = 6
# Standard errors by which a term must differ from zero, to show a drift and to be added to one.
_SIGNIFICANT, _WORTH_A_TERM = 4.0, 3.0
# Shares of the PRF: no term is known better than the first, and a drift below the second does no harm.
_LEAST_ERROR, _LEAST_DRIFT = 0.001, 0.03
_KNOTS_A_DEGREE = 8


def fit_drift(seconds: Real, products: np.ndarray, aperture: float) -> tuple[Real, Real] | None:
    """Knots in time, and the drift there in PRFs about its mean. None if the echoes show no drift.

    `products` are those of neighbouring pulses at these rising times, and a target's Doppler takes `aperture`
    seconds to sweep one PRF.
    """
    if not (total := np.abs(products).sum()):
        return None
    weights = np.abs(products) / total
    lit = weights > 0.02 * weights.mean()
    seconds, products, weights = seconds[lit], products[lit] / total, weights[lit]
    # Times within an aperture or two share their targets, and so their errors.
    shared = np.maximum(1 - np.abs(seconds[:, None] - seconds) / (2 * aperture), 0)
    if (count := 2 / (weights @ shared @ weights)) < _LEAST_APERTURES or np.ptp(
        seconds
    ) < _LEAST_APERTURES * aperture:
        return None
    middle, half = (seconds[0] + seconds[-1]) / 2, np.ptp(seconds) / 2
    rough = np.unwrap(np.angle(shared @ products)) / (2 * np.pi)

    fits = [
        _polynomial((seconds - middle) / half, products, rough, shared, count, degree)
        for degree in range(1, min(int(count / 2) - 1, _HIGHEST_DEGREE) + 1)
    ]
    # It takes strong evidence that there is a drift at all, and then less for each further term.
    spares = count - 2 - np.arange(len(fits))
    if not any(
        ratio > _SIGNIFICANT * (1 + (4 / spare) ** 2) for (_, ratio), spare in zip(fits, spares, strict=True)
    ):
        return None
    fitted = next(fitted for fitted, ratio in reversed(fits) if ratio > _WORTH_A_TERM)
    places = np.linspace(-1, 1, _KNOTS_A_DEGREE * (fitted.size - 2) + 2)
    drift, knots = chebval(places, fitted), middle + half * places
    if np.ptp(drift) < _LEAST_DRIFT or np.abs(np.diff(drift) / np.diff(knots)).max() * aperture > _FASTEST:
        return None
    return knots, drift - np.average(np.interp(seconds, knots, drift), weights=weights)


def _polynomial(
    places: Real, products: np.ndarray, rough: Real, shared: Real, count: float, degree: int
) -> tuple[Real, float]:
    """The Chebyshev series of the phase in turns, and its last term over that term's standard error.

    `rough` is a first guess of the phase. `shared` says how much two places share their errors, so that they
    are worth `count` independent ones.
    """
    design, weights = chebvander(places, degree), np.abs(products)
    influence = np.linalg.pinv(design.T * weights @ design) @ design.T
    fitted = influence @ (weights * rough)
    # The two halves of a target's sweep pull in opposite ways, which cancels in the products.
    for _ in range(40):
        left = products * np.exp(-2j * np.pi * design @ fitted)
        fitted += influence @ left.imag / (2 * np.pi)
    pulls = influence[-1] * left.imag / (2 * np.pi * max(left.real.sum(), 1e-3))
    error = np.sqrt(max(pulls @ shared @ pulls, 0) * count / (count - degree - 1))
    return fitted, abs(fitted[-1]) / max(error, _LEAST_ERROR)
