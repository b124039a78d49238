"""Solving a tile that lacks only whole pulses in narrow slices of range, one after another."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.fft import prev_fast_len

from bigsar.arrays import MISSING, Box, Complex, FramePool, new_frame
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.panels import from_panels, to_panels
from bigsar.modes.protocol import SlicedModel, TileModel
from bigsar.modes.stripmap.imager import FrameModel, StripmapImager, image_with_margin
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.chirp_shortening import can_shorten
from bigsar.operators.stripmap.lost_pulses import predict_residual
from bigsar.operators.stripmap.panels import PanelOperator
from bigsar.operators.stripmap.slices import RangeCompression, SliceOperator, compressed, widest_slice
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.plan import (
    SLICE_MULTIPLE,
    FramedTile,
    TileBudget,
    compression_frame,
    slice_halo,
    slices_of,
)

# A wider frame would save little more halo. A slice that yields less than this many halos saves nothing.
_WIDEST_FRAME, _LEAST_HALOS = 1024, 3


def with_slices(geometry: StripmapGeometry, budget: TileBudget) -> TileBudget:
    """The budget for solving in slices, if the geometry allows that and it pays; else the same budget."""
    if not can_shorten(geometry) or geometry.uneven or geometry.looks[1] > 1:
        return budget
    halo = max(slice_halo(compressed(part), budget) for part in geometry.uniform_parts)
    frame = min(min(map(widest_slice, geometry.uniform_parts)) + halo, _WIDEST_FRAME)
    width = SLICE_MULTIPLE * prev_fast_len(max(frame // SLICE_MULTIPLE, 1), real=True) - halo
    return (
        replace(budget, short=compressed(geometry), slice_width=width)
        if width >= _LEAST_HALOS * halo
        else budget
    )


class RangeSlices(SlicedModel):
    """Holds the tile's echoes, compressed in range. Each slice fills its own columns of the lost pulses."""

    def __init__(
        self,
        imager: StripmapImager,
        samples: SampleWindow,
        tile: FramedTile,
        budget: TileBudget,
        prior: Prior,
        echoes: Complex,
        lost: np.ndarray,
    ) -> None:
        """`echoes` start with the samples, and are zero beyond. `lost` is a mask of their lines."""
        assert budget.short
        self._imager, self._samples, self._tile, self._budget, self._prior = (
            imager,
            samples,
            tile,
            budget,
            prior,
        )
        self.imager, self.echoes, self.lost = replace(imager, geometry=budget.short), echoes, lost
        self.compression = RangeCompression(imager.geometry, samples.box.pixels.start, echoes.shape[1])
        self.pool, echoes[: len(lost)][lost] = FramePool(), 0
        self.compression.apply(echoes[: len(lost)])
        self.sparse = np.empty(imager.pixels(tile).shape, np.float32 if imager.detected else np.complex64)

    @classmethod
    def of(
        cls, imager: StripmapImager, samples: SampleWindow, tile: FramedTile, budget: TileBudget, prior: Prior
    ) -> Self | None:
        """None if single samples are missing, whose loss does not commute with range compression."""
        box, width = compression_frame(imager.geometry, tile, budget)
        samples = replace(samples, box=box)
        room = new_frame((tile.frame.shape[0], width))  # It is to hold the image in the end.
        measured = samples.load_into(echoes := room[: box.shape[0]], MISSING)
        if not measured or (lost := samples.lost_pulses(echoes, measured)) is None:
            return None
        echoes[:, box.shape[1] :] = 0
        return cls(imager, samples, tile, budget, prior, room, lost)

    def models(self) -> Iterable[TileModel]:
        return map(self._model, slices_of(self.imager.geometry, self._tile, self._budget))

    def _column(self, pixel: int) -> int:
        """The column on which the echo of this pixel of the image is centred."""
        support = self.imager.geometry.support(Box.at((0, pixel), (1, 1))).pixels
        return self.compression.column((support.start + support.stop - 1) / 2)

    def _model(self, tile: FramedTile) -> TileModel:
        width, pixels, all_pixels = tile.frame.shape[1], tile.keep.pixels, self._tile.keep.pixels
        start, stop = self._column(pixels.start), self._column(pixels.stop)
        first = (start + stop - width) // 2
        # The outer slices also fill their halos, since the tile's own pixels echo there.
        own = range(
            first if pixels.start == all_pixels.start else start,
            first + width if pixels.stop == all_pixels.stop else stop,
        )
        kept = self._imager.pixels(tile).shape[1]
        skipped = len(range(all_pixels.start, pixels.start, self.imager.geometry.looks[1]))
        return _Slice(self, tile, self._prior, first, own, self.sparse[:, skipped : skipped + kept])

    def focus(self, margin: int) -> ImageTile:
        """The lost pulses get the radar's chirp back, and the others are read again as they were."""
        del self.pool
        filled = self.echoes[: len(self.lost)][self.lost]
        self.compression.apply(filled, back=True)

        def focus_box(box: Box) -> np.ndarray:
            tile = FramedTile.of(self._imager.geometry, box, TileBudget())
            data = self.echoes.reshape(-1)[: tile.frame.size].reshape(tile.frame.shape)
            replace(self._samples, box=tile.read).load_into(data, 0)
            put_pulses(data, tile.read, filled, np.flatnonzero(self.lost), self._samples.box)
            return self._imager.matched_filter(data, tile)

        return image_with_margin(self._imager.geometry, self._tile.keep, margin, focus_box, self.is_part)


def put_pulses(data: Complex, box: Box, pulses: Complex, lines: np.ndarray, window: Box) -> None:
    """Copy `pulses`, which are these lines of a window, into an array that starts with `box`."""
    rows, pixels = box.within(window.origin)
    first, last = np.searchsorted(lines, [rows.start, rows.stop])
    data[lines[first:last] - rows.start, : box.shape[1]] = pulses[first:last, pixels]


@dataclass(frozen=True)
class _PanelProblem(Problem):
    """x and y are in panels. Only a prior that looks at a pixel's neighbours needs to know."""

    natural: Complex = field(kw_only=True)  # room for a frame in natural order
    pool: FramePool = field(kw_only=True)

    def zeros(self) -> Complex:
        (frame := self.pool.frame(self.echo.shape)).fill(0)
        return frame

    def shrink(self, image: Complex, threshold: float, step: float = 1.0) -> None:
        if self.prior.pixelwise:
            super().shrink(image, threshold, step)
        else:
            super().shrink(from_panels(image, self.natural), threshold, step)
            to_panels(self.natural, image)


class _Slice(FrameModel):
    """Its frame holds the tile's compressed columns from `first` on, of which it fills its `own`."""

    _predicts = False  # whether the residual is predicted linearly too

    def __init__(
        self, whole: RangeSlices, tile: FramedTile, prior: Prior, first: int, own: range, sparse: np.ndarray
    ) -> None:
        self._whole, self._first, self._own, self._sparse = whole, first, own, sparse
        self.imager, self.tile, (lines, width) = whole.imager, tile, (len(whole.lost), tile.frame.shape[1])
        whole.pool.reset()
        echo = whole.pool.frame(tile.frame.shape)
        for inside, columns in self._runs(range(first, first + width)):
            echo[:lines, inside] = whole.echoes[:lines, columns]
        fft_in_place(echo[:lines], 1)
        echo[:lines][whole.lost], echo[lines:] = MISSING, MISSING
        facts = (lines, width), 1 - float(whole.lost.mean()), self.imager.geometry.looks
        operator = self._operator(prior)
        problem = Problem(operator, echo, prior.for_one_solve(), *facts)
        if isinstance(operator, PanelOperator):
            panels = to_panels(echo, whole.pool.frame(tile.frame.shape), reverse=True)
            problem = _PanelProblem(operator, panels, problem.prior, *facts, natural=echo, pool=whole.pool)
        super().__init__(problem, self.imager, tile)

    def _runs(self, columns: range) -> Iterable[tuple[slice, slice]]:
        """Where these columns lie in the slice's frame and in the tile's echoes, which are periodic."""
        length = self._whole.echoes.shape[1]
        for turn in range(columns.start // length * length, columns.stop, length):
            start, stop = max(columns.start, turn), min(columns.stop, turn + length)
            yield slice(start - self._first, stop - self._first), slice(start - turn, stop - turn)

    def _operator(self, prior: Prior) -> InPlaceOperator:
        compression = self._whole.compression
        columns = compression.pixel(self._first), compression.stretch
        operator = self.imager.operator(self.tile.frame, prior, partial(SliceOperator, columns=columns))
        return PanelOperator(operator) if PanelOperator.suits(operator) else operator

    def _natural(self, data: Complex, reverse: bool = False) -> Complex:
        problem = self.problem
        return from_panels(data, problem.natural, reverse) if isinstance(problem, _PanelProblem) else data

    def for_clutter(self, prior: Prior) -> Problem:
        self._predicts, operator = True, self.problem.operator
        if isinstance(operator, PanelOperator):
            operator.use_band(self.imager.solver_band(prior))
        else:
            operator = self._operator(prior)
        return replace(self.problem, prior=prior, operator=operator)

    def sparse(self, solution: Complex) -> np.ndarray:
        self._sparse[...] = self.crop(self._natural(solution))
        return self._sparse

    def fill(self, solution: Complex) -> Complex:
        echoes, lost = self._whole.echoes[: len(self._whole.lost)], self._whole.lost
        if lost.any():
            model = self._natural(self.problem.operator.simulate(solution), reverse=True)[: len(lost)]
            fft_in_place(model, 1, inverse=True)
            for inside, columns in self._runs(self._own):
                if self._predicts:
                    predict_residual(echoes[:, columns], model[:, inside], lost)
                echoes[lost, columns] = model[lost, inside]
        return echoes
