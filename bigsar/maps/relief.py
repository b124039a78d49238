"""The ground under a map: level, or a DEM that the client surveys once and each task reads a window of."""

import hashlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from dask.system import CPU_COUNT

from bigsar.arrays import Box, Real, grid, scratch_array
from bigsar.errors import TransientError
from bigsar.geometry.earth import on_ellipsoid
from bigsar.geometry.heights import bilinear
from bigsar.geometry.voids import bridge_voids
from bigsar.io.read.dem import Dem, only_voids
from bigsar.io.read.posts import PostReader
from bigsar.io.store.chunks import checksum
from bigsar.kernels.ground import REACH, interpolate_heights, summarise_blocks
from bigsar.maps.grid import Mesh, span_of

# The survey sums up square blocks of this many posts, and each of its threads reads this many at a time.
_BLOCK, _AT_ONCE, _MOST_THREADS = 32, (32, 64), 8
# Voids up to these many posts wide are bridged from their own edges, which reaches less far than one block.
# Wider ones get the lowest ground of the blocks around them, which beside the sea is the sea.
_BRIDGES = (8, 20)


class Ground(Protocol):
    """Places are matrices of latitudes and longitudes, and heights are above the ellipsoid."""

    def limits(self, latitude: Real, longitude: Real) -> tuple[float, float] | None:
        """The lowest and the highest ground among and between some places. None if none is known there."""

    def around(self, latitude: Real, longitude: Real) -> "Ground":
        """As much as a task needs that stays among and between these places."""

    def under(self, meshes: Iterable[Mesh]) -> Iterator[tuple[Real, Real]]:
        """For each mesh: its (3, row, column) places on the ellipsoid, and their heights or NaN.

        They last until the next are asked for.
        """


def _feet(latitude: Real, longitude: Real) -> Real:
    return np.moveaxis(on_ellipsoid(latitude, longitude), -1, 0)


@dataclass(frozen=True)
class Level:
    height: float

    def limits(self, latitude: Real, longitude: Real) -> tuple[float, float]:
        return self.height, self.height

    def around(self, latitude: Real, longitude: Real) -> Self:
        return self

    def under(self, meshes: Iterable[Mesh]) -> Iterator[tuple[Real, Real]]:
        for mesh in meshes:
            (heights := scratch_array("heights", mesh.box.shape)).fill(self.height)
            yield mesh.evaluate(_feet), heights


class _Blocks(NamedTuple):
    """Matrices with a value for each block."""

    lowest: Real  # above the ellipsoid
    highest: Real
    floor: Real  # what fills wide voids, above the DEM's datum
    undulation: Real
    total: Real  # of its posts, by which a task knows that the file is still the same
    voids: Real  # their share of its posts


def _posts_in(blocks: Box) -> Box:
    return Box(*(range(span.start * _BLOCK, span.stop * _BLOCK) for span in (blocks.lines, blocks.pixels)))


def _blocks_among(places: Real, margin: int = 0) -> Box:
    """Those that the heights among and between some rows and columns depend on, and `margin` more."""
    spans = (span_of(axis, REACH) for axis in places)
    return Box(
        *(
            range(span.start // _BLOCK - margin, (span.stop - 1) // _BLOCK + 1 + margin) if span else span
            for span in spans
        )
    )


def _near(values: Real, extreme: np.ufunc) -> Real:
    """The extreme of each block and its eight neighbours."""
    for _ in range(2):
        padded = np.pad(values, ((1, 1), (0, 0)), mode="edge")
        values = extreme(extreme(padded[:-2], padded[2:]), values).T
    return values


@dataclass(frozen=True)
class Relief:
    """A DEM, with a summary of the blocks of it that lie in `box`."""

    posts: PostReader
    box: Box
    blocks: _Blocks

    @classmethod
    def survey(cls, dem: Dem, posts: PostReader, latitude: Real, longitude: Real) -> tuple[Self, str] | None:
        """Read the DEM among and between these places, and give a digest of it. None if it lies elsewhere."""
        wanted = _blocks_among(posts.places(latitude, longitude), 1)
        middles = [(np.array(span) + 0.5) * _BLOCK - 0.5 for span in (wanted.lines, wanted.pixels)]
        rows, columns = (np.flatnonzero(near) for near in posts.covers(middles[0], middles[1], _BLOCK))
        if not (rows.size and columns.size):
            return None
        box = Box(wanted.lines[rows[0] : rows[-1] + 1], wanted.pixels[columns[0] : columns[-1] + 1])
        found = np.empty((4, *box.shape))

        def summarise(part: Box) -> bytes:
            found[:, *part.within(box.origin)] = summarise_blocks(
                window := posts.read(_posts_in(part)), _BLOCK
            )
            return checksum(window)

        with ThreadPoolExecutor(min(CPU_COUNT, _MOST_THREADS)) as threads:
            checksums = list(threads.map(summarise, grid(box, _AT_ONCE).values()))
        digest = hashlib.sha256(repr((dem.heights.lattice, box, checksums)).encode())
        lowest, highest, total, voids = found
        if np.isnan(lowest).all():
            raise only_voids(dem)

        bridge_voids(floor := lowest.copy())
        lowest = np.where(voids > 0, _near(floor, np.minimum), lowest)
        highest = np.where(voids > 0, _near(np.fmax(floor, highest), np.maximum), highest)
        centres = posts.degrees(
            middles[0][rows[0] : rows[-1] + 1, None], middles[1][columns[0] : columns[-1] + 1]
        )
        digest.update((undulation := dem.undulation(*centres).astype(float)).tobytes())
        blocks = _Blocks(lowest + undulation, highest + undulation, floor, undulation, total, voids)
        return cls(posts, box, blocks), digest.hexdigest()[:16]

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.blocks.lowest.min()), float(self.blocks.highest.max())

    @property
    def size(self) -> int:
        """How many posts a task reads for it."""
        return _posts_in(self.box).size

    def _cut(self, box: Box) -> Self:
        own = (box := box & self.box).within(self.box.origin)
        return replace(self, box=box, blocks=_Blocks(*(values[own] for values in self.blocks)))

    def limits(self, latitude: Real, longitude: Real) -> tuple[float, float] | None:
        part = self._cut(_blocks_among(self.posts.places(latitude, longitude)))
        return part.extremes if part.box.size else None

    def narrowed(self, latitude: Real, longitude: Real, limits: Real) -> Real:
        """For each row of places, its `limits` cut to those of the ground in the rectangle around them."""
        places = np.nan_to_num(self.posts.places(latitude, longitude))
        origin, narrow = np.reshape(self.box.origin, (2, 1)), limits.copy()
        starts, stops = (
            (ends // _BLOCK - origin).clip(0, 2**31).astype(int).T.tolist()
            for ends in (places.min(axis=2) - REACH, places.max(axis=2) + REACH + _BLOCK)
        )
        for own, (top, left), (bottom, right) in zip(narrow, starts, stops, strict=True):
            if (lowest := self.blocks.lowest[top:bottom, left:right]).size:
                own[:] = lowest.min(), self.blocks.highest[top:bottom, left:right].max()
        return narrow.clip(limits[:, :1], limits[:, 1:])

    def around(self, latitude: Real, longitude: Real) -> Self:
        return self._cut(_blocks_among(self.posts.places(latitude, longitude), 2))

    def roughly(self, latitude: Real, longitude: Real) -> list[np.ndarray]:
        """Whether the DEM covers each place; then the nearest block's lowest, highest and share of voids."""
        places = self.posts.places(latitude, longitude)
        rows, columns = (
            (np.nan_to_num(at) // _BLOCK - first).clip(0, count - 1).astype(int)
            for at, first, count in zip(places, self.box.origin, self.box.shape, strict=True)
        )
        wanted = (self.blocks.lowest, self.blocks.highest, self.blocks.voids)
        return [np.logical_and(*self.posts.covers(*places)), *(values[rows, columns] for values in wanted)]

    def outline(self, count: int) -> tuple[Real, Real]:
        """The latitudes and longitudes of a grid of places over as much of the DEM as was surveyed."""
        posts = _posts_in(self.box)
        rows, columns = (np.arange(span.start, span.stop) for span in (posts.lines, posts.pixels))
        rows, columns = (
            np.linspace(at[inside].min() - 0.5, at[inside].max() + 0.5, count)
            if inside.any()
            else np.full(count, np.nan)
            for at, inside in zip((rows, columns), self.posts.covers(rows, columns), strict=True)
        )
        return self.posts.degrees(rows[:, None], columns)

    def under(self, meshes: Iterable[Mesh]) -> Iterator[tuple[Real, Real]]:
        def located(latitude: Real, longitude: Real) -> Real:
            return np.concatenate([_feet(latitude, longitude), self.posts.places(latitude, longitude)])

        posts, box = self._window(), _posts_in(self.box)
        known = self.posts.covers(np.array(box.lines), np.array(box.pixels))
        for mesh in meshes:
            values, heights = mesh.evaluate(located), scratch_array("heights", mesh.box.shape)
            interpolate_heights(posts, box.origin, known, values[3:], heights)
            yield values[:3], heights

    def _window(self) -> Real:
        """All the posts of its blocks, above the ellipsoid and without voids."""
        box = _posts_in(self.box)
        self.posts.read_into(box, posts := scratch_array("posts", box.shape, np.float32))
        if not np.allclose(summarise_blocks(posts, _BLOCK)[2], self.blocks.total, rtol=1e-12, atol=1e-9):
            raise TransientError(
                f"{self.posts.path} has changed since the map was planned; run the job again"
            )
        places = [(np.arange(length) + 0.5) / _BLOCK - 0.5 for length in posts.shape]
        if self.blocks.voids.any():
            bridge_voids(posts, _BRIDGES)
            np.copyto(posts, bilinear(self.blocks.floor, *places), where=np.isnan(posts))
        undulation = bilinear(self.blocks.undulation, *places) if self.blocks.undulation.any() else 0.0
        return np.add(posts, undulation, out=scratch_array("ground", box.shape), dtype=float)
