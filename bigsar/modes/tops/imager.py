"""What a task does with some ranges of one burst: its matched filter and its sparse problem."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, Shape, by_look
from bigsar.geometry.bands import ROLL_OFF, Band
from bigsar.geometry.tops import Burst, BurstFrame
from bigsar.kernels.pixels import detect
from bigsar.measures.amplitudes import RAYLEIGH_MEDIAN
from bigsar.modes.protocol import Imager, TileModel
from bigsar.modes.tops.radiometry import Calibration, finish
from bigsar.operators.tops import BurstOperator
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile


@dataclass(frozen=True)
class BurstTile(Tile):
    """Some ranges of one burst. `keep` counts single-look samples."""

    burst: Burst
    frame: BurstFrame
    calibration: Calibration | None = None


@dataclass(frozen=True)
class BurstImager(Imager):
    """Solvers work on the deramped image, whose spectrum stays put. The ramp is put on last."""

    origin: Shape  # the lattice's line and pixel at which the image starts
    scale: float = 1.0  # for the echoes, so that x and λ are in about the units of a calibrated image

    uneven = False

    def pixels(self, tile: BurstTile) -> Box:
        return tile.burst.grid.sampled(tile.keep)

    def _load(
        self, samples: SampleWindow, shape: Shape, missing: complex | np.complex64
    ) -> tuple[Complex, int]:
        data, measured = samples.load(shape, missing)
        if self.scale != 1:
            data[Box.at((0, 0), samples.box.shape).within()] *= np.float32(self.scale)
        return data, measured

    def focus(self, samples: SampleWindow, tile: BurstTile) -> np.ndarray:
        return self.matched_filter(self._load(samples, tile.frame.shape, 0)[0], tile, tile.keep)

    def matched_filter(self, data: Complex, tile: BurstTile, box: Box) -> np.ndarray:
        """Focus a frame of echoes in place, and return the finished image of a box."""
        BurstOperator(tile.burst, tile.frame, smooth=True).adjoint(data, box)
        return self.finished(part_of(data, tile, box), tile, box)

    def finished(self, image: np.ndarray, tile: BurstTile, box: Box) -> np.ndarray:
        """Put the ramp on what `part_of` gave, and take its gains out. A complex image changes in place."""
        values, is_complex = np.asarray(image, np.complex64), image.dtype.kind == "c"
        finish(values, tile.burst.grid.sampled(box), tile.burst, tile.calibration, self.scale, is_complex)
        return values if is_complex else np.abs(values)

    def model(self, samples: SampleWindow, tile: BurstTile, prior: Prior) -> "BurstModel":
        return BurstModel(self.cell_problem(samples, tile, prior), self, tile)

    def cell_problem(self, samples: SampleWindow, tile: BurstTile, prior: Prior) -> Problem:
        burst, pulses = tile.burst, len(samples.box.lines)
        echo, measured = self._load(samples, (pulses, tile.frame.shape[1]), MISSING)
        operator = _operator(tile, prior)
        density = measured / max(samples.box.size, 1)
        return Problem(operator, echo, prior.for_one_solve(), _extent(tile), density, burst.grid.looks)

    def for_trials(self) -> Self:
        return self

    def clutter(self, samples: SampleWindow, tile: BurstTile) -> Real:
        """One value for a cell, as for stripmap: the median of speckle with half the rms of its image."""
        echo, measured = self._load(samples, samples.box.shape, 0)
        power = np.square(np.abs(echo), dtype=np.float64).sum() / max(measured, 1)
        return np.array(
            [RAYLEIGH_MEDIAN * math.sqrt(power * samples.box.size / math.prod(_extent(tile))) / 2]
        )


def _operator(tile: BurstTile, prior: Prior) -> BurstOperator:
    """To fill a gap whole, G models all that the PRF samples of the beam."""
    burst = tile.burst
    edge = min(burst.radar.prf, float(burst.shrinking(burst.ranges[0])) * burst.grid.radar.prf) / 2
    beam = Band(edge, edge * (1 if prior.models_clutter else 1 - 2 * ROLL_OFF), edge)
    return BurstOperator(burst.without_window, tile.frame, beam)


def _extent(tile: BurstTile) -> Shape:
    """The lines and pixels of the image over which the energy of a tile's echoes spreads."""
    burst = tile.burst
    lines = burst.duration * burst.shrinking(burst.ranges.mean()) * burst.grid.radar.prf
    return max(round(float(lines)), 1), max(round(len(tile.read.pixels) * burst.upsampling), 1)


def part_of(data: Complex, tile: BurstTile, box: Box) -> np.ndarray:
    """A box of the image in a frame: a view, or with looks their amplitude."""
    looks, (lines, pixels) = tile.burst.grid.looks, box.within(tile.frame.image.origin)
    if looks == (1, 1):
        return data[lines, pixels]
    shape = tile.burst.grid.sampled(box).shape
    lines, pixels = Box.at((lines.start // looks[0], pixels.start // looks[1]), shape).within()
    return detect(by_look(data, looks)[:, lines, :, pixels])


class BurstModel(TileModel):
    """A tile that is solved in its own frame."""

    def __init__(self, problem: Problem, imager: BurstImager, tile: BurstTile) -> None:
        super().__init__(problem)
        self.imager, self.tile = imager, tile

    @property
    def read(self) -> Box:
        return self.tile.read

    def crop(self, image: Complex) -> np.ndarray:
        return part_of(image, self.tile, self.tile.keep)

    def for_clutter(self, prior: Prior) -> Problem:
        return replace(self.problem, prior=prior, operator=_operator(self.tile, prior))

    def sparse(self, solution: Complex) -> np.ndarray:
        sparse = self.imager.finished(super().sparse(solution), self.tile, self.tile.keep)
        sparse += 0  # The ramp gives zeros all signs, which would not compress.
        return sparse

    def fill(self, solution: Complex) -> Complex:
        """Returns the whole frame, whose first rows are the echoes."""
        self.problem.fill_gaps(solution)
        return solution

    def focus(self, echoes: Complex, margin: int) -> ImageTile:
        grid, keep = self.tile.burst.grid, self.tile.keep
        spans = zip((keep.lines, keep.pixels), grid.looks, strict=True)
        wider = Box(*(range(span.start - n * margin, span.stop + n * margin) for span, n in spans))
        line, pixel = np.subtract(wider.origin, self.imager.origin) // grid.looks
        inside = Box.at((margin, margin), grid.sampled(keep).shape).within()
        image = self.imager.matched_filter(echoes, self.tile, wider)
        return ImageTile(image, inside, math.prod(grid.looks), (line, pixel))
