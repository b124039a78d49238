"""Cutting an image into tiles, each with the halo that its geometry needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bigsar.arrays import Box, Shape, grid
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry import Frame, Geometry
from bigsar.tiling.resources import Resources

# A solver couples a pixel to everything that shares its echoes, so its halo is wider than the
# matched filter's, by this share of the filter's support on each side.
_SOLVER_MARGIN = 0.25
# Automatic tiles are multiples of this, so that stored chunks of a good size divide them.
_GRAIN = (256, 512)
# A larger frame saves little halo, falls out of cache, and loses more work to a crash.
_LARGEST_FRAME = 72_000_000
# A task's fixed cost, in frame samples.
_TASK_COST = 500_000


@dataclass(frozen=True)
class Method:
    """What a tile's task needs."""

    arrays: float = 1  # complex64 frames held at once
    iterative: bool = False
    reach: int = 0  # of the prior, in pixels


@dataclass(frozen=True)
class Tile:
    keep: Box  # the image samples it yields
    read: Box  # the raw samples it reads: inside the data, and perhaps none
    frame: Frame

    @classmethod
    def of(cls, geometry: Geometry, keep: Box, method: Method) -> "Tile":
        support = geometry.support(keep)
        axes = []
        for kept, needed, length, looks in zip(
            (keep.lines, keep.pixels),
            (support.lines, support.pixels),
            geometry.shape,
            geometry.looks,
            strict=True,
        ):
            margin = (
                round(_SOLVER_MARGIN * (len(needed) - len(kept))) + looks * method.reach
                if method.iterative
                else 0
            )
            start = min(max(needed.start - margin, 0), length)
            read = range(start, max(min(needed.stop + margin, length), start))
            if method.iterative:  # Targets beyond each edge of the data need pixels of their own.
                least = max(needed.stop, read.stop) - min(needed.start, read.start)
            else:  # Both edges can share their zeros.
                least = max(needed.stop - read.start, read.stop - needed.start)
            axes.append((read, max(least, len(kept))))
        (lines, least_lines), (pixels, least_pixels) = axes
        echoes = Box(lines, pixels)
        return cls(keep, echoes, Frame.around(echoes, keep, (least_lines, least_pixels), geometry.looks))


@dataclass(frozen=True)
class Plan:
    geometry: Geometry
    method: Method
    tile_shape: Shape

    @cached_property
    def boxes(self) -> dict[Shape, Box]:
        return grid(self.geometry.image, self.tile_shape)

    @property
    def counts(self) -> Shape:
        lines, pixels = self.geometry.image.shape
        return math.ceil(lines / self.tile_shape[0]), math.ceil(pixels / self.tile_shape[1])

    def tiles(self) -> dict[Shape, Tile]:
        return {index: Tile.of(self.geometry, box, self.method) for index, box in self.boxes.items()}

    @cached_property
    def frame(self) -> Frame:
        """The largest frame, which is among the second and the last two tiles along each axis."""
        image = self.geometry.image
        lines, pixels = (
            {
                span[index * step : (index + 1) * step]
                for index in (min(1, count - 1), max(count - 2, 0), count - 1)
            }
            for span, step, count in zip(
                (image.lines, image.pixels), self.tile_shape, self.counts, strict=True
            )
        )
        frames = (Tile.of(self.geometry, Box(a, b), self.method).frame for a in lines for b in pixels)
        return max(frames, key=lambda frame: (frame.size, frame.shape))

    @property
    def memory(self) -> int:
        """Bytes of arrays that one task holds."""
        return int(8 * self.method.arrays * self.frame.size)


def make_plan(geometry: Geometry, method: Method, tile: Any, resources: Resources) -> Plan:
    """A plan with the given tile shape, or if that is None, the one that should finish first."""
    (lines, pixels), looks = geometry.image.shape, geometry.looks
    if tile is not None:
        tile = checked_tile(tile)
        shape = _fitted(tile[0], looks[0], lines), _fitted(tile[1], looks[1], pixels)
        plan = Plan(geometry, method, shape)
        if math.prod(plan.counts) > 1_000_000:
            raise BigsarError(f"tile {shape[0]} × {shape[1]} makes over a million tasks; choose a larger one")
        resources.require(plan.memory, f"a tile of {shape[0]} × {shape[1]}", "choose a smaller tile, or ")
        return plan

    plans = [
        Plan(geometry, method, (a, b))
        for a in _lengths(lines, _fitted(_GRAIN[0], looks[0], lines))
        for b in _lengths(pixels, _fitted(_GRAIN[1], looks[1], pixels))
    ]
    smallest = min(plans, key=lambda plan: plan.frame.size)
    resources.require(smallest.memory, "even the smallest tile, with its halo,", "")
    largest = max(_LARGEST_FRAME, 8 * smallest.frame.size)
    fitting = [p for p in plans if p.memory <= resources.task_memory and p.frame.size <= largest]
    return min(
        fitting or [smallest],
        key=lambda p: math.ceil(math.prod(p.counts) / resources.slots) * (p.frame.size + _TASK_COST),
    )


def checked_tile(tile: Any) -> Shape:
    if not hasattr(tile, "__len__") or len(tile) != 2:
        raise BigsarError(f"tile must be two numbers, lines and pixels, not {tile!r}")
    return whole_number("tile", tile[0], 1), whole_number("tile", tile[1], 1)


def _fitted(length: int, looks: int, total: int) -> int:
    """Tiles must start on the multilooked grid."""
    return min(math.ceil(length / looks) * looks, total)


def _lengths(total: int, grain: int) -> list[int]:
    """Tile lengths that split `total` evenly: into each small number of parts, then ever more."""
    parts = {*range(1, 9), *(round(8 * 1.25**k) for k in range(60))}
    lengths = {min(math.ceil(total / count / grain) * grain, total) for count in parts}
    return sorted((length for length in lengths if length <= 65536), reverse=True)
