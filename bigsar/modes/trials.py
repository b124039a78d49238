"""Cross-validation on pulsed echoes: which cells to try, and which of their samples to hold out.

Error comes from where the energy is, so cells are drawn in proportion to it. The samples held out imitate
the scene's own gaps, since a long gap is harder to fill than scattered ones. Ambiguities hold too little of
the energy to matter, and are left out.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol, Self

import dask.array as da
import numpy as np
from dask.task_spec import List, TaskRef

from bigsar.arrays import MISSING, Box, by_channel, float_view
from bigsar.io.reader import all_missing
from bigsar.modes.protocol import HELD_OUT_ONE_IN, Trial
from bigsar.operators.stripmap.lost_pulses import white_share
from bigsar.priors.prior import Prior
from bigsar.solvers.guess import Gaps
from bigsar.solvers.problem import Problem, measured_energy
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.tile import Tile

_HELD_OUT = 1 / HELD_OUT_ONE_IN


class CellImager(Protocol):
    """What the trials need of a mode's imager."""

    @property
    def uneven(self) -> bool:
        """Whether the pulses are."""

    def for_trials(self) -> "CellImager":
        """The imager without anything that the trials leave out."""

    def cell_problem(self, samples: SampleWindow, tile: Any, prior: Prior) -> Problem:
        """Pose a window of the echoes, with every target that echoes in it."""


def trial_count(cells: int) -> int:
    """On how many cells λ is cross-validated, in a scene of this many."""
    return 2 if cells <= 128 else 6


def plan_trials(
    graph: Graph, echo: da.Array, cells: list[Tile], imager: object
) -> tuple[TaskRef, list[Tile]]:
    """Add a pass that surveys every cell. Returns the task that gives the `TrialMaker`, and the cells."""
    cells, window = [cell for cell in cells if cell.read.size], graph.windows(echo)
    surveys = [graph.add("survey", (k,), _survey, window(cell.read)) for k, cell in enumerate(cells)]
    return graph.add("trial", (), _GapImitator.of, List(*surveys), imager), cells


@dataclass(frozen=True)
class _CellSurvey:
    """What a first look at one cell finds."""

    box: Box
    energy: float
    measured: int
    # Along azimuth, then along range: how many samples are missing that way, and the sum over
    # those samples of the length of their gap.
    missing: tuple[float, float]
    gap_lengths: tuple[float, float]


def _survey(echoes: SampleWindow) -> _CellSurvey:
    data, measured = echoes.load(echoes.box.shape, MISSING)
    lost = echoes.lost_pulses(data, measured)
    along_range = np.zeros(0)
    if lost is None:
        gaps = np.isnan(data)
        lost = np.asarray(gaps.all(axis=1))
        along_range = _run_lengths(gaps[~lost]) * 1.0
    along_azimuth = _run_lengths(lost.reshape(-1, echoes.channels).T) * 1.0
    width = data.shape[1]
    return _CellSurvey(
        echoes.box,
        measured_energy(float_view(data)),
        measured,
        (along_azimuth.sum() * width, along_range.sum()),
        (np.square(along_azimuth).sum() * width, np.square(along_range).sum()),
    )


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """The lengths of the runs of True along each row."""
    edges = np.flatnonzero(np.diff(flags, axis=1, prepend=False, append=False))
    return edges[1::2] - edges[::2]


@dataclass(frozen=True)
class _GapImitator:
    cells: tuple[Box, ...]  # those to try; one that was drawn twice counts twice
    axis: int  # along which the scene's gaps run
    gap_length: int
    imager: CellImager

    @classmethod
    def of(cls, cells: list[_CellSurvey], imager: CellImager) -> Self:
        if not any(cell.measured for cell in cells):
            raise all_missing()
        missing = np.sum([cell.missing for cell in cells], axis=0)
        axis = int(missing[1] > missing[0])
        length = sum(cell.gap_lengths[axis] for cell in cells) / max(missing[axis], 1)
        energy, count = np.array([cell.energy for cell in cells]), trial_count(len(cells))
        order, marks = np.argsort(energy, kind="stable"), (np.arange(count) + 0.5) / count * energy.sum()
        chosen = order[np.minimum(np.searchsorted(np.cumsum(energy[order]), marks), len(cells) - 1)]
        if imager.uneven and axis:  # Transmit gaps move, so at one range they are single pulses.
            axis, length = 0, 1
        return cls(tuple(cells[k].box for k in chosen), axis, max(int(length), 1), imager.for_trials())

    def trial(self, samples: SampleWindow, tile: Tile, prior: Prior) -> Trial | None:
        if tile.read not in self.cells:
            return None
        problem = self.imager.cell_problem(samples, tile, prior)
        # All channels of a pulse go together: one is too easy to predict from another that lies near it.
        measured = by_channel(~np.isnan(problem.echo), samples.channels)
        present = np.flatnonzero(measured.any(axis=(0, 2 - self.axis)))
        # One run comes from each of several equal stretches, so that no part of an aperture goes untested.
        length = max(min(round(self.gap_length * problem.density), int(_HELD_OUT * present.size)), 1)
        stretch = min(round(length / _HELD_OUT), present.size)
        starts = np.arange(0, present.size - stretch + 1, stretch)
        places = np.modf((np.arange(starts.size) ** 2 + 1) * (math.sqrt(5) - 1) / 2)[0]
        starts += (places * (stretch - length + 1)).astype(int)
        chosen = np.zeros(measured.shape[1 + self.axis], bool)
        chosen[present[(starts[:, None] + np.arange(length)).ravel()]] = True
        measured &= np.expand_dims(chosen, 1 - self.axis)
        held_out = measured.swapaxes(0, 1).reshape(problem.echo.shape)
        gaps = None
        if samples.channels == 1 and problem.looks == (1, 1):
            cell = problem.echo[Box.at((0, 0), tile.read.shape).within()]
            gaps = Gaps(self.gap_length, 1.0 if self.axis else white_share(cell))
        return Trial(problem, held_out, self.cells.count(tile.read), gaps)
