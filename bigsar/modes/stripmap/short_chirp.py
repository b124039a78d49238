"""Solving tiles that lack only whole pulses in slices or with a short chirp, and so with little halo."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, rows_in_cache, split_range
from bigsar.modes.protocol import Model
from bigsar.modes.stripmap.imager import FrameModel, StripmapImager, as_part
from bigsar.modes.stripmap.slices import RangeSlices, put_pulses
from bigsar.modes.stripmap.uneven import UnevenImager
from bigsar.operators.stripmap.chirp_shortening import convert_chirp, padded_width
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.plan import FramedTile, TileBudget, shorter_tiles

# Where gaps are expected, this many pulses are tried before a whole tile is read in vain.
_FIRST_LOOK = 64


@dataclass(frozen=True)
class ShortChirpImager(StripmapImager):
    """Solves tiles that were sized for the short chirp. Probes and `focus` still use the radar's own."""

    budget: TileBudget = field(kw_only=True)

    def models(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> Iterable[Model]:
        if model := not samples.filtered and (
            RangeSlices.of(self, samples, tile, self.budget, prior)
            if self.budget.slice_width
            else self._short_model(samples, tile, prior)
        ):
            return [model]
        parts = shorter_tiles(self.geometry, tile.keep, self.budget)
        models = (self.model(replace(samples, box=part.read), part, prior) for part in parts)
        return map(as_part, models) if len(parts) > 1 else models

    def _short_model(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> FrameModel | None:
        """Pose the tile with the short chirp.

        None if single samples are missing, whose loss does not commute with it.
        """
        short, pulses = self.budget.short, replace(samples, box=self.source_box(samples.box))
        assert short
        narrow = FramedTile.of(short, tile.keep, self.budget)
        first = replace(pulses, box=Box(pulses.box.lines[:_FIRST_LOOK], pulses.box.pixels))
        if self.budget.gapped and first.lost_pulses(*first.load(first.box.shape, MISSING)) is None:
            return None
        lines, pixels = pulses.box.shape
        data, measured = pulses.load((lines, padded_width(short, pixels)), MISSING)
        if not narrow.read.size or (lost := pulses.lost_pulses(data, measured)) is None:
            return None
        data[:, pixels:] = 0
        convert_chirp(data, short)
        imager = replace(self, geometry=short)
        problem = imager.model(SampleWindow(narrow.read, [(pulses.box, data)]), narrow, prior).problem
        if short.uneven:
            return _UnevenModel(problem, imager, narrow, self, samples)
        return _LostPulsesModel(np.flatnonzero(lost), problem, imager, narrow, self, samples)


@dataclass(frozen=True)
class UnevenShortChirpImager(ShortChirpImager, UnevenImager):
    """Interpolation along azimuth commutes with a filter along range too."""


class _ShortChirpModel(FrameModel):
    """The solution only mends the measured echoes, which are read again as they were."""

    def __init__(
        self,
        problem: Problem,
        imager: StripmapImager,
        tile: FramedTile,
        original: StripmapImager,
        samples: SampleWindow,
    ) -> None:
        """`original` has the radar's chirp."""
        super().__init__(problem, imager, tile)
        self._original, self._samples = original, samples

    def _lengthened(self, rows: Complex) -> Complex:
        """Give rows of the solver's frame the radar's chirp again, on the pixels of the samples' window."""
        short, window, read = self.imager.geometry, self._samples.box, self.tile.read
        wide = np.zeros((len(rows), padded_width(short, window.shape[1])), np.complex64)
        wide[:, read.within(window.origin)[1]] = rows[:, : read.shape[1]]
        convert_chirp(wide, short, back=True)
        return wide

    @abstractmethod
    def _mend(self, data: Complex, box: Box, filled: Complex) -> None:
        """Bring what `fill` returned into even echoes that start with this box."""

    def focus_box(self, echoes: Complex, box: Box) -> np.ndarray:
        tile = FramedTile.of(self._original.geometry, box, TileBudget())
        data = self._original.load(replace(self._samples, box=tile.read), tile.frame, 0)[0]
        self._mend(data, tile.read, echoes)
        return self._original.matched_filter(data, tile)


class _LostPulsesModel(_ShortChirpModel):
    """Only the lost pulses are taken from the solution."""

    def __init__(self, lost: np.ndarray, *others: Any) -> None:
        """`lost` lists the lines of the samples' window that are missing."""
        super().__init__(*others)
        self.lost = lost

    def fill(self, solution: Complex) -> Complex:
        echoes = self.problem.model_of_gaps(solution) if self.lost.size else solution
        return self._lengthened(echoes[self.lost])

    def _mend(self, data: Complex, box: Box, filled: Complex) -> None:
        put_pulses(data, box, filled, self.lost, self._samples.box)


class _UnevenModel(_ShortChirpModel):
    """The solution gives only the error that linear prediction makes on its own echoes."""

    def fill(self, solution: Complex) -> Complex:
        self.problem.echo[...] *= 0  # NaN stays, so the same pulses are predicted from.
        return super().fill(solution)

    def _mend(self, data: Complex, box: Box, filled: Complex) -> None:
        pixels, skipped = (
            box.within(self._samples.box.origin)[1],
            box.lines.start - self.tile.read.lines.start,
        )
        for part in split_range(range(box.shape[0]), rows_in_cache(data.shape[1])):
            error = self._lengthened(filled[skipped + part.start : skipped + part.stop])
            data[part.start : part.stop, : box.shape[1]] += error[:, pixels]
