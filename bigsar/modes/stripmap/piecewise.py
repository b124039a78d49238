"""Tiles of a strip that changes along the track: in its centroid, its orbit, its ground or its pulse times.

Such a tile carries its own part of the heights and pulse times. It is cut where sections meet, and each piece
is imaged as if the whole strip were like its section.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain
from typing import Any, Self

import numpy as np

from bigsar.arrays import Box, Real
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.pulses import REACH, PulseTimes
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.modes.protocol import Model
from bigsar.modes.stripmap.imager import FrameModel, StripmapImager, as_part, probe_frame
from bigsar.modes.stripmap.short_chirp import ShortChirpImager, UnevenShortChirpImager
from bigsar.modes.stripmap.uneven import UnevenImager
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.plan import FramedTile, TileBudget
from bigsar.tiling.tile import Tile


@dataclass(frozen=True)
class PiecewiseTile(Tile):
    """`read` counts the source's pulses, and the pieces' boxes count lines of the lattice."""

    pieces: tuple[tuple[int, FramedTile], ...]  # each with the index of its section
    pulses: PulseTimes | None
    ground: HeightGrid | None

    @classmethod
    def of(
        cls,
        geometry: StripmapGeometry,
        keep: Box,
        budget: TileBudget,
        pulses: PulseTimes | None,
        ground: HeightGrid | None,
        whole: bool = False,
    ) -> Self:
        """The tile that yields `keep`. If it must stay `whole`, it takes its largest piece's section."""
        parts = geometry.parts(keep)
        if whole:
            parts = [(max(parts, key=lambda part: part[1].size)[0], keep)]
        pieces = tuple((_index(geometry, at), FramedTile.of(at, box, budget)) for at, box in parts)
        read = reduce(Box.__or__, (piece.read for _, piece in pieces)) & geometry.raw
        if ground:  # A solver's image fills its frames.
            frames = (Box.at(piece.frame.image_origin, piece.frame.shape) for _, piece in pieces)
            ground = ground.around(reduce(Box.__or__, frames) if budget.iterative else keep.grown(16))
        if pulses:
            read = replace(read, lines=pulses.within(read.lines, REACH))
        return cls(keep, read, pieces, pulses and pulses.part(read.lines), ground)

    @classmethod
    def of_cell(cls, cell: Box, pulses: PulseTimes | None) -> Self:
        """A window of the echoes on which λ is sought. It has no pieces, and its ground is taken as level."""
        read = replace(cell, lines=pulses.within(cell.lines)) if pulses else cell
        return cls(cell, read, (), pulses and pulses.part(read.lines), None)


def _index(geometry: StripmapGeometry, part: StripmapGeometry) -> int:
    return next(k for k, other in enumerate(geometry.uniform_parts) if other is part)


@dataclass(frozen=True)
class PiecewiseImager(StripmapImager):
    """Hands each piece of a `PiecewiseTile` to an imager of its own."""

    budget: TileBudget = field(default_factory=TileBudget)
    # These are estimated from uneven pulses.
    doppler_spectrum: Real | None = None
    fitted_doppler_bandwidth: float | None = None
    gap_margin: float | None = None

    def _imager(self, section: StripmapGeometry, tile: PiecewiseTile, short: bool = False) -> StripmapImager:
        if tile.ground and section.histories:
            section = replace(section, histories=replace(section.histories, ground=tile.ground))
        fields = (
            section,
            self.algorithm,
            self.channel_gain_db,
            self.channel_phase_deg,
            self.fitted_antenna_length,
        )
        extras: dict[str, Any] = {}
        if tile.pulses:
            assert self.doppler_spectrum is not None and self.fitted_doppler_bandwidth and self.gap_margin
            extras = {
                "pulses": tile.pulses,
                "doppler_spectrum": self.doppler_spectrum,
                "fitted_doppler_bandwidth": float(self.fitted_doppler_bandwidth),
                "gap_margin": int(self.gap_margin),
            }
        if short and self.budget.short:
            shortened = replace(section, shortening=self.budget.short.shortening)
            kind = UnevenShortChirpImager if tile.pulses else ShortChirpImager
            return kind(*fields, budget=replace(self.budget, short=shortened), **extras)
        return (UnevenImager if tile.pulses else StripmapImager)(*fields, **extras)

    def _pieces(
        self, samples: SampleWindow, tile: PiecewiseTile, short: bool = False
    ) -> Iterator[tuple[StripmapImager, SampleWindow, FramedTile]]:
        for index, piece in tile.pieces:
            imager = self._imager(self.geometry.uniform_parts[index], tile, short)
            yield imager, replace(samples, box=piece.read), piece

    def focus(self, samples: SampleWindow, tile: Any) -> np.ndarray:
        if len(tile.pieces) == 1:
            [(imager, window, piece)] = self._pieces(samples, tile)
            return imager.focus(window, piece)
        image = np.empty(self.pixels(tile).shape, np.float32 if self.detected else np.complex64)
        for imager, window, piece in self._pieces(samples, tile):
            first = (piece.keep.lines.start - tile.keep.lines.start) // self.geometry.looks[0]
            image[first : first + self.pixels(piece).shape[0]] = imager.focus(window, piece)
        return image

    def model(self, samples: SampleWindow, tile: Any, prior: Prior) -> FrameModel:
        [(imager, window, piece)] = self._pieces(samples, tile)
        return imager.model(window, piece, prior)

    def models(self, samples: SampleWindow, tile: Any, prior: Prior) -> Iterable[Model]:
        pieces = self._pieces(samples, tile, short=True)
        models = chain.from_iterable(imager.models(window, piece, prior) for imager, window, piece in pieces)
        return map(as_part, models) if len(tile.pieces) > 1 else models

    def cell_problem(self, samples: SampleWindow, tile: Any, prior: Prior) -> Problem:
        section, cell = self.geometry.seeing(tile.keep), tile.keep
        if tile.pulses:
            cell = Box(range(cell.lines.start - REACH, cell.lines.stop + REACH), cell.pixels)
        return self._imager(section, tile).problem(
            replace(samples, box=cell), probe_frame(section, cell), prior
        )
