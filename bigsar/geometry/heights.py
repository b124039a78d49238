"""The ground's height under an image, on a coarse grid of its lines and pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bigsar.arrays import Box, Real, Shape


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """Metres above the ellipsoid at every `step` lines and pixels from `origin`.

    Heights are bilinear between those nodes, and constant beyond them.
    """

    origin: Shape
    step: Shape
    halves: np.ndarray  # int16 half metres, since a task graph holds them all

    @classmethod
    def of(cls, origin: Shape, step: Shape, metres: Real) -> Self:
        return cls(origin, step, np.rint(2 * metres).astype(np.int16))

    @property
    def values(self) -> Real:
        return self.halves * np.float32(0.5)

    @property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The line of each row, and the pixel of each column."""
        lines, pixels = (
            first + step * np.arange(count)
            for first, step, count in zip(self.origin, self.step, self.halves.shape, strict=True)
        )
        return lines, pixels

    def at(self, lines: ArrayLike, pixels: ArrayLike) -> Real:
        """The heights on the grid of these lines and pixels."""
        rows, columns = (
            np.subtract(at, first) / step
            for at, first, step in zip((lines, pixels), self.origin, self.step, strict=True)
        )
        return bilinear(self.values, rows, columns)

    def around(self, box: Box) -> Self:
        """The nodes that give the heights in a box."""
        spans = []
        for span, first, step, count in zip(
            (box.lines, box.pixels), self.origin, self.step, self.halves.shape, strict=True
        ):
            start = min(max((span.start - first) // step, 0), count - 1)
            spans.append(slice(start, max((span.stop - first) // step + 2, start + 1)))
        origin = (
            first + step * span.start for first, step, span in zip(self.origin, self.step, spans, strict=True)
        )
        return type(self)((next(origin), next(origin)), self.step, self.halves[*spans])


def bilinear(values: Real, rows: Real, columns: Real) -> Real:
    """Interpolate a matrix on a grid of fractional indices. Beyond its edges it is constant."""
    for places in (rows, columns):
        places = np.clip(places, 0, len(values) - 1)
        below = places.astype(int)
        above = np.minimum(below + 1, len(values) - 1)
        values = (values[below] + (places - below)[:, None] * (values[above] - values[below])).T
    return values
