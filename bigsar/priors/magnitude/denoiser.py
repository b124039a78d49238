"""What a prior on real images must do, and how it is applied to an image of any size."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bigsar.arrays import Box, Real, Shape, grid

# Images are filtered in blocks, which bounds the memory. Their own edges are mirrored this far.
_BLOCK, _MIRRORED = (480, 480), 16


BUFFERS = 150_000_000
"""The most bytes that a denoiser needs for one block."""


class Denoiser(ABC):
    """The prox of a prior on real images, with a weight for each pixel. It may wrap around the edges."""

    reach: int
    weight: float  # the threshold that best removes noise, in units of the noise's rms
    attrs: Mapping[str, Any] = {}  # its parameters, as a result records them

    @abstractmethod
    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        """Return the denoised image. `origin` is the first pixel's index in the scene."""


def soft(values: Real, limit: Real) -> Real:
    """Apply the soft threshold to real values."""
    return values - np.clip(values, -limit, limit)


def in_pieces(function: Callable[[Real, Shape, float], Real], image: Real, reach: int, origin: Shape) -> Real:
    """Apply `function` block by block.

    It takes a block, its origin, and a unit that keeps squares in float32.
    """
    whole, result = Box.at((0, 0), image.shape), np.zeros(image.shape, np.float32)
    for box in grid(whole, _BLOCK).values():
        held = box.grown(reach) & whole.grown(_MIRRORED)
        inside = held & whole
        margins = [
            (part.start, size - part.stop)
            for part, size in zip(inside.within(held.origin), held.shape, strict=True)
        ]
        block = np.pad(image[inside.within()], margins, "symmetric")
        unit = 2.0 ** int(np.frexp(np.abs(block).max())[1])
        at = origin[0] + held.origin[0], origin[1] + held.origin[1]
        result[box.within()] = unit * function(block / unit, at, unit)[box.within(held.origin)]
    return result
