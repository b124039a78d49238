"""Cutting a stripmap image into tiles, each with the halo that its geometry needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bigsar.arrays import Box, Shape, grid
from bigsar.geometry.pulses import REACH
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.io.store.chunks import chunk_shape
from bigsar.tiling.resources import Resources
from bigsar.tiling.tile import Tile

# A solver couples a pixel to everything that shares its echoes, so its halo is wider than the
# matched filter's, by this share of the filter's support on each side.
_SOLVER_MARGIN = 0.25
# Bytes of a worker with its libraries loaded and its kernels compiled, and of one task's small arrays.
WORKER_BASELINE, _BUFFERS = 450_000_000, 20_000_000
# Chunks on their way to a bucket.
_CHUNKS_AT_ONCE = 8


@dataclass(frozen=True)
class TileBudget:
    """The memory and the halo that a tile's task needs."""

    arrays: float = 1  # complex64 frames held at once
    iterative: bool = False
    waiting: int = 0  # results as large as the tile, of its first pieces, that wait for its last
    reach: int = 0  # of the prior, in pixels
    # The bytes of each task that searches for λ, which does not follow the tiles.
    probes: tuple[int, ...] = ()
    source: int = 0  # the bytes that a process needs for its source
    buffers: int = 0  # and those that a task needs to read it
    short: StripmapGeometry | None = None  # with a short chirp, for tiles that lack only whole pulses
    gapped: bool = False  # whether most tiles are expected to lack single samples too

    @property
    def sized_for(self) -> StripmapGeometry | None:
        """The geometry with a short chirp, if tiles are sized for that."""
        return None if self.gapped else self.short

    def peak(self, tiles: list[int], threads: int, buffers: int) -> int:
        """The most bytes that a worker holds, whose threads run tiles of these bytes, each with `buffers`."""
        tasks = max(sum(tiles), sum(self.probes[:threads]))
        return WORKER_BASELINE + self.source + tasks + threads * (_BUFFERS + buffers)


@dataclass(frozen=True)
class FramedTile(Tile):
    """A stripmap tile, with the FFT buffer that holds its halo. `keep` counts single-look samples."""

    frame: Frame

    @classmethod
    def of(cls, geometry: StripmapGeometry, keep: Box, budget: TileBudget) -> "FramedTile":
        """Find what must be read to yield `keep`, and the smallest frame that does not wrap onto it."""
        support, focused = geometry.support(keep), geometry.without_ambiguities.support(keep)
        reads, least = [], []
        for axis, (kept, needed) in enumerate([(keep.lines, support.lines), (keep.pixels, support.pixels)]):
            margin, length = 0, geometry.shape[axis]
            if budget.iterative:
                margin = round(_SOLVER_MARGIN * (focused.shape[axis] - len(kept)))
                # Whole pulses couple pixels along azimuth only.
                margin = 0 if axis and geometry.shortening > 1 else margin
                margin += geometry.looks[axis] * budget.reach
            start = min(max(needed.start - margin, 0), length)
            read = range(start, max(min(needed.stop + margin, length), start))
            # A pulse is interpolated from lines around it.
            if geometry.uneven and budget.iterative and not axis:
                read = range(read.start - REACH, read.stop + REACH)
            reads.append(read := read if axis else geometry.whole_pulses(read))
            if budget.iterative:  # Targets beyond each edge of the data need pixels of their own.
                span = max(needed.stop, read.stop) - min(needed.start, read.start)
            else:  # Both edges can share their zeros.
                span = max(needed.stop - read.start, read.stop - needed.start)
            # Refocusing reads lines beyond those that it yields, in whole blocks, and does not wrap around.
            beyond = 0 if axis or not geometry.refocusing else 4 * geometry.refocusing + 32
            least.append(max(span, len(kept) + beyond, len(read)))
        echoes = Box(*reads)
        return cls(keep, echoes, Frame.around(echoes, keep, (least[0], least[1]), geometry.frame_multiple))


def half_tiles(geometry: StripmapGeometry, keep: Box, budget: TileBudget) -> list[FramedTile]:
    """Cut a tile that was sized for a short chirp, but needs the long one, in two.

    A short tile stays whole.
    """
    whole = FramedTile.of(geometry, keep, budget)
    if budget.gapped or len(keep.lines) < 0.6 * whole.frame.shape[0] or keep == geometry.image:
        return [whole]
    step = geometry.looks[0] * math.ceil(len(keep.lines) / 2 / geometry.looks[0])
    return [FramedTile.of(geometry, box, budget) for box in grid(keep, (step, len(keep.pixels))).values()]


@dataclass(frozen=True)
class Plan:
    """A stripmap image cut into tiles of one shape, and what that costs in work and memory."""

    geometry: StripmapGeometry
    budget: TileBudget
    tile_shape: Shape

    @cached_property
    def boxes(self) -> dict[Shape, Box]:
        return grid(self.geometry.image, self.tile_shape)

    @property
    def counts(self) -> Shape:
        lines, pixels = self.geometry.image.shape
        return math.ceil(lines / self.tile_shape[0]), math.ceil(pixels / self.tile_shape[1])

    def tiles(self) -> dict[Shape, FramedTile]:
        return {index: FramedTile.of(self.geometry, box, self.budget) for index, box in self.boxes.items()}

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def _kinds(self) -> list[tuple[Box, int]]:
        """The first, an inner, and the last two tiles along each axis; each with how many are alike."""
        image, kinds = self.geometry.image, []
        for span, step, count in zip((image.lines, image.pixels), self.tile_shape, self.counts, strict=True):
            alike = dict.fromkeys((0, max(count - 2, 0), count - 1), 1)
            if count > 3:
                alike[count // 2 - 1] = count - 3
            kinds.append([(span[index * step : (index + 1) * step], n) for index, n in alike.items()])
        return [(Box(lines, pixels), m * n) for lines, m in kinds[0] for pixels, n in kinds[1]]

    @cached_property
    def _frames(self) -> list[tuple[Frame, int]]:
        geometry = self.budget.sized_for or self.geometry
        return [(FramedTile.of(geometry, keep, self.budget).frame, count) for keep, count in self._kinds]

    @cached_property
    def _held(self) -> float:
        """The most complex samples that a tile's task holds."""
        held = self.budget.arrays * self.frame.size
        for keep, _ in self._kinds if self.budget.sized_for else ():
            parts = half_tiles(self.geometry, keep, self.budget)
            # The first half's results wait for the second.
            held = max(
                held,
                self.budget.arrays * max(part.frame.size for part in parts) + (len(parts) - 1) * keep.size,
            )
        return held + self.budget.waiting * math.prod(self.tile_shape)

    @cached_property
    def frame(self) -> Frame:
        """The largest of the tiles' frames."""
        return max((frame for frame, _ in self._frames), key=lambda frame: (frame.size, frame.shape))

    @property
    def work(self) -> int:
        """About how many samples all the frames have."""
        return sum(frame.size * count for frame, count in self._frames)

    def peak(self, threads: int) -> int:
        """The most bytes that a worker with this many threads holds."""
        tiles = [int(8 * self._held)] * min(threads, self.count)
        chunk = chunk_shape(self.geometry.image.shape, self.tile_shape)
        writing = 8 * min(_CHUNKS_AT_ONCE * math.prod(chunk), math.prod(self.tile_shape))
        return self.budget.peak(tiles, threads, max(self.budget.buffers, writing))

    def describe(self, resources: Resources) -> dict[str, Any]:
        """The plan for these workers, as JSON values."""
        return {
            "image": list(self.geometry.image.shape),
            "tile": list(self.tile_shape),
            "tiles": list(self.counts),
            "tile_with_halo": list(self.frame.shape),
            "work_per_image_sample": round(self.work / self.geometry.image.size, 2),
        } | resources.describe(self.peak(resources.threads))

    def without_probes(self) -> "Plan":
        return replace(self, budget=replace(self.budget, probes=()))
