"""A quick notch for tones, so that they do not mislead an estimate. Echoes get `removal` instead."""

import numpy as np
import scipy

from bigsar.arrays import Complex

_PULSES = 32
_GROUP = 32


def suppress(spectra: Complex) -> float:
    """Bring tones down to the level around them, in place. Returns the energy taken out.

    `spectra` has a row for each pulse, and zeros for a lost one.
    """
    removed = 0.0
    for first in range(0, len(spectra) if spectra.shape[1] >= 4 * _GROUP else 0, _PULSES):
        block = spectra[first : first + _PULSES]
        if not (count := np.count_nonzero(block.any(axis=1))):
            continue
        power = np.square(np.abs(block), dtype=np.float64).sum(axis=0)
        medians = np.median(np.pad(power, (0, -power.size % _GROUP), "wrap").reshape(-1, _GROUP), axis=1)
        # The highest nearby, or the band's edges would pass for tones.
        level = np.max([np.roll(medians, k) for k in (-1, 0, 1)], axis=0).repeat(_GROUP)[: power.size]
        peaks = power > (3 + 11 / count**0.5) * level
        tones = np.flatnonzero(
            scipy.ndimage.maximum_filter1d(peaks, _GROUP + 1, mode="wrap") & (power > level)
        )  # With skirts.
        block[:, tones] *= (level[tones] / power[tones]).astype(np.float32)
        removed += (power[tones] - level[tones]).sum()
    return float(removed)
