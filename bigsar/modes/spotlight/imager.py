"""What a task does with spotlight phase history."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, split_range
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.spotlight import Aperture
from bigsar.io.reader import all_missing
from bigsar.modes.protocol import HELD_OUT_ONE_IN, Imager, TileModel, Trial, scattered_samples
from bigsar.operators.spotlight.polar import PolarModel, SpotlightOperator
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.tile import Tile

_STRIP = 256  # pulses that focusing reads at once


@dataclass(frozen=True)
class SpotlightImager(Imager):
    """Focuses any box of ground pixels from all the pulses, and poses the whole scene as one problem."""

    aperture: Aperture
    spacing: float  # of the image's pixels, in metres
    window: SpectralWindow
    solved: Box  # the pixels that a reconstruction solves for, which include the image's
    phase_error: Real | None = None  # of each pulse, in radians, from autofocus
    focusing: tuple[Prior, type[Solver]] | None = None  # with which autofocus goes on after l1

    def focus(self, samples: SampleWindow, tile: Tile) -> np.ndarray:
        """Every sub-scene needs all pulses, but holds only what is left of them once they are thinned."""

        def strips() -> Iterator[Complex]:
            total = 0
            for lines in split_range(samples.box.lines, _STRIP):
                strip, measured = self._load(replace(samples, box=Box(lines, samples.box.pixels)), 0)
                total += measured
                yield strip
            if not total:
                raise all_missing()

        return self.matched_filter(strips(), tile.keep)

    def model(self, samples: SampleWindow, tile: Tile, prior: Prior) -> TileModel:
        echo, measured = self._load(samples, MISSING)
        if not measured:
            raise all_missing()
        operator = SpotlightOperator(self.aperture, self.spacing, self.solved)
        problem = Problem(operator, echo, prior.for_one_solve(), self.solved.shape, measured / echo.size)
        return _SceneModel(problem, self, tile.keep)

    def trial(self, samples: SampleWindow, tile: Tile, prior: Prior) -> Trial:
        """What is held out imitates the gaps: whole pulses, unless single samples are missing too."""
        problem = self.model(samples, tile, prior).problem
        measured = ~np.isnan(problem.echo)
        pulses = np.flatnonzero(measured.any(axis=1))
        if measured[pulses].mean() <= 0.95:
            return Trial(problem, scattered_samples(problem.echo))
        runs, chosen = split_range(range(pulses.size), HELD_OUT_ONE_IN), np.zeros((len(measured), 1), bool)
        chosen[[pulses[run[k * 7 % len(run)]] for k, run in enumerate(runs)]] = True
        return Trial(problem, measured & chosen)

    def _load(self, samples: SampleWindow, missing: complex | np.complex64) -> tuple[Complex, int]:
        """Read whole pulses, without their phase errors, and count the samples that were measured."""
        echo, measured = samples.load(samples.box.shape, missing)
        if self.phase_error is not None:
            echo *= np.exp(-1j * self.phase_error[samples.box.within()[0]]).astype(np.complex64)[:, None]
        return echo, measured

    def matched_filter(self, strips: Iterator[Complex], box: Box) -> Complex:
        """Focus the pixels in `box`. `strips` are runs of consecutive pulses, and are used up."""
        directions = self.aperture.directions
        down, across = (
            self.window(_centred(v)).astype(np.float32)
            for v in (np.unwrap(np.angle(directions)), self.aperture.frequency)
        )
        down *= np.float32(self.aperture.gain(self.spacing))

        def weighted() -> Iterator[Complex]:
            start = 0
            for strip in strips:
                strip *= down[start : (start := start + len(strip)), None]
                if self.window.name != "none":
                    strip *= across
                yield strip

        return PolarModel(self.aperture, self.spacing, box, keep=False).adjoint(weighted())


def _centred(values: Real) -> Real:
    """Scale the values to run from −1 to 1."""
    return 2 * (values - values.min()) / np.ptp(values) - 1


class _SceneModel(TileModel):
    def __init__(self, problem: Problem, imager: SpotlightImager, keep: Box) -> None:
        super().__init__(problem)
        self._imager, self._keep, self._density = imager, keep, problem.density

    def crop(self, image: Complex) -> np.ndarray:
        return image[self._keep.within(self._imager.solved.origin)]

    def focus(self, echoes: Complex, margin: int) -> ImageTile:
        """Gaps dim all of a spotlight scene alike, so a despeckled image can have its level restored."""
        return ImageTile(self._imager.matched_filter(iter([echoes]), self._keep), density=self._density)
