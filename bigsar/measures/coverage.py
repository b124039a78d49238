"""How much of each pixel's echo was measured, from a count of the samples that are not missing."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from bigsar.arrays import Box, Real, cells_touched
from bigsar.geometry.footprint import Footprint
from bigsar.kernels.jit import kernel

BLOCK = 8
"""Samples are counted in blocks of this many pixels, on one grid for the whole scene."""
# An echo is not whole if one run of lost pulses takes more than this share of it. A pulse is lost to it if as
# much lies in empty stretches of this many blocks.
_LONGEST_LOSS, _STRETCH = 0.25, 4


@dataclass(frozen=True)
class Tally:
    """How many samples were measured in each block of each line of a window."""

    box: Box
    counts: np.ndarray

    @classmethod
    def empty(cls, box: Box) -> Self:
        return cls(box, np.zeros((box.shape[0], len(cells_touched(box.pixels, BLOCK))), np.uint8))

    @property
    def edges(self) -> np.ndarray:
        """The pixel at which each block starts, and at which the last ends."""
        pixels = self.box.pixels
        return np.clip(
            (pixels.start // BLOCK + np.arange(self.counts.shape[1] + 1)) * BLOCK, pixels.start, pixels.stop
        )

    def add(self, other: "Tally") -> None:
        """Take in what another reading of some of the window found."""
        if not (shared := self.box & other.box).size:
            return
        blocks = Box(shared.lines, cells_touched(shared.pixels, BLOCK))
        ours, theirs = (
            each.counts[blocks.within((each.box.lines.start, each.box.pixels.start // BLOCK))]
            for each in (self, other)
        )
        np.maximum(ours, theirs, out=ours)

    def without_gaps(self) -> "Tally":
        return Tally(self.box, np.broadcast_to(np.diff(self.edges).astype(np.uint8), self.counts.shape))

    def whole_lines(self) -> np.ndarray | None:
        """Which lines were measured, if each was so wholly or not at all."""
        totals = self.counts.sum(axis=1, dtype=np.int32)
        return totals > 0 if ((totals == 0) | (totals == self.box.shape[1])).all() else None


def coverage(tally: Tally, footprint: Footprint, lines: range) -> Real:
    """The share of each footprint that was measured, as (line, pixel). Beyond the window nothing was."""
    shape = len(lines), footprint.first.size
    if not tally.box.size:
        return np.zeros(shape, np.float32)
    edges, whole, (near, far) = tally.edges, tally.whole_lines(), _samples(footprint)
    if whole is not None and (footprint.slope == 1).all():
        inside = np.diff(np.clip([near, far], edges[0], edges[-1]), axis=0)[0] / (far - near)
        return _by_lines(whole, footprint, np.array(lines) - tally.box.lines.start, inside.astype(np.float32))
    shares = np.empty(shape, np.float32)
    table = np.zeros((tally.counts.shape[0] + 1, edges.size + 1), np.int32)
    np.cumsum(tally.counts, axis=1, out=table[1:, 1:-1])
    np.cumsum(table, axis=0, out=table)
    places = np.interp([near, far], edges, np.arange(edges.size))
    columns = places.astype(np.int32)
    _by_blocks(
        shares,
        np.array(lines, np.float64),
        tally.box.lines.start,
        table,
        *footprint[:3],
        columns,
        places - columns,
        far - near,
    )
    return shares


def _samples(footprint: Footprint) -> tuple[Real, Real]:
    """The first sample of each echo, and that after its last."""
    near = np.ceil(footprint.centre - footprint.pulse / 2)
    return near, np.maximum(np.ceil(footprint.centre + footprint.pulse / 2), near + 1)


def _by_lines(measured: np.ndarray, footprint: Footprint, lines: np.ndarray, inside: Real) -> Real:
    """Where only whole lines are missing. `inside` is the share of each pixel's pulse in the data."""
    ends = np.stack([np.ceil(footprint.first), np.floor(footprint.last) + 1]).astype(int)
    # Neighbouring pixels mostly have the same aperture, and so the same share of it.
    starts = np.flatnonzero(np.diff(ends, prepend=ends[:, :1] - 1).any(axis=0))
    first, stop = ends[:, starts]
    table = np.cumsum(np.append(0, measured), dtype=np.float32)
    before, after = (table.take(lines[:, None] + end, mode="clip") for end in (first, stop))
    after -= before
    after /= np.maximum(stop - first, 1).astype(np.float32)
    shares = after.repeat(np.diff(starts, append=inside.size), axis=1)
    for start, end in (
        np.flatnonzero(np.diff(inside < 1, prepend=False, append=False)).reshape(-1, 2).tolist()
    ):
        shares[:, start:end] *= inside[start:end]
    return shares


@kernel
def _by_blocks(
    shares: Real,
    lines: Real,
    origin: int,
    table: np.ndarray,
    first: Real,
    last: Real,
    slope: Real,
    columns: np.ndarray,
    fractions: Real,
    widths: Real,
) -> None:
    """`table` counts the measured samples before each line and block. In a block they count as even."""
    for i in range(lines.size):
        for j in range(first.size):
            start = int(np.ceil(first[j] + slope[j] * lines[i]))
            stop = int(np.floor(last[j] + slope[j] * lines[i])) + 1
            top, bottom = (
                min(max(start - origin, 0), len(table) - 1),
                min(max(stop - origin, 0), len(table) - 1),
            )
            near, far = columns[0, j], columns[1, j]
            before, within = table[bottom, near] - table[top, near], table[bottom, far] - table[top, far]
            count = (
                within - before + fractions[1, j] * (table[bottom, far + 1] - table[top, far + 1] - within)
            )
            count -= fractions[0, j] * (table[bottom, near + 1] - table[top, near + 1] - before)
            shares[i, j] = max(count, 0) / (widths[j] * max(stop - start, 1))


def clear_long_losses(mask: np.ndarray, tally: Tally, footprint: Footprint, lines: range) -> None:
    """Make a mask of (line, pixel) false where one run of lost pulses takes much of the aperture."""
    if not tally.box.size:
        return
    least = _LONGEST_LOSS * (footprint.last - footprint.first)
    for pixels, lost in _lost_pulses(tally, footprint, float(least.min())):
        for start, stop in np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).tolist():
            if stop - start <= least[pixels].min():
                continue
            begin, end = np.add([start, stop], tally.box.lines.start - 0.5)
            first, last, slope, share = (each[pixels] for each in (*footprint[:3], least))
            low, high = (
                (begin + share - last) / slope,
                np.where(stop - start > share, (end - share - first) / slope, -np.inf),
            )
            rows = slice(*np.searchsorted(lines, [low.min(), high.max()]))
            at = np.array(lines[rows])[:, None]
            mask[rows, pixels] &= (at <= low) | (at >= high)


def _lost_pulses(tally: Tally, footprint: Footprint, shortest: float) -> list[tuple[slice, np.ndarray]]:
    """Runs of the image's pixels, each with a mask of the lines that are lost to it."""
    if (whole := tally.whole_lines()) is not None:
        return [(slice(None), ~whole)]
    skipped = -(tally.box.pixels.start // BLOCK) % _STRETCH
    starts = np.unique(np.append(0, np.arange(skipped, tally.counts.shape[1], _STRETCH)))
    empty = np.add.reduceat(tally.counts, starts, axis=1) == 0
    table, edges = np.pad(np.cumsum(empty, axis=1), ((0, 0), (1, 0))), tally.edges[starts]
    near, far = _samples(footprint)
    spans = np.stack([np.maximum(np.searchsorted(edges, near, "right") - 1, 0), np.searchsorted(edges, far)])
    cuts = [0, *(np.flatnonzero(np.diff(spans).any(axis=0)) + 1).tolist(), near.size]
    found = []
    for start, stop in pairwise(cuts):
        first, last = spans[:, start]
        lost = table[:, last] - table[:, first] > _LONGEST_LOSS * (last - first)
        if np.count_nonzero(lost) > shortest:
            found.append((slice(start, stop), lost))
    return found
