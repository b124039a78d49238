"""Filling in what was taken out of echoes with their interference: bands of the spectrum, and sweeps.

Such a gap lies in no one sample, so the solver's mask cannot hold it. Instead the echoes take the model's
values there between its steps, which is expectation maximisation for the same objective with those gaps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bigsar.arrays import Box, Complex, overlap
from bigsar.measures.rfi import flags
from bigsar.modes.protocol import TileModel
from bigsar.tiling.graph import SampleWindow

# Overshooting by this much reaches in six fillings what would else take a dozen.
_RELAXATION = 1.6
_LINES = 256


def around_segments(read: Box, pixels: int) -> Box:
    """Widen a window of echoes of this many pixels, so that it holds all the segments that it touches."""
    wider = range(read.pixels.start - flags.LONGEST_SEGMENT, read.pixels.stop + flags.LONGEST_SEGMENT)
    return Box(read.lines, overlap(wider, range(pixels))) if read.size else read


@dataclass(frozen=True)
class Excised:
    """The flags of a window of the source."""

    box: Box
    flags: np.ndarray
    segments: list[tuple[np.ndarray, range]]  # the lines and pixels of each, counted in the window

    @classmethod
    def of(cls, window: SampleWindow) -> Self | None:
        """None if nothing is to be filled but samples that are missing outright."""
        window.read_into(found := np.zeros(window.box.shape, np.uint8))
        return cls(window.box, found, segments) if (segments := flags.segments(found)) else None

    def smear(self, solution: Complex) -> float:
        """About the highest sidelobe that the gaps give the brightest target of a solution."""
        share = np.count_nonzero(self.flags[::8] & flags.BIN) / self.flags[::8].size
        return share * float(np.abs(solution.view(np.float32)).max())

    def fill(self, model: TileModel, solution: Complex, exactly: bool = False) -> None:
        """Give the echoes the values of Gx wherever interference was, `exactly` or a little beyond."""
        echo, read = model.problem.echo, model.read
        rows, columns = (range(part.start, part.stop) for part in read.within(self.box.origin))
        predicted = model.problem.predict(solution)
        for all_lines, pixels in self.segments:
            shared, all_lines = (
                overlap(pixels, columns),
                all_lines[(all_lines >= rows.start) & (all_lines < rows.stop)],
            )
            ours, theirs = (
                slice(shared.start - start, shared.stop - start) for start in (columns.start, pixels.start)
            )
            for first in range(0, all_lines.size if shared else 0, _LINES):
                lines = all_lines[first : first + _LINES]
                place = lines - rows.start, ours
                change = np.zeros((lines.size, len(pixels)), np.complex64)
                change[:, theirs] = predicted[place] - echo[place]
                change[np.isnan(change)] = 0
                echo[place] += (1 if exactly else _RELAXATION) * flags.taken_from(
                    change, self.flags[lines, pixels.start : pixels.stop]
                )[:, theirs]
