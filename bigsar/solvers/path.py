"""Choosing λ by following the solution down from a high threshold.

A path is traced on each of a few probes of a scene, and the paths are then pooled.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Complex, Real
from bigsar.solvers.problem import Problem
from bigsar.solvers.solver import Solver

# A path ends at a millionth of its start, near the precision of float32.
_SPAN = 1e6
# Where little can be predicted, the gain is flattered by the probes' partly focused edges. So this
# many dB of it are given up for a sparser solution, and fewer once the gain is plain: noise that
# cannot be predicted then hides how much the image still improves.
_SLACK_DB, _PLAIN_GAIN_DB = 0.15, 4.5
# A gain below this, in dB, is chance.
_LEAST_GAIN_DB = 0.02


@dataclass(frozen=True)
class ThresholdPath:
    """A measure of the solution at each of several falling thresholds."""

    thresholds: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, thresholds: Real, above: float) -> Real:
        """Interpolated in log-log. It is `above` beyond the highest threshold, and flat below the lowest."""
        from scipy.interpolate import PchipInterpolator  # Focusing would wait 0.2 s for it.

        known, values = np.log(self.thresholds[::-1]), np.log(np.maximum(self.values[::-1], 1e-30))
        wanted = np.clip(np.log(thresholds), known[0], known[-1])
        inside = np.exp(PchipInterpolator(known, values)(wanted)) if known.size > 1 else self.values[0]
        return np.where(thresholds > self.thresholds[0] * (1 + 1e-9), above, inside)


def _solutions(solver: Solver, start: float, ratio: float) -> Iterator[tuple[float, Complex]]:
    """Yield rough solutions at ever lower thresholds, each started from the one before."""
    for step in range(math.ceil(math.log(_SPAN, ratio))):
        solver.run_roughly(threshold := start / ratio**step)
        yield threshold, solver.solution


def _energy(values: Complex) -> float:
    return float(np.square(np.abs(values), dtype=np.float64).sum())


def prediction_path(problem: Problem, solver: type[Solver], held_out: np.ndarray) -> ThresholdPath | None:
    """The error in predicting measured samples that the solver is not shown, relative to that of x = 0.

    `held_out` is a mask; those samples are removed from `problem`. None if they hold no signal.
    """
    if problem.prior.candidates:
        return _best_candidate(problem, solver, held_out)
    truth = problem.echo[held_out]
    share = truth.size / max(np.count_nonzero(~np.isnan(problem.echo)), 1)
    problem.echo[held_out] = MISSING
    problem = replace(problem, density=problem.density * (1 - share))
    # Gaps smear a target along its column, so no higher threshold is needed than one that empties
    # the brightest column of its smear.
    column_power = np.square(np.abs(problem.matched_filter()), dtype=np.float64).sum(axis=0).max()
    start = 2.5 * math.sqrt(column_power / problem.extent[0])
    if solver.greedy:  # What it takes by chance it fits in full, which does harm.
        start *= 2
    if not (energy := _energy(problem.predict_held_out(None, held_out) - truth)) or not start:
        return None
    model, ratio = problem.zeros(), 2.5 if problem.prior.convex else 1.6
    thresholds: list[float] = []
    errors: list[float] = []
    for threshold, solution in _solutions(solver(problem, gradual=False), start, ratio):
        thresholds.append(threshold)
        errors.append(_energy(problem.predict_held_out(solution, held_out, model) - truth) / energy)
        # Go on while the error falls, or while too little is kept to tell.
        stalled = len(errors) > 1 and errors[-1] > 0.98 * errors[-2]
        if stalled and (
            errors[-1] > 1.01 * min(errors) or np.count_nonzero(solution) > 0.05 * share * model.size
        ):
            break
    return ThresholdPath(tuple(thresholds), tuple(errors))


def _best_candidate(problem: Problem, solver: type[Solver], held_out: np.ndarray) -> ThresholdPath | None:
    """Try the thresholds that the prior itself names, and return a path of just the best one."""
    truth, level = problem.echo[held_out], problem.level / math.sqrt(problem.density)
    problem.echo[held_out] = MISSING
    if not (energy := _energy(problem.predict_held_out(None, held_out) - truth)):
        return None
    running, errors = solver(problem, gradual=False), dict[float, float]()
    for threshold in level * np.array(problem.prior.candidates):
        running.run(threshold, 10 if errors else 20, 0)
        errors[threshold] = _energy(problem.predict_held_out(running.solution, held_out) - truth) / energy
        if errors[threshold] > 1.02**2 * min(errors.values()):
            break
    best = min(errors, key=errors.__getitem__)
    return ThresholdPath((best,), (errors[best],))


def best_threshold(paths: Sequence[ThresholdPath], sparse: bool, weights: Sequence[float]) -> float:
    """The highest λ that predicts about as well as any. Where none helps, one that keeps almost nothing."""
    grid = _grid(paths)
    errors = 10 * np.log10(np.average([path.at(grid, above=path.values[0]) for path in paths], 0, weights))
    gain = -errors.min()
    if gain < _LEAST_GAIN_DB:
        return float(grid[0])
    slack = min(gain / 2, _SLACK_DB * min(_PLAIN_GAIN_DB / gain, 1) ** 2) if sparse else gain / 500
    return float(grid[np.argmax(errors <= slack - gain)])


def sparsity_path(
    problem: Problem, solver: type[Solver], kept: Callable[[Complex], np.ndarray], share: float, enough: float
) -> ThresholdPath | None:
    """The count of non-zero pixels in `kept(solution)`, from far below `share` until it is `enough`."""
    image = np.abs(kept(problem.matched_filter()))
    start, size = float(np.quantile(image, 1 - share / 20)) or float(image.max()), image.size
    del image
    if not start:
        return None
    thresholds, counts = [], []
    for threshold, solution in _solutions(solver(problem, gradual=False), start, math.sqrt(2)):
        thresholds.append(threshold)
        counts.append(max(float(np.count_nonzero(kept(solution))), 0.5))
        if counts[-1] >= min(enough, 0.99 * size):
            break
    return ThresholdPath(tuple(thresholds), tuple(counts))


def threshold_for_count(paths: Sequence[ThresholdPath], count: float) -> float:
    """The λ at which the probes together keep `count` pixels, or come nearest to it."""
    grid = _grid(paths)
    kept = np.sum([path.at(grid, above=0.0) for path in paths], axis=0)
    return float(grid[np.argmax(kept >= min(count, kept.max()))])


def _grid(paths: Sequence[ThresholdPath]) -> Real:
    highest, lowest = max(p.thresholds[0] for p in paths), min(p.thresholds[-1] for p in paths)
    return np.geomspace(highest, lowest, 1024)
