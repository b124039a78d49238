"""Other radars' pulses and sweeps: what stands out, in time and frequency, from the pulses around it.

The radar's own echoes hardly change from one pulse to the next, and so set the background.
"""

from typing import NamedTuple

import numpy as np
import scipy

from bigsar.arrays import Complex, Real
from bigsar.measures.rfi import spectrogram
from bigsar.measures.rfi.own_echoes import Chirp

# This many pulses share a background, and it takes at least this many.
_PULSES, _FEWEST = 32, 8
# A cell is interference at this many times its background, which speckle reaches once in ten million. From
# there it spreads over the cells around it that hold this many times theirs.
_SURE, _LIKELY = 20.0, 3.0
# A sample is, at this many times the usual power.
_LOUD = 4.0
# Taking out cells leaves their skirts behind, and is filled less well than blanking. This weighs that.
_COST_OF_CELLS = 4.0
# No cell's background is below this share of the mean of its frame, nor below half of that share of the
# mean of the strongest pulses.
_FLOOR = 0.3
# An echo of the radar's own is as strong in all but one of this many pulses, before it or after.
_LASTING = 7
_WITHIN_A_LINE = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))


class Pulses(NamedTuple):
    """What is to be taken out of the lines that were hit."""

    lines: np.ndarray  # their indices
    cells: np.ndarray  # a mask of (line, frame, bin)
    samples: np.ndarray  # a mask of (line, pixel)


def find_pulses(lines: Complex, measured: np.ndarray, chirp: Chirp) -> Pulses:
    """Each line loses either cells or samples, whichever costs less. Missing samples must be zeros."""
    pixels, cells = lines.shape[1], spectrogram.analyse(lines)
    power = np.square(np.abs(cells))
    shares = spectrogram.measured_share(measured[:1] if measured.all() else measured)
    background = _background(power, np.broadcast_to(shares, power.shape[:2]))
    sure = power > _SURE * background
    hit = np.flatnonzero(sure.any(axis=(1, 2)) & (len(lines) >= _FEWEST))
    hit = hit[[not _is_own(k, sure[k], power, cells[k], pixels, chirp) for k in hit.tolist()]]
    if not hit.size:
        return Pulses(hit, sure[hit], measured[hit])
    ratio = power[hit] / background[hit]
    # A cell's neighbours count for a little, so that speckle neither breaks a ridge nor joins it.
    around = scipy.ndimage.uniform_filter(
        np.minimum(ratio, 3 * _LIKELY), (1, 3, 3), mode=("wrap", "nearest", "wrap")
    )
    likely = (np.minimum(ratio, 3 * _LIKELY) + around > 2 * _LIKELY) | sure[hit]
    chosen = scipy.ndimage.binary_propagation(sure[hit], _WITHIN_A_LINE, likely)
    samples, left = _loud_samples(lines[hit], background[hit], chosen)
    in_time = samples.sum(axis=1) + left < chosen.sum(axis=(1, 2)) / 2 * _COST_OF_CELLS
    return Pulses(hit, chosen & ~in_time[:, None, None], samples & in_time[:, None])


def _background(power: Real, shares: Real) -> Real:
    """The usual power of each cell, for lines that were measured in these shares of each frame."""
    background = np.empty_like(power)
    level = _line_levels(power, shares)
    for rows in np.array_split(np.arange(len(power)), max(len(power) // _PULSES, 1)):
        block = power[rows[0] : rows[-1] + 1] / level[rows, None, None]
        seen, tiny = np.maximum(shares[rows].sum(axis=0), 1e-3)[:, None], 1e-12 * block.max() + 1e-37
        # A mean that leaves out what lies far above it. It starts from the median of the strongest frames.
        usual = np.square(np.sqrt(np.sqrt(block)).sum(axis=0) / np.minimum(seen, len(rows))) ** 2 * 1.5
        for _ in range(3):
            usual = np.minimum(block, 2 * usual).sum(axis=0) / (seen * (1 - np.exp(-2))).astype(np.float32)
        usual = np.maximum(usual, _FLOOR * usual.mean(axis=1, keepdims=True)) + tiny
        background[rows] = usual * level[rows, None, None]
    np.maximum(background, _FLOOR / 2 * background[::8].mean(axis=(1, 2)).max(), out=background)
    background *= np.maximum(shares, 0.02)[:, :, None]
    return background


def _line_levels(power: Real, shares: Real) -> Real:
    """Each line's power against the others', as far as its neighbours share it: a step in gain is no RFI."""
    own = np.square(np.sqrt(np.sqrt(power[:, :, ::4])).sum(axis=(1, 2)) / shares.sum(axis=1)) ** 2
    shared = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(own, 5, "reflect"), 11), axis=1)
    level = np.minimum(own, shared)
    return np.maximum(level / (level.max() or 1), 1e-4).astype(np.float32)


def _is_own(line: int, sure: np.ndarray, power: Real, cells: Complex, pixels: int, chirp: Chirp) -> bool:
    """Whether what stands out is a target that comes into the beam, or leaves it."""
    near = power[max(line - _LASTING, 0) : line + _LASTING + 1][:, sure].sum(axis=1)
    weak, own = near < power[line][sure].sum() / 4, min(line, _LASTING)
    sides = weak[:own], weak[own + 1 :]
    if all(side.size for side in sides) and sides[0][-1] and sides[1][0]:
        return False
    # Compression leaves a tone as it is, and so too the last sliver of a pulse that is cut off.
    lasts = any(np.count_nonzero(side) <= side.size // _LASTING for side in sides if side.size)
    part = spectrogram.synthesise((cells * sure)[None], pixels)
    return (lasts and sure.any(axis=1).mean() < 0.5 and chirp.sharpening(part) > 0.5) or chirp.compresses(
        part
    )


def _loud_samples(lines: Complex, background: Real, chosen: np.ndarray) -> tuple[np.ndarray, Real]:
    """The loud samples in the frames of the `chosen` cells, and how many samples' worth they leave there."""
    pixels, frames = lines.shape[1], np.asarray(chosen.any(axis=2))
    nearest = (np.arange(pixels) + spectrogram.HOP // 2) // spectrogram.HOP
    # The two frames at each end are only partly filled.
    usual = background.sum(axis=2)[:, nearest.clip(1, frames.shape[1] - 3)] / spectrogram.HOP
    ratio = np.square(np.abs(lines)) / usual
    loud = (scipy.ndimage.uniform_filter1d(np.minimum(ratio, 3 * _LOUD), 7) > _LOUD) | (ratio > _SURE)
    loud &= frames[:, nearest]
    rest = np.square(np.abs(spectrogram.analyse(np.where(loud, 0, lines)))) / background
    return loud, np.maximum(rest - _LIKELY, 0).sum(axis=(1, 2), where=chosen) / 2
