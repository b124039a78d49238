"""Choosing one λ for a whole scene, from probes that do not depend on its tiles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from dask.task_spec import List, Task, TaskRef

from bigsar.measures.amplitudes import amplitude_histogram, background_level
from bigsar.modes.protocol import Estimate, Imager, Mode, Tiling, TrialMaker
from bigsar.modes.results import ResultBuilder
from bigsar.modes.settings import Regularisation, SolverSettings
from bigsar.solvers.guess import Guess, guess_threshold
from bigsar.solvers.path import (
    ThresholdPath,
    best_threshold,
    prediction_path,
    sparsity_path,
    threshold_for_count,
)
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.tile import Tile

# Where nothing can be held out, λ is this many times the image's rms, which clutter rarely passes.
_ABOVE_CLUTTER = 2.5


class ThresholdSource(Protocol):
    """Three ways to λ. Each adds its tasks to a graph, the last of them under the estimate's name."""

    def background(self) -> TaskRef:
        """The level of the scene's clutter, as an amplitude in the image."""

    def for_sparsity(self, share: float) -> TaskRef:
        """The λ that keeps this share of the pixels."""

    def by_default(self) -> TaskRef:
        """The λ that suits the data best."""


def choose_threshold(
    result: ResultBuilder, settings: Regularisation, source: ThresholdSource
) -> tuple[TaskRef | float, TaskRef | float | None]:
    """Record λ in `result`, and the background's level if the prior uses it. Returns both for tasks."""
    background = None
    if settings.prior.despeckles:
        background = result.add_estimate("background", Estimate(source.background()))
    if settings.threshold is not None:
        return result.add_estimate("threshold", settings.threshold), background
    if settings.sparsity is not None:
        found = source.for_sparsity(settings.sparsity)
    elif background is not None:
        found = result.graph.add("threshold", (), np.array, background)
    else:
        found = source.by_default()
    return result.add_estimate("threshold", Estimate(found)), background


class _Outcome(NamedTuple):
    """What one trial of cross-validation found."""

    path: ThresholdPath | None
    weight: float
    level: float
    guess: Guess = Guess(None, 1.0)


@dataclass(frozen=True)
class ThresholdSearch:
    """The `ThresholdSource` of a reconstruction, which solves or focuses a few probes of the scene."""

    graph: Graph
    mode: Mode
    tiling: Tiling
    imager: Imager | Task
    settings: SolverSettings

    def background(self) -> TaskRef:
        tiles = self.mode.clutter_probes(self.tiling)
        probes = self._on_each("histogram", _clutter_histogram, self.imager, tiles)
        return self.graph.add("background", (), background_level, probes)

    def for_sparsity(self, share: float) -> TaskRef:
        tiles = self.mode.probes(self.tiling)
        count = share * sum(self.tiling.imager.pixels(tile).size for tile in tiles)
        probes = self._on_each("probe", _count_kept, self.imager, tiles, self.settings, share, count)
        return self.graph.add("threshold", (), _pool_counts, probes, count)

    def by_default(self) -> TaskRef:
        """The λ that best predicts measured samples which the solver is not shown, or a sure guess at it."""
        maker, tiles = self.mode.trials(self.graph, self.tiling, self.imager)
        guess = bool(self.mode.refines and self.settings.prior.refinement)
        outcomes = self._on_each("probe", _cross_validate, maker, tiles, self.settings, guess)
        return self.graph.add("threshold", (), _pool_predictions, outcomes, self.settings.prior.sparse)

    def _on_each(
        self, label: str, function: Callable[..., Any], imager: object, tiles: list[Tile], *arguments: object
    ) -> List:
        window = self.graph.windows(self.tiling.samples, after=imager)
        return List(
            *(
                self.graph.add(label, (k,), function, imager, window(tile.read), tile, *arguments)
                for k, tile in enumerate(tiles)
            )
        )


def _clutter_histogram(imager: Imager, samples: SampleWindow, tile: Tile) -> np.ndarray:
    return amplitude_histogram(imager.clutter(samples, tile))


def _count_kept(
    imager: Imager, samples: SampleWindow, tile: Tile, settings: SolverSettings, share: float, count: float
) -> ThresholdPath | None:
    model = imager.model(samples, tile, settings.prior)
    return sparsity_path(model.problem, settings.search_solver, model.crop, share, count)


def _pool_counts(paths: list[ThresholdPath | None], count: float) -> np.ndarray:
    found = [path for path in paths if path]
    return np.array(threshold_for_count(found, count) if found else 0.0)


def _cross_validate(
    maker: TrialMaker, samples: SampleWindow, tile: Tile, settings: SolverSettings, may_guess: bool
) -> _Outcome:
    if (trial := maker.trial(samples, tile, settings.prior)) is None:
        return _Outcome(None, 0.0, 0.0)
    outcome = _Outcome(None, trial.weight, trial.problem.level)
    if may_guess and trial.gaps:
        outcome = outcome._replace(guess=guess_threshold(trial.problem, trial.gaps))
    if outcome.guess.threshold:
        return outcome
    return outcome._replace(path=prediction_path(trial.problem, settings.search_solver, trial.held_out))


def _pool_predictions(outcomes: list[_Outcome], sparse: bool) -> np.ndarray:
    """The searches give one λ together. That and each guess then count by what they have to gain."""
    found = [
        (each.guess.threshold, each.weight * each.guess.at_stake) for each in outcomes if each.guess.threshold
    ]
    if searched := [each for each in outcomes if each.path and each.weight]:
        paths, weights = zip(*((each.path, each.weight) for each in searched), strict=True)
        best = best_threshold(paths, sparse, weights)
        if not found:
            return np.array(best)
        found.append((best, sum(each.weight * each.guess.at_stake for each in searched)))
    if not found:
        return np.array(_ABOVE_CLUTTER * max(outcome.level for outcome in outcomes))
    thresholds, weights = zip(*found, strict=True)
    return np.array(np.exp(np.average(np.log(thresholds), weights=weights)))
