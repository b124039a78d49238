"""The Doppler bands of azimuth ambiguities, each with its share of the beam: Xu et al. (2019), eq. 24."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Real
from bigsar.bands import Band

# An ambiguity's amplitude counts this many times. Group shrinkage weighs sources by amplitude rather than
# power, so at 1 it leaves much of a ghost in; at 3 it starts to take a weak target for the ghost beneath it.
_EMPHASIS = 2.0
# The pattern is averaged over beams this many times as wide, so that it has no null to misplace.
_WIDTHS = np.array([0.87, 0.96, 1.04, 1.13])
TAPER = 1.15
"""The middle one of those over a uniform aperture's. Real antennas are tapered, and so never narrower."""
# Ghosts are strongest at the band's edges, so the bands roll off over only this share of their width.
_ROLL_OFF = 0.01


@dataclass(frozen=True)
class _Share(Band):
    """The shares of all bands have a total power of one, which keeps ‖G‖ ≤ 1 and solvers quick."""

    centres: tuple[float, ...] = field(kw_only=True)
    null: float = field(kw_only=True)

    def gain(self, offset: ArrayLike) -> Real:
        total = sum(self._power(offset, centre) for centre in self.centres)
        return super().gain(offset) * np.sqrt(self._power(offset, self.centre) / total)

    def _power(self, offset: ArrayLike, centre: float) -> Real:
        pattern = np.sinc((np.asarray(offset)[..., None] + centre) / (self.null * _WIDTHS)) ** 4
        return pattern.mean(axis=-1) * (_EMPHASIS**2 if centre else 1)


def shared_bands(band: Band, count: int, rate: float, null: float) -> list[Band]:
    """`band`, and then `count` copies on each side, `rate` Hz apart, in a sinc² beam with this first null."""
    centres = tuple(order * rate for order in sorted(range(-count, count + 1), key=abs))
    flat = max(band.flat, band.edge * (1 - 2 * _ROLL_OFF))
    return [_Share(band.signal, flat, band.edge, centre=at, centres=centres, null=null) for at in centres]
