"""Cutting the bursts into blocks of ranges that suit the workers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bigsar.arrays import Box, Shape, split_range
from bigsar.geometry.tops import Burst, BurstFrame
from bigsar.tiling.plan import TileBudget
from bigsar.tiling.planner import LARGEST_FRAME, TASK_COST, checked_tile, none_fits, too_big
from bigsar.tiling.resources import Resources

_NARROWEST = 512
# Decoding a sample costs about this share of focusing one, and a packet is decoded whole for every block.
_DECODING = 0.3
# The bytes of the chunks on their way to a store, and of the operator's own buffers.
_BUFFERS = 60_000_000


@dataclass(frozen=True)
class BurstPlan:
    """The image cut into rows at the joins, and into columns of one width."""

    rows: tuple[tuple[Burst, range], ...]  # each burst, and the lines that it yields
    budget: TileBudget
    width: int

    @property
    def columns(self) -> list[range]:
        return split_range(self.rows[0][0].grid.image.pixels, self.width)

    @property
    def tile_shape(self) -> Shape:
        return max(len(lines) for _, lines in self.rows), self.width

    @property
    def count(self) -> int:
        return len(self.rows) * len(self.columns)

    def frame_of(self, burst: Burst, keep: Box) -> BurstFrame:
        return burst.frame(keep, self.budget.reach if self.budget.iterative else None)

    @cached_property
    def frame(self) -> BurstFrame:
        """The largest of the tiles' frames."""
        largest = max(self.rows, key=lambda row: len(row[1])), max(self.rows, key=lambda row: row[0].duration)
        frames = (
            self.frame_of(burst, Box(lines, pixels))
            for burst, lines in largest
            for pixels in self.columns[:3]
        )
        return max(frames, key=lambda frame: frame.image.size)

    def peak(self, threads: int) -> int:
        """The most bytes that a worker with this many threads holds."""
        tile = int(
            8
            * (self.budget.arrays * self.frame.image.size + self.budget.refined * math.prod(self.tile_shape))
        )
        return self.budget.peak([tile] * min(threads, self.count), threads, self.budget.buffers + _BUFFERS)

    def duration(self, slots: int) -> float:
        decoded = _DECODING * max(burst.raw.size for burst, _ in self.rows) * (not self.budget.iterative)
        return math.ceil(self.count / slots) * (self.frame.image.size + decoded + TASK_COST)

    def describe(self, resources: Resources) -> dict[str, Any]:
        """The plan for these workers, as JSON values."""
        image = [sum(len(lines) for _, lines in self.rows), sum(map(len, self.columns))]
        return {
            "image": image,
            "tile": list(self.tile_shape),
            "tiles": [len(self.rows), len(self.columns)],
            "tile_with_halo": list(self.frame.shape),
            "work_per_image_sample": round(self.count * self.frame.image.size / math.prod(image), 2),
        } | resources.describe(self.peak(resources.threads))


def plan_bursts(
    rows: tuple[tuple[Burst, range], ...], budget: TileBudget, tile: Any, resources: Resources
) -> BurstPlan:
    """A plan with the pixels of the given tile. If that is None, the one that finishes first."""
    looks, total = rows[0][0].grid.looks[1], len(rows[0][0].grid.image.pixels)

    def of_width(pixels: float, multiple: int) -> BurstPlan:
        return BurstPlan(rows, budget, min(multiple * math.ceil(pixels / multiple), total))

    def fits(plan: BurstPlan) -> bool:
        return resources.holds(plan.peak(resources.threads))

    if tile is not None and fits(given := of_width(checked_tile(tile)[1], looks)):
        return given
    # Widths are round numbers, so that stored chunks of a good size divide them.
    widths = {
        of_width(total / count, _NARROWEST * looks).width for count in range(1, total // _NARROWEST + 2)
    }
    plans = [BurstPlan(rows, budget, width) for width in sorted(widths)]
    usual = [
        plan for plan in plans if plan.frame.image.size <= max(LARGEST_FRAME, 2 * plans[0].frame.image.size)
    ]
    if not (fitting := list(filter(fits, usual))):
        least = plans[0], replace(plans[0], budget=replace(budget, probes=()))
        peak, unprobed = (plan.peak(resources.threads) for plan in least)
        raise none_fits("narrowest block of a burst", peak, unprobed, resources)
    best = min(fitting, key=lambda plan: plan.duration(resources.slots))
    if tile is not None:
        remedy = "choose a tile such as {} × {}, or ".format(*best.tile_shape)
        raise too_big(
            "a tile of {} × {}".format(*given.tile_shape), given.peak(resources.threads), resources, remedy
        )
    return best
