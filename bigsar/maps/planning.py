"""Cutting a map into tiles, and finding what each one reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Box, Real, Shape, grid
from bigsar.errors import BigsarError
from bigsar.geometry.earth import geodetic
from bigsar.io.reader import reader_of
from bigsar.maps.grid import Extent, Mesh, span_of
from bigsar.maps.layout import Layout
from bigsar.maps.relief import Ground, Relief
from bigsar.maps.resampling import with_margins
from bigsar.maps.scenes import Scene
from bigsar.maps.shading import Bearing, Surroundings, reach
from bigsar.maps.views import sight_of
from bigsar.tiling.plan import WORKER_BASELINE
from bigsar.tiling.planner import MOST_TILES, checked_tile, too_big
from bigsar.tiling.resources import Resources

# By default a tile has at most this many parts of cells on a side, and covers at most this many samples.
_SIDE, _SAMPLES = 1024, 20_000_000
# Tiles are made smaller to give every worker this many, but not below this many parts of cells on a side.
_TILES_A_SLOT, _LEAST_SIDE = 2, 512
# What a tile reads is found from this many places along each of its sides.
_NODES = 7
# The terrain's mesh is made coarser until its reach beyond a tile is at most this many steps.
_MOST_STEPS = 768
# The bytes that a task needs: for each place of its meshes, each sample and each post; and for its pieces.
_PER_PLACE, _PER_SAMPLE, _PER_POST, _BUFFERS = 130, 19, 24, 100_000_000


class MapTile(NamedTuple):
    """What one task yields and reads. One that reads no image is empty."""

    cells: Mesh
    reads: dict[int, Box]  # by their numbers, the part of each image that it may need
    ground: Ground | None = None
    around: Surroundings | None = None
    inner: Box | None = None  # the cells that are computed, if those around them lie outside every image


def _overlaps(indices: Real, span: range) -> np.ndarray:
    """Which squares between a tile's nodes may reach into a span, at any of their heights. NaN may."""
    indices = indices.reshape(-1, _NODES, _NODES)
    margin = 1 + max(np.abs(np.diff(indices, 2, axis)).max() for axis in (1, 2))
    corners = np.lib.stride_tricks.sliding_window_view(indices, (2, 2), (1, 2))
    return ~((corners.max((0, 3, 4)) + margin < span.start) | (corners.min((0, 3, 4)) - margin > span.stop))


def _trimmed(cells: Box, seen: np.ndarray) -> Box:
    """The cells of the rectangle around the squares that are `seen`."""
    spans = []
    for span, squares in zip((cells.lines, cells.pixels), np.nonzero(seen), strict=True):
        side = len(span) / len(seen)
        spans.append(span[math.floor(squares.min() * side) : math.ceil((squares.max() + 1) * side)])
    return Box(*spans)


@dataclass(frozen=True)
class Planner:
    """Plans the tiles of one scene."""

    scene: Scene
    layout: Layout
    is_complex: bool

    def tiles(self, tile: Sequence[int] | None, resources: Resources) -> dict[Shape, MapTile]:
        """Tiles of the given shape, or else the largest that suit the workers."""
        whole, parts = self.layout.cells.box, self.layout.parts
        if tile is not None:
            shape = tuple(map(min, checked_tile(tile), whole.shape))
            if whole.size / math.prod(shape) > MOST_TILES:
                raise BigsarError(
                    f"tile {shape[0]} × {shape[1]} makes over a million tasks; choose a larger one"
                )
            if not resources.holds(peak := self._peak(tiles := self._cut(shape), resources)):
                raise too_big(
                    f"a tile of {shape[0]} × {shape[1]}", peak, resources, "choose a smaller one, or "
                )
            return tiles
        area = min(math.prod(swath.spacing) for swath in self.scene.swaths)
        most = min(_SIDE / parts, math.sqrt(_SAMPLES * area / math.prod(self.layout.scale)))
        shared = math.sqrt(whole.size / (_TILES_A_SLOT * resources.slots))
        side = 2 ** max(math.floor(math.log2(min(most, max(shared, _LEAST_SIDE / parts)))), 0)
        while not resources.holds(peak := self._peak(tiles := self._cut((side, side)), resources)):
            if side * parts <= _LEAST_SIDE // 8 or side == 1:
                raise too_big(
                    "even the smallest tile of this map",
                    peak,
                    resources,
                    "give a finer --spacing, or " * (side == 1),
                )
            side //= 2
        return tiles

    def _cut(self, shape: tuple[int, ...]) -> dict[Shape, MapTile]:
        cells = self.layout.cells
        return {index: self._tile(replace(cells, box=box)) for index, box in grid(cells.box, shape).items()}

    def _peak(self, tiles: dict[Shape, MapTile], resources: Resources) -> int:
        """The bytes that a worker needs for the largest of these tiles."""

        def need(tile: MapTile) -> int:
            places = tile.cells.box.size * (self.layout.parts**2 + self.is_complex)
            places += tile.around.mesh.box.size if tile.around else 0
            posts = tile.ground.size if isinstance(tile.ground, Relief) else 0
            samples = max((box.size for box in tile.reads.values()), default=0)
            return _PER_PLACE * places + _PER_SAMPLE * samples + _PER_POST * posts

        readers = [reader for swath in self.scene.swaths if (reader := reader_of(swath.image["image"].data))]
        held, buffers = (
            max((getattr(reader, name) for reader in readers), default=0) for name in ("memory", "buffers")
        )
        return (
            WORKER_BASELINE + held + resources.threads * (max(map(need, tiles.values())) + _BUFFERS + buffers)
        )

    def _degrees(self, extent: Extent) -> tuple[np.ndarray, np.ndarray]:
        return self.layout.cells.projection.degrees(*extent.nodes(_NODES))

    def _tile(self, cells: Mesh, may_trim: bool = True) -> MapTile:
        places, ground = self._degrees(cells.extent), self.layout.ground
        if not (limits := ground.limits(*places)):
            return MapTile(cells, {})
        # Cubic interpolation may overshoot the posts by nearly half their range.
        heights = np.mean(limits) + (limits[1] - limits[0]) * np.array([-1.0, 0.0, 1.0])
        latitude, longitude = (np.tile(axis, (3, 1)) for axis in places)
        sight = sight_of(self.scene.view, latitude, longitude, heights.repeat(_NODES)[:, None])
        reads, seen = {}, np.zeros((_NODES - 1, _NODES - 1), bool)
        for number, swath in enumerate(self.scene.swaths if sight.visible.any() else ()):
            indices = swath.lattice.indices(sight.along, sight.range)
            box = Box(*(span_of(each.reshape(3, _NODES, _NODES)) for each in indices))
            if (box & swath.box).size:
                reads[number] = with_margins(box) & swath.box
                seen |= _overlaps(indices[0], swath.box.lines) & _overlaps(indices[1], swath.box.pixels)
        if not seen.any():
            return MapTile(cells, {})
        if may_trim and (inner := _trimmed(cells.box, seen)) != cells.box:
            return self._tile(replace(cells, box=inner), False)._replace(cells=cells, inner=inner)
        if not isinstance(ground, Relief):
            return MapTile(cells, reads, ground)

        middle = sight.part(slice(_NODES, 2 * _NODES), slice(None))
        if not (bearing := Bearing.of(middle, self._middle[0])):
            return MapTile(cells, {})
        # The less relief there is within reach, the shorter the reach, which may leave less relief.
        fine, (lowest, highest), metres = cells.split(self.layout.parts), ground.extremes, self._metres
        for _ in range(3):
            reaches = reach(1.2 * max(highest - limits[0], limits[1] - lowest), middle.cosine[middle.visible])
            mesh = bearing.surroundings(
                fine, self._coarser, *(min(each, self.layout.reach) / metres for each in reaches)
            )
            lowest, highest = ground.limits(*(around := self._degrees(mesh.extent))) or limits
        surroundings = Surroundings(mesh, self._coarser, bearing, metres / self.scene.view.metres, metres)
        return MapTile(cells, reads, ground.around(*around), surroundings)

    @cached_property
    def _middle(self) -> tuple[int | None, np.ndarray]:
        """In the middle of the scene: the axis that profiles follow, and the incidence's cosine."""
        swath, projection = self.scene.swaths[len(self.scene.swaths) // 2], self.layout.cells.projection
        latitude, longitude, height = geodetic(self.scene.view.ground(*swath.nodes(3), 0.0)[1, 1])
        x, y = map(float, projection.places(latitude, longitude))
        sight = sight_of(
            self.scene.view,
            *self._degrees(Extent(x, y, x, y).grown(100 / projection.unit)),
            min(float(height), 0),
        )
        bearing = Bearing.of(sight)
        return bearing and bearing.axis, sight.cosine

    @cached_property
    def _coarser(self) -> int:
        """The terrain is traced at about every half post, in whole steps of the cells' parts."""
        layout, part = self.layout, self.layout.scale[0] / self.layout.parts
        assert isinstance(layout.ground, Relief)
        furthest = min(reach(float(np.ptp(layout.ground.extremes)), self._middle[1])[0], layout.reach)
        return max(round(layout.post / 2 / part), math.ceil(furthest / _MOST_STEPS / part), 1)

    @property
    def _metres(self) -> float:
        return self._coarser * self.layout.scale[0] / self.layout.parts
