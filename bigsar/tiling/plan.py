"""Cutting a stripmap image into tiles, each with the halo that its geometry needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from scipy.fft import next_fast_len

from bigsar.arrays import Box, Shape, grid, split_range
from bigsar.geometry.pulses import REACH
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.io.store.chunks import chunk_shape
from bigsar.tiling.resources import Resources
from bigsar.tiling.tile import Tile

# A solver couples a pixel to everything that shares its echoes, so its halo is wider than the
# matched filter's, by this share of the filter's support on each side.
_SOLVER_MARGIN = 0.33
# A slice's frame leaves out this share of the range filter's tails. They fall to
# −80 dB, and what it fills in is nowhere near as accurate.
_TAILS_LEFT_OUT = 0.65
# A tile that must be cut is cut into parts of about this many halos.
_PART = 1.8
# What reading, compressing and focusing a sample costs, beside solving for one.
_OUTSIDE_THE_SOLVER = 0.2
_SLICE_LINES = 16  # A slice's frame is a multiple of this long, which suits its FFTs.
SLICE_MULTIPLE = 64
"""A slice's frame is a multiple of this wide, as its kernels need."""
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
    slice_width: int = 0  # the pixels that a slice yields at most, if that chirp is none at all
    gapped: bool = False  # whether most tiles are expected to lack single samples too
    refined: bool = False  # whether a tile of `sparse` waits while the solver goes on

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


def slices_of(compressed: StripmapGeometry, tile: FramedTile, budget: TileBudget) -> list[FramedTile]:
    """Cut a tile along range. Each slice has the tile's lines, and as many columns as suit the FFT."""
    halo, pixels = slice_halo(compressed, budget), tile.keep.pixels
    slices, multiples = [], (math.lcm(compressed.frame_multiple[0], _SLICE_LINES), SLICE_MULTIPLE)
    for own in split_range(pixels, budget.slice_width):
        keep, least = Box(tile.keep.lines, own), (tile.frame.shape[0], len(own) + halo)
        frame = Frame.around(tile.read, keep, least, multiples)
        origin = frame.image_origin[0], own.start - (frame.shape[1] - len(own)) // 2
        slices.append(FramedTile(keep, tile.read, replace(frame, image_origin=origin)))
    return slices


def slice_halo(compressed: StripmapGeometry, budget: TileBudget) -> int:
    """The columns that a slice needs besides its own: for range cell migration, and for the prior."""
    one = compressed.support(Box(range(1), compressed.image.pixels[-1:]))
    tail = compressed.range_band.tail() * compressed.radar.range_sampling_rate
    return len(one.pixels) - 2 * int(_TAILS_LEFT_OUT * tail) + 2 * budget.reach


def compression_frame(geometry: StripmapGeometry, tile: FramedTile, budget: TileBudget) -> tuple[Box, int]:
    """The samples that a tile compresses in range for its slices, and the length of their periodic rows."""
    assert budget.short
    focused = FramedTile.of(geometry, tile.keep.grown(budget.reach), TileBudget())
    least = focused.frame.shape[1] + slice_halo(budget.short, budget) + SLICE_MULTIPLE
    return Box(tile.read.lines, focused.read.pixels), 8 * next_fast_len(math.ceil(least / 8), real=True)


def shorter_tiles(geometry: StripmapGeometry, keep: Box, budget: TileBudget) -> list[FramedTile]:
    """Cut a tile that was sized for a short chirp, but needs the long one, into parts of less memory.

    A short tile stays whole.
    """
    whole = FramedTile.of(geometry, keep, budget)
    halos = len(keep.lines) / max(whole.frame.shape[0] - len(keep.lines), 1)
    if budget.gapped or halos < 1.5 or keep == geometry.image:
        return [whole]
    count = min(max(round(halos / _PART), 2), 4)
    step = geometry.looks[0] * math.ceil(len(keep.lines) / count / geometry.looks[0])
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
        return [(self._frame_of(keep), count) for keep, count in self._kinds]

    def _frame_of(self, keep: Box) -> Frame:
        """The frames of slices count as one, side by side."""
        short = self.budget.sized_for
        tile = FramedTile.of(short or self.geometry, keep, self.budget)
        if not short or not self.budget.slice_width:
            return tile.frame
        frames = [each.frame for each in slices_of(short, tile, self.budget)]
        return replace(frames[0], shape=(frames[0].shape[0], sum(frame.shape[1] for frame in frames)))

    @cached_property
    def _held(self) -> float:
        """The most complex samples that a tile's task holds."""
        held = self.budget.arrays * self.frame.size + self.budget.refined * math.prod(self.tile_shape)
        if self.budget.sized_for and self.budget.slice_width:
            held = max(self._held_with_slices(keep) for keep, _ in self._kinds)
        for keep, _ in self._kinds if self.budget.sized_for else ():
            parts = shorter_tiles(self.geometry, keep, self.budget)
            # The results of the first parts wait for the last.
            waiting = (2 * (len(parts) - 1) + self.budget.refined) * parts[0].keep.size
            held = max(held, self.budget.arrays * max(part.frame.size for part in parts) + waiting)
        return held + self.budget.waiting * math.prod(self.tile_shape)

    def _held_with_slices(self, keep: Box) -> float:
        """`sparse` and the compressed echoes; and a slice's frames, or else the pulses that were filled."""
        assert self.budget.short
        tile = FramedTile.of(self.geometry, keep, self.budget)
        echoes = tile.frame.shape[0] * compression_frame(self.geometry, tile, self.budget)[1]
        # A slice also has its phase tables, and a frame in natural order.
        solving = (self.budget.arrays + 1.25) * slices_of(self.budget.short, tile, self.budget)[0].frame.size
        return keep.size + echoes + max(solving, echoes)

    @cached_property
    def frame(self) -> Frame:
        """The largest of the tiles' frames."""
        return max((frame for frame, _ in self._frames), key=lambda frame: (frame.size, frame.shape))

    @property
    def work(self) -> int:
        """About how many samples all the frames have."""
        return sum(frame.size * count for frame, count in self._frames)

    @cached_property
    def effort(self) -> float:
        """The time that the largest tile takes, in frame samples.

        Its echoes are read, compressed and focused with the radar's own chirp, however short the solver's is.
        """
        if not self.budget.sized_for:
            return self.frame.size
        pulse = 2 * self.geometry.half_pulse * self.geometry.radar.range_sampling_rate
        return self.frame.size + _OUTSIDE_THE_SOLVER * self.frame.shape[0] * (self.tile_shape[1] + pulse)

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
