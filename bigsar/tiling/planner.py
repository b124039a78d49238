"""Choosing the tile shape, or saying why none will do."""

import math
from typing import Any

from bigsar.arrays import Shape
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.tiling.plan import Plan, TileBudget
from bigsar.tiling.resources import USABLE_MEMORY_SHARE, Resources

# Automatic tiles are multiples of this, so that stored chunks of a good size divide them.
_TILE_MULTIPLE = 32
_SMALLEST = (256, 512)
# Unless the halo is very large, a frame with more samples or lines saves little of it, falls out of cache,
# and loses more work to a crash.
LARGEST_FRAME, _LONGEST_FRAME = 72_000_000, 6144
# A task's fixed cost, in frame samples.
TASK_COST = 500_000
# Plans within this factor of the quickest keep the workers busy enough.
_NEARLY = 1.03
MOST_TILES = 1_000_000


def make_plan(geometry: StripmapGeometry, budget: TileBudget, tile: Any, resources: Resources) -> Plan:
    """A plan with the given tile shape. If that is None: of those that finish about first, the least work."""
    if tile is None:
        return _best(geometry, budget, resources)
    lines, pixels = map(_fitted, checked_tile(tile), geometry.looks, geometry.image.shape)
    plan = Plan(geometry, budget, (lines, pixels))
    if plan.count > MOST_TILES:
        raise BigsarError(f"tile {lines} × {pixels} makes over a million tasks; choose a larger one")
    if not resources.holds(plan.peak(resources.threads)):
        fitting = "choose a tile such as {} × {}, or ".format(*_best(geometry, budget, resources).tile_shape)
        raise too_big(f"a tile of {lines} × {pixels}", plan.peak(resources.threads), resources, fitting)
    return plan


def _best(geometry: StripmapGeometry, budget: TileBudget, resources: Resources) -> Plan:
    lines, pixels = (
        _lengths(total, _fitted(_TILE_MULTIPLE, looks, total), least, resources.slots)
        for total, least, looks in zip(geometry.image.shape, _SMALLEST, geometry.looks, strict=True)
    )
    smallest = Plan(geometry, budget, (lines[-1], pixels[-1])).frame
    largest, longest = max(LARGEST_FRAME, 8 * smallest.size), max(_LONGEST_FRAME, 6 * smallest.shape[0])
    plans = [
        Plan(geometry, budget, (a, b)) for a in lines for b in pixels if a <= longest and a * b <= largest
    ]

    def usual(plan: Plan) -> bool:
        return plan.frame.size <= largest and plan.frame.shape[0] <= longest

    def fits(plan: Plan) -> bool:
        return resources.holds(plan.peak(resources.threads))

    def duration(plan: Plan) -> float:
        return math.ceil(plan.count / resources.slots) * (plan.effort + TASK_COST)

    # A plan's frames take a millisecond to find and its peak longer, so the cheap tests come first.
    likely = (p for p in plans if resources.holds(int(8 * budget.arrays * math.prod(p.tile_shape))))
    ordered = sorted(filter(usual, likely), key=duration)
    if not (quickest := next(filter(fits, ordered), None)):
        least = min(filter(usual, plans), key=lambda plan: plan.peak(resources.threads))
        peak, unprobed = (plan.peak(resources.threads) for plan in (least, least.without_probes()))
        raise none_fits("smallest tile", peak, unprobed, resources)
    nearly = (p for p in ordered if duration(p) <= _NEARLY * duration(quickest) and fits(p))
    return min(nearly, key=lambda p: p.work + p.count * TASK_COST)


def none_fits(least: str, peak: int, without_probes: int, resources: Resources) -> BigsarError:
    """Refuse a job whose `least` task needs `peak` bytes, and blame the search for λ if that is the cause."""
    if resources.holds(without_probes):
        return too_big("the search for the threshold", peak, resources, "give --threshold, or ")
    return too_big(f"even the {least}, with its halo,", peak, resources, "")


def too_big(what: str, peak: int, resources: Resources, remedy: str) -> BigsarError:
    """Refuse a plan that needs `peak` bytes of a worker."""
    needed = math.ceil(peak / USABLE_MEMORY_SHARE / 1e7) / 100
    threads = " or fewer threads" if resources.threads > 1 else ""
    return BigsarError(
        f"{what} needs workers of {needed:g}GB, and these have {resources.memory / 1e9:.3g}GB; "
        f"{remedy}give them more memory{threads}"
    )


def checked_tile(tile: Any) -> Shape:
    if not hasattr(tile, "__len__") or len(tile) != 2:
        raise BigsarError(f"tile must be two numbers, lines and pixels, not {tile!r}")
    return whole_number("tile", tile[0], 1), whole_number("tile", tile[1], 1)


def _fitted(length: int, looks: int, total: int) -> int:
    """Round a tile's length up to whole looks, since tiles must start on the multilooked grid."""
    return min(math.ceil(length / looks) * looks, total)


def _lengths(total: int, multiple: int, least: int, slots: int) -> list[int]:
    """Tile lengths that split `total` evenly: into few parts, into a few for each worker, and ever more."""
    parts = {*range(1, 13), *(k * slots for k in range(1, 9)), *(round(12 * 1.15**k) for k in range(64))}
    lengths = {min(math.ceil(max(total / count, least) / multiple) * multiple, total) for count in parts}
    lengths.add(min(math.ceil(least / multiple) * multiple, total))
    return sorted((length for length in lengths if length <= 65536), reverse=True)
