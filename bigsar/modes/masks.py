"""The variables `coverage` and `fully_focused`, which say how much of each pixel's echo was there."""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Box, Real
from bigsar.geometry.footprint import EchoGeometry
from bigsar.geometry.pulses import PulseTimes
from bigsar.measures.coverage import Tally, clear_long_losses, coverage

# With uneven pulses, a line of the lattice is lost if none lies nearer than this many lines.
_NEAR = 0.999


@dataclass(frozen=True)
class TileMasks:
    """Makes the masks of one tile, from the tally of the samples that it reads."""

    parts: list[tuple[EchoGeometry, Box]]  # the tile's samples, from its first lines to its last
    pulses: PulseTimes | None = None  # if they are uneven

    def coverage(self, tally: Tally) -> Real:
        tally = self._on_lattice(tally)
        return _joined(
            [coverage(tally, geometry.footprint(box.pixels), box.lines) for geometry, box in self.parts]
        )

    def fully_focused(self, tally: Tally) -> np.ndarray:
        tally, masks = self._on_lattice(tally), []
        for geometry, box in self.parts:
            masks.append(geometry.fully_focused(box))
            clear_long_losses(masks[-1], tally, geometry.footprint(box.pixels), box.lines)
        return _joined(masks)

    def clear_unseen(self, tally: Tally, image: np.ndarray, sparse: np.ndarray) -> None:
        """Zero what a prior wrote into pixels of which nothing was measured.

        Beyond the extent of the data nothing is filled, so there the image is left as `focus` has it.
        """
        if (unseen := self.coverage(tally) == 0).any():
            sparse[unseen] = 0
            image[unseen & (self.coverage(tally.without_gaps()) > 0)] = 0

    def _on_lattice(self, tally: Tally) -> Tally:
        """Give each line of the lattice the counts of the pulse that is nearest to it."""
        if not self.pulses or not tally.box.size:
            return tally
        times = self.pulses.lines
        lines = np.arange(np.ceil(times[0] - 0.5), np.floor(times[-1] + 0.5) + 1)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, lines)
        counts = tally.counts[nearest] * (np.abs(times[nearest] - lines) < _NEAR)[:, None]
        return Tally(Box(range(int(lines[0]), int(lines[-1]) + 1), tally.box.pixels), counts)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
