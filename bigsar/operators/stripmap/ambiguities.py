"""The Doppler bands of azimuth ambiguities, each with its share of the beam: Xu et al. (2019), eq. 24."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.geometry.bands import Band

# Group shrinkage weighs sources by amplitude rather than power, and would leave weak ghosts in. Their bands
# are raised to this times the square root of their true power. Much more takes weak targets for ghosts.
_EMPHASIS = 0.55
# The pattern is averaged over beams this many times as wide, so that it has no null to misplace.
_WIDTHS = np.array([0.87, 0.96, 1.04, 1.13])
TAPER = 1.15
"""The middle one of those over a uniform aperture's. Real antennas are tapered, and so never narrower."""
# Ghosts are strongest at the band's edges, so the bands roll off over only this share of their width.
_ROLL_OFF = 0.01


@dataclass(frozen=True)
class _Share(Band):
    """The shares of all bands have a total power of one, which keeps ‖G‖ ≤ 1 and solvers quick."""

    weights: tuple[tuple[float, float], ...] = field(kw_only=True)  # every band's centre, and its emphasis
    null: float = field(kw_only=True)

    def gain(self, offset: ArrayLike) -> Real:
        powers = {at: weight * _pattern(np.add(offset, at) / self.null) for at, weight in self.weights}
        return super().gain(offset) * np.sqrt(powers[self.centre] / sum(powers.values()))


def _pattern(nulls: Real) -> Real:
    """The two-way power, this many first nulls from the centroid."""
    return np.mean(np.sinc(nulls[..., None] / _WIDTHS) ** 4, axis=-1)


def shared_bands(band: Band, count: int, rate: float, null: float) -> list[Band]:
    """`band`, and then `count` copies on each side, `rate` Hz apart, in a sinc² beam with this first null."""
    offsets = np.linspace(-band.signal, band.signal, 65)
    orders = sorted(range(-count, count + 1), key=abs)
    powers = np.array([_pattern((offsets + order * rate) / null).sum() for order in orders])
    emphases = np.maximum(_EMPHASIS * np.sqrt(powers[0] / powers), 1)
    weights = tuple((order * rate, float(weight)) for order, weight in zip(orders, emphases, strict=True))
    flat = max(band.flat, band.edge * (1 - 2 * _ROLL_OFF))
    return [_Share(band.signal, flat, band.edge, centre=at, weights=weights, null=null) for at, _ in weights]
