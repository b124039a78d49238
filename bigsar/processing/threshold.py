"""Finding one λ for a whole scene, from probes that do not depend on its tiles."""

import math
from dataclasses import dataclass, replace

import numpy as np
from dask.task_spec import List, Task, TaskRef

from bigsar.arrays import MISSING, Box, by_channel, floats, spread
from bigsar.errors import BigsarError, fraction, number
from bigsar.geometry import Frame, Geometry
from bigsar.io.readers import all_missing
from bigsar.priors import Prior
from bigsar.processing.imaging import Imager, over_bands
from bigsar.processing.scene import Scene
from bigsar.solvers.path import Path, best_threshold, prediction_path, sparsity_path, threshold_for_count
from bigsar.solvers.problem import measured_energy
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.plan import Method, Plan, Tile

_HELD_OUT = 0.1
_SMALLEST_CELL = 512
_MOST_SPARSITY_PROBES = 24


@dataclass(frozen=True)
class _Cell:
    """What a first look at a window of the echoes finds."""

    energy: float
    measured: int
    # Along azimuth, then along range: how many samples are missing that way, and the sum over
    # those samples of the length of their gap.
    missing: tuple[float, float]
    gap_lengths: tuple[float, float]


@dataclass(frozen=True)
class _Trial:
    """Which cells to probe, and the gaps to imitate in them."""

    cells: tuple[int, ...]  # a cell stands as often as it counts
    axis: int
    gap_length: int
    imager: Imager


def threshold_settings(prior: Prior, threshold: float | None, sparsity: float | None) -> dict[str, float]:
    """Whichever of the two was given, checked."""
    if sparsity is None:
        return {} if threshold is None else {"threshold": number("threshold", threshold, 0)}
    if threshold is not None:
        raise BigsarError("threshold and sparsity both set λ; give only one")
    if not prior.sparse:
        raise BigsarError("this prior sets no pixel to zero, so sparsity does not apply; use threshold")
    return {"sparsity": fraction("sparsity", sparsity)}


def probe_sizes(geometry: Geometry, prior: Prior, for_sparsity: bool) -> tuple[int, ...]:
    """The bytes that each task of a search holds, at most."""
    if for_sparsity:  # The solver's frames, the echoes, and the part kept.
        plan, arrays = _sparsity_plan(geometry), 3 * geometry.bands + 1.6 + over_bands(prior, geometry).arrays
        return (int(8 * arrays * plan.frame.size),) * min(plan.count, _MOST_SPARSITY_PROBES)
    geometry = geometry.without_ambiguities
    cells = cells_of(geometry)
    size = max(probe_frame(geometry, cell).size for cell in cells if cell.origin[0] == 0)
    # The solver's frames, the echoes, their model, and the samples held out.
    return (int(8 * (5.6 + prior.arrays) * size),) * min(len(cells), _probe_count(len(cells)))


def _probe_count(cells: int) -> int:
    return 2 if cells <= 128 else 6


def probe_frame(geometry: Geometry, cell: Box) -> Frame:
    targets = geometry.contributors(cell)
    return Frame.around(cell, targets, targets.shape, geometry.grain)


def by_prediction(graph: Graph, scene: Scene, imager: Imager | Task, prior: Prior) -> TaskRef:
    """Add the tasks that find the λ which best predicts samples held out from the solver.

    Error comes from where the energy is, so probes are drawn in proportion to it. The samples held
    out imitate the scene's own gaps, since a long gap is harder to fill than scattered ones. Ambiguities
    hold too little of the energy to matter, and are left out.
    """
    geometry = scene.geometry
    cells = cells_of(geometry)
    echoes = graph.windows(scene.echo)
    surveys = [graph.add("survey", (k,), _survey, echoes(cell)) for k, cell in enumerate(cells)]
    trial = graph.add("trial", (), _plan_trial, List(*surveys), imager)
    echoes = graph.windows(scene.echo, after=trial)
    paths = [graph.add("probe", (k,), _probe, echoes(cell), k, trial, prior) for k, cell in enumerate(cells)]
    return graph.add("threshold", (), _pool_predictions, List(*paths), trial, List(*surveys), prior.sparse)


def background(graph: Graph, scene: Scene) -> TaskRef:
    """Add the tasks that find a level for clutter: half the rms of a typical cell's echoes."""
    echoes = graph.windows(scene.echo)
    cells = spread(cells_of(scene.geometry), _MOST_SPARSITY_PROBES)
    return graph.add(
        "background",
        (),
        _level,
        List(*(graph.add("level", (k,), _survey, echoes(cell)) for k, cell in enumerate(cells))),
    )


def _level(cells: list[_Cell]) -> np.ndarray:
    return np.array(
        math.sqrt(np.median([cell.energy / cell.measured for cell in cells if cell.energy] or [0])) / 2
    )


def cell_shape(geometry: Geometry) -> tuple[int, int]:
    """About one target's echo."""
    lines, pixels = geometry.without_ambiguities.support(Box(range(1), geometry.image.pixels[-1:])).shape
    return max(lines, _SMALLEST_CELL), max(pixels, _SMALLEST_CELL)


def cells_of(geometry: Geometry) -> list[Box]:
    return geometry.cells(cell_shape(geometry))


def _survey(echoes: Samples) -> _Cell:
    data, measured = echoes.load(echoes.box.shape, MISSING)
    lost = echoes.lost_pulses(data, measured)
    along_range = np.zeros(0)
    if lost is None:
        gaps = np.isnan(data)
        lost = np.asarray(gaps.all(axis=1))
        along_range = _run_lengths(gaps[~lost]) * 1.0
    along_azimuth = _run_lengths(lost.reshape(-1, echoes.channels).T) * 1.0
    width = data.shape[1]
    return _Cell(
        measured_energy(floats(data)),
        measured,
        (along_azimuth.sum() * width, along_range.sum()),
        (np.square(along_azimuth).sum() * width, np.square(along_range).sum()),
    )


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """Of the runs of True along each row."""
    edges = np.flatnonzero(np.diff(flags, axis=1, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def _plan_trial(cells: list[_Cell], imager: Imager) -> _Trial:
    if not any(cell.measured for cell in cells):
        raise all_missing()
    missing = np.sum([cell.missing for cell in cells], axis=0)
    axis = int(missing[1] > missing[0])
    length = sum(cell.gap_lengths[axis] for cell in cells) / max(missing[axis], 1)
    energy = np.array([cell.energy for cell in cells])
    order = np.argsort(energy, kind="stable")
    count = _probe_count(len(cells))
    marks = (np.arange(count) + 0.5) / count * energy.sum()
    chosen = order[np.minimum(np.searchsorted(np.cumsum(energy[order]), marks), len(cells) - 1)]
    plain = replace(imager, geometry=imager.geometry.without_ambiguities)
    return _Trial(tuple(chosen.tolist()), axis, max(int(length), 1), plain)


def _probe(echoes: Samples, index: int, trial: _Trial, prior: Prior) -> Path | None:
    if index not in trial.cells:
        return None
    problem = trial.imager.problem(echoes, probe_frame(trial.imager.geometry, echoes.box), prior)
    # All channels of a pulse go together: one is too easy to predict from another that lies near it.
    measured = by_channel(~np.isnan(problem.echo), echoes.channels)
    present = np.flatnonzero(measured.any(axis=(0, 2 - trial.axis)))
    # One run from each of several equal stretches, so that no part of an aperture goes untested.
    length = max(min(round(trial.gap_length * problem.density), int(_HELD_OUT * present.size)), 1)
    stretch = min(round(length / _HELD_OUT), present.size)
    starts = np.arange(0, present.size - stretch + 1, stretch)
    starts += (
        np.modf((np.arange(starts.size) ** 2 + 1) * (math.sqrt(5) - 1) / 2)[0] * (stretch - length + 1)
    ).astype(int)
    chosen = np.zeros(measured.shape[1 + trial.axis], bool)
    chosen[present[(starts[:, None] + np.arange(length)).ravel()]] = True
    measured &= np.expand_dims(chosen, 1 - trial.axis)
    return prediction_path(problem, measured.swapaxes(0, 1).reshape(problem.echo.shape))


def _pool_predictions(
    paths: list[Path | None], trial: _Trial, cells: list[_Cell], sparse: bool
) -> np.ndarray:
    found = [path for index in trial.cells if (path := paths[index])]
    if found:
        return np.array(best_threshold(found, sparse))
    # Too few samples to hold any out, or all of them zero: use a level that clutter rarely passes.
    return np.array(
        2.5 * math.sqrt(sum(cell.energy for cell in cells) / sum(cell.measured for cell in cells))
    )


def _sparsity_plan(geometry: Geometry) -> Plan:
    lines, pixels = (
        n * math.ceil(size / n) for size, n in zip(cell_shape(geometry), geometry.looks, strict=True)
    )
    return Plan(geometry, Method(iterative=True), (2 * lines, 2 * pixels))


def by_sparsity(graph: Graph, scene: Scene, imager: Imager | Task, prior: Prior, share: float) -> TaskRef:
    """Add the tasks that find the λ which keeps `share` of the pixels, counted on evenly spread probes."""
    geometry = scene.geometry
    tiles = spread(list(_sparsity_plan(geometry).tiles().values()), _MOST_SPARSITY_PROBES)
    count = share * sum(geometry.sampled(tile.keep).size for tile in tiles)
    echoes = graph.windows(scene.echo, after=imager)
    paths = [
        graph.add("probe", (k,), _count_kept, echoes(tile.read), imager, tile, prior, share, count)
        for k, tile in enumerate(tiles)
    ]
    return graph.add("threshold", (), _pool_counts, List(*paths), count)


def _count_kept(
    echoes: Samples, imager: Imager, tile: Tile, prior: Prior, share: float, count: float
) -> Path | None:
    problem = imager.problem(echoes, tile.frame, prior)
    return sparsity_path(problem, lambda image: imager.kept(image, tile), share, count)


def _pool_counts(paths: list[Path | None], count: float) -> np.ndarray:
    found = [path for path in paths if path]
    return np.array(threshold_for_count(found, count) if found else 0.0)
