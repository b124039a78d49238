"""Solving tiles that lack only whole pulses with a short chirp, which needs hardly any halo in range."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex
from bigsar.modes.stripmap.imager import FrameModel, StripmapImager, as_part
from bigsar.operators.stripmap.chirp_shortening import convert_chirp, padded_width
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.plan import FramedTile, TileBudget, half_tiles


@dataclass(frozen=True)
class ShortChirpImager(StripmapImager):
    """Solves tiles that were sized for the short chirp. Probes and `focus` still use the radar's own."""

    budget: TileBudget = field(kw_only=True)

    def models(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> Iterable[FrameModel]:
        if model := self._short_model(samples, tile, prior):
            return [model]
        halves = half_tiles(self.geometry, tile.keep, self.budget)
        return (as_part(self.model(replace(samples, box=half.read), half, prior)) for half in halves)

    def _short_model(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> FrameModel | None:
        """Pose the tile with the short chirp.

        None if single samples are missing, whose loss does not commute with it.
        """
        short, (lines, pixels) = self.budget.short, samples.box.shape
        assert short
        imager, narrow = replace(self, geometry=short), FramedTile.of(short, tile.keep, self.budget)
        data, measured = samples.load((lines, padded_width(short, pixels)), MISSING)
        if not narrow.read.size or (lost := samples.lost_pulses(data, measured)) is None:
            return None
        data[:, pixels:] = 0
        convert_chirp(data, short)
        problem = imager.model(SampleWindow(narrow.read, [(samples.box, data)]), narrow, prior).problem
        return _ShortChirpModel(problem, imager, narrow, self, samples, np.flatnonzero(lost))


class _ShortChirpModel(FrameModel):
    """Only the lost pulses are taken from the solution. The measured ones are read again, as they were."""

    def __init__(
        self,
        problem: Problem,
        imager: StripmapImager,
        tile: FramedTile,
        original: StripmapImager,
        samples: SampleWindow,
        lost: np.ndarray,
    ) -> None:
        """`original` has the radar's chirp, and `lost` lists the lines of `samples` that are missing."""
        super().__init__(problem, imager, tile)
        self._original, self._samples, self._lost = original, samples, lost

    def fill(self, solution: Complex) -> Complex:
        """Predict the lost pulses alone, and give them the radar's chirp again."""
        short, window, read = self.imager.geometry, self._samples.box, self.tile.read
        pulses = np.zeros((self._lost.size, padded_width(short, window.shape[1])), np.complex64)
        if self._lost.size:
            predicted = self.problem.operator.simulate(solution)
            pulses[:, read.within(window.origin)[1]] = predicted[self._lost, : read.shape[1]]
            convert_chirp(pulses, short, back=True)
        return pulses

    def focus_box(self, echoes: Complex, box: Box) -> np.ndarray:
        imager, lost = self._original, self._lost
        tile = FramedTile.of(imager.geometry, box, TileBudget())
        data = imager.load(replace(self._samples, box=tile.read), tile.frame, 0)[0]
        lines, pixels = tile.read.within(self._samples.box.origin)
        inside = (lost >= lines.start) & (lost < lines.stop)
        data[lost[inside] - lines.start, : tile.read.shape[1]] = echoes[inside, pixels]
        return imager.matched_filter(data, tile)
