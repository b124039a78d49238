"""Telling jobs apart by their settings and by the content of their sources, whatever their names or dates."""

import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Box, grid, interleaved_box
from bigsar.dataset.parts import Parts
from bigsar.dataset.variables import is_estimate
from bigsar.io.reader import Reader, all_missing, reader_of
from bigsar.io.store.chunks import checksum, crc_term
from bigsar.io.store.streaming import is_large
from bigsar.jobs.recipe import Recipe, recipe_of
from bigsar.jobs.record import JobRecord, digest
from bigsar.jobs.stages import Run, Stage
from bigsar.tiling.graph import Graph, SampleWindow

_BLOCK = (1024, 4096)
_STAGE = Stage("checking the source", brief=True)


def identify(parts: Parts, run: Run) -> JobRecord | None:
    """Describe the job that computes these Datasets.

    One that bigsar did not set up gives None: only repeating it would identify it.
    """
    records = {name: record for name, dataset in parts.items() if (record := _identify(dataset, run))}
    return JobRecord.of_parts(records) if len(records) == len(parts) else None


def _identify(dataset: xr.Dataset, run: Run) -> JobRecord | None:
    recipe, described = recipe_of(dataset), {}
    lazy = {
        name: item.data
        for name, item in dataset.variables.items()
        if item.chunks is not None and (item.ndim != 1 or is_estimate(name, item) or is_large(item))
    }
    if not all(reader_of(array) or _maker(recipe, array) for array in lazy.values()):
        return None
    fingerprints = _Fingerprints(run, recipe)
    for name, item in dataset.variables.items():
        content = fingerprints.of(lazy[name], recipe, str(name)) if name in lazy else _in_memory(item.values)
        described[str(name)] = item.dims, str(item.dtype), item.attrs, content
    if not recipe or not any(array.name in recipe.outputs for array in lazy.values()):
        return JobRecord(dict(dataset.attrs), digest(described), None)
    settings = recipe.settings | dataset.attrs
    tile = settings.pop("tile", None)
    return JobRecord(settings, digest(described), None if recipe.retile else tile)


def _maker(recipe: Recipe | None, array: da.Array) -> Recipe | None:
    while recipe and array.name not in recipe.outputs:
        recipe = recipe.sources[0].upstream if recipe.sources else None
    return recipe


def _in_memory(values: np.ndarray) -> Any:
    plain = values.dtype.kind in "biufcmM"
    return values.shape, checksum(np.ascontiguousarray(values)).hex() if plain else values.tolist()


class _Fingerprints:
    def __init__(self, run: Run, last: Recipe | None) -> None:
        self._run, self._last = run, last
        self._known: dict[str, Any] = {}

    def of(self, array: da.Array, recipe: Recipe | None, name: str) -> Any:
        if maker := _maker(recipe, array):
            # The last step's tiles are recorded on their own, because a job that resumes adopts them.
            settings = maker.settings | ({"tile": None} if maker is self._last else {})
            sources = [self.of(*source) for source in maker.sources] or [None]
            return maker.outputs[array.name], settings, *sources
        if array.name not in self._known:
            self._known[array.name] = array.shape, self._content(array, is_echo=name == "echo")
        return self._known[array.name]

    def _content(self, array: da.Array, is_echo: bool) -> str:
        reader, graph = reader_of(array), Graph()
        if reader and (identity := reader.identity(self._survey)):
            if is_echo:
                task = graph.add("check", (), Reader.check_measured, reader)
                self._run(graph.tasks, [task.key], _STAGE)
            return identity
        window = graph.windows(array)
        channels = math.prod(array.shape[:-2])
        boxes = grid(interleaved_box(array.shape), (_BLOCK[0] // channels * channels, _BLOCK[1])).values()
        keys = [graph.add("checksum", (k,), _checksum, window(box)).key for k, box in enumerate(boxes)]
        crc_sums, measured = zip(*self._run(graph.tasks, keys, _STAGE), strict=True)
        if is_echo and not any(measured):
            raise all_missing(reader and reader.path)
        return f"{sum(crc_sums):x}"

    def _survey(self, reader: Reader, method: Callable[[Any, Box], int]) -> int:
        graph = Graph()
        keys = [
            graph.add("checksum", index, method, reader, box).key for index, box in reader.blocks().items()
        ]
        return sum(self._run(graph.tasks, keys, _STAGE))


def _checksum(samples: SampleWindow) -> tuple[int, int]:
    data, measured = samples.load(samples.box.shape, MISSING)
    return crc_term(samples.box.origin, checksum(data)), measured
