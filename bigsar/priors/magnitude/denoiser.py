"""What a prior on real images must do, and how it is applied to an image of any size."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bigsar.arrays import Box, Real, Shape, grid
from bigsar.priors.speckle.model import Noise

# Images are filtered in blocks, which bounds the memory. Their own edges are mirrored this far
# at least, since a denoiser may wrap around.
_BLOCK, _MIRRORED = 688, 16
# Correlated speckle is stronger at low frequencies, where a scene mostly lies, by the root of its area. The
# threshold follows this power of the area instead, since at high ones it is weaker.
_AREA = 0.35


BUFFERS = 150_000_000
"""The most bytes that a denoiser needs for one block."""


class Denoiser(ABC):
    """The prox of a prior on real images, with a weight for each pixel. It may wrap around the edges."""

    reach: int
    weight: float  # the threshold that best removes noise, in units of the noise's rms
    doubt = 1.0  # how far the data may correct its despeckled image, scale by scale
    attrs: Mapping[str, Any] = {}  # its parameters, as a result records them

    @abstractmethod
    def __call__(self, image: Real, threshold: Real, origin: Shape) -> Real:
        """Return the denoised image. `origin` is the first pixel's index in the scene."""

    def despeckle(self, amplitude: Real, level: Real, noise: Noise, origin: Shape) -> Real:
        """Return amplitudes without their speckle. `level` is their local mean."""
        return self(amplitude, level * np.float32(self.weight * noise.spread * noise.area**_AREA), origin)


def in_pieces(
    function: Callable[[list[Real], Shape, float], Real],
    layers: list[Real],
    reach: int,
    origin: Shape = (0, 0),
    keep: Box | None = None,
) -> Real:
    """Apply `function` to images of one shape, block by block, and return the pixels in `keep`, or all.

    It takes a block of each, their origin, and the unit that they are in, which keeps squares in float32.
    """
    whole = Box.at((0, 0), layers[0].shape)
    keep = keep or whole
    result, even = np.zeros(keep.shape, np.float32), [-(-size // -(-size // _BLOCK)) for size in keep.shape]
    for box in grid(keep, tuple(even)).values():
        held = box.grown(reach) & whole.grown(max(_MIRRORED, reach // 2))
        inside = held & whole
        margins = [
            (part.start, size - part.stop)
            for part, size in zip(inside.within(held.origin), held.shape, strict=True)
        ]
        blocks = [np.pad(layer[inside.within()], margins, "symmetric") for layer in layers]
        unit = 2.0 ** int(np.frexp(np.abs(blocks[0]).max())[1])
        at = origin[0] + held.origin[0], origin[1] + held.origin[1]
        filtered = function([np.ascontiguousarray(block / unit) for block in blocks], at, unit)
        result[box.within(keep.origin)] = unit * filtered[box.within(held.origin)]
    return result
