"""How the bursts of a sub-swath are checked, cut into tiles and joined."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real, evenly_chosen, split_range
from bigsar.dataset.georeference import ORBIT_VELOCITY, orbit_of, with_orbit
from bigsar.dataset.stripmap import radar_of, time_coordinates, to_estimate
from bigsar.dataset.tops import burst_spans, is_tops, ramp_coordinates
from bigsar.dataset.variables import DIMS, INTERFERENCE, QUANTISATION, make_variable
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry.times import time_after
from bigsar.geometry.tops import Burst
from bigsar.io.config.calibration_file import read_calibration
from bigsar.io.reader import reader_of, readers_in
from bigsar.measures.echoes.track import Window
from bigsar.modes.estimating import with_estimated_motion
from bigsar.modes.masks import TileMasks
from bigsar.modes.probing import Probe, spread_over
from bigsar.modes.protocol import Mode, Tiling, describe_plans, middle_of
from bigsar.modes.settings import SolverSettings
from bigsar.modes.stripmap.strip import ground_attrs
from bigsar.modes.tops.doppler import estimate_centroid
from bigsar.modes.tops.imager import BurstImager, BurstTile
from bigsar.modes.tops.joining import joined_lines
from bigsar.modes.tops.plan import BurstPlan, plan_bursts
from bigsar.modes.tops.radiometry import Calibration, patterns_digest
from bigsar.modes.tops.subswath import SubSwath
from bigsar.modes.tops.validity import check_burst
from bigsar.modes.trials import plan_trials, trial_count
from bigsar.operators.stripmap import find_algorithm
from bigsar.tiling.graph import Graph
from bigsar.tiling.plan import TileBudget
from bigsar.tiling.resources import Resources
from bigsar.tiling.tile import Tile

_MOST_PROBES, _NARROWEST_CELL = 12, 512


class Tops(Mode):
    """The mode of echoes whose beam is steered forward during each burst."""

    name = "TOPS bursts"
    takes = ("algorithm", "window", "looks", "range_looks", "ambiguities", "dem", "geoid", "calibration")
    others_apply_to = "stripmap channels or spotlight phase history, and these are TOPS bursts"

    @staticmethod
    def recognises(dataset: xr.Dataset) -> bool:
        return is_tops(dataset)

    def echoes(self) -> xr.Dataset:
        return self._raw

    @cached_property
    def _raw(self) -> xr.Dataset:
        if radar_of(self.dataset).channel_offsets:
            raise BigsarError("TOPS bursts are supported for one channel only; leave out channel_offsets")
        if "velocity" in to_estimate(self.dataset.attrs):
            raise BigsarError(
                "the velocity of TOPS bursts cannot be told from their steering; give it, or --orbit"
            )
        return with_estimated_motion(self.dataset, estimate_centroid, whole=True)

    @cached_property
    def swath(self) -> SubSwath:
        options = self.options
        if not find_algorithm(options.algorithm).scaled:
            raise BigsarError("TOPS bursts are focused by chirp scaling only; leave out --algorithm")
        if whole_number("ambiguities", options.ambiguities):
            raise BigsarError("the ambiguities of TOPS bursts are not modelled; leave out --ambiguities")
        return SubSwath.of(self._raw, radar_of(self._raw), options)

    @cached_property
    def rows(self) -> dict[int, tuple[Burst, range]]:
        """The bursts that the image shows, by their numbers, and the lines that each yields."""
        rows = {k: (self.swath.bursts[k], lines) for k, lines in joined_lines(self.swath.bursts).items()}
        for burst, _ in evenly_chosen(list(rows.values()), 3):
            check_burst(burst)
        return rows

    @cached_property
    def _calibrations(self) -> dict[int, Calibration]:
        if self.options.calibration is None:
            return {}
        patterns = read_calibration(
            self.options.calibration, *map(self._raw.attrs.get, ("swath", "polarization"))
        )
        if not (path := self.swath.path):
            raise BigsarError(
                "the elevation pattern needs the orbit; give --orbit, and no velocity of your own"
            )
        return {number: Calibration.of(patterns, burst, path) for number, (burst, _) in self.rows.items()}

    @property
    def refines(self) -> bool:
        return QUANTISATION not in self.dataset

    def plan(
        self, tile: Sequence[int] | None, settings: SolverSettings | None, resources: Resources
    ) -> BurstPlan:
        """Size the tiles for these workers, or check that the user's fit them."""
        echo, looks = self._raw["echo"].data, (self.options.looks, self.options.range_looks)
        rows, readers = tuple(self.rows.values()), readers_in(echo.dask)
        budget = TileBudget(1.0 if looks == (1, 1) else 1.5)
        if settings is not None:
            if settings.solver.greedy and looks != (1, 1):
                raise BigsarError("pursuit solves for one look; leave out the looks, or use admm")
            prior, coded = settings.prior, QUANTISATION in self.dataset
            # Besides the solver's own: the echoes, a little for masks, and what coded samples take.
            arrays = max(settings.solver.arrays, coded * (3 if prior.sparse else 5)) + prior.arrays + 1
            arrays += 1.25 * (INTERFERENCE in self.dataset)  # The Gx and flags that fill in for it.
            budget = TileBudget(
                arrays, True, 0, prior.reach, self._probe_sizes(settings), buffers=prior.buffers
            )
            budget = replace(budget, refined=bool(self.refinement(settings)))
        buffers = max([budget.buffers, *(reader.buffers for reader in readers)])
        if not reader_of(echo):  # Echoes that other tasks compute come in whole blocks.
            lines, pixels = echo.chunksize
            rim = 2 * lines + max(len(burst.raw.lines) for burst, _ in rows), min(2 * pixels, echo.shape[1])
            budget = replace(budget, arrays=budget.arrays + (1.5 if pixels < echo.shape[1] else 0))
            buffers += 8 * min(math.prod(rim), echo.size)
        budget = replace(budget, source=sum(reader.memory for reader in readers), buffers=buffers)
        return plan_bursts(rows, budget, tile, resources)

    def _probe_sizes(self, settings: SolverSettings) -> tuple[int, ...]:
        """The most bytes that each task holds while it searches for λ."""
        if settings.threshold is not None or settings.prior.despeckles:
            return ()
        tiles = self._cells if settings.sparsity is None else self._probes
        count = len(tiles) if settings.sparsity else min(len(tiles), trial_count(len(tiles)))
        # The solver's frames, the echoes, their model, and the samples held out.
        largest = max(tile.frame.image.size for tile in tiles)
        return (int(8 * (5.3 + settings.prior.arrays) * largest),) * count

    def _tile(self, number: int, keep: Box, plan: BurstPlan) -> BurstTile:
        burst = self.rows[number][0]
        frame = plan.frame_of(burst, keep)
        own = self.swath.with_ground(burst, frame.image)
        return BurstTile(keep, frame.read, own, frame, self._calibrations.get(number))

    def _tiles(self, plan: BurstPlan) -> dict[tuple[int, int], BurstTile]:
        return {
            (i, j): self._tile(number, Box(lines, pixels), plan)
            for i, (number, (_, lines)) in enumerate(self.rows.items())
            for j, pixels in enumerate(plan.columns)
        }

    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        plan, swath, raw = self.plan(tile, settings, Resources.active()), self.swath, self._raw
        (burst, first), (_, last) = plan.rows[0], plan.rows[-1]
        grid, tiles, scale = burst.grid, self._tiles(plan), 1.0
        image = grid.sampled(Box(range(first.start, last.stop), grid.image.pixels))
        attrs = {
            "algorithm": self.options.algorithm,
            "window": str(grid.range_band.window),
            "looks": grid.looks[0],
            "range_looks": grid.looks[1],
            **({"ambiguities": 0} if settings else {}),
            **ground_attrs(swath.ground, swath.datum),
            "tile": list(plan.tile_shape),
        }
        if calibration := next(iter(self._calibrations.values()), None):
            attrs["calibration"] = patterns_digest(calibration.patterns)
            scale = float(1 / np.abs(calibration.response(burst.ranges, 0.0)).mean())

        def heights(lines: np.ndarray, pixels: np.ndarray) -> Real:
            assert swath.ground
            return swath.ground.at(np.array(image.lines)[lines], np.array(image.pixels)[pixels])

        kept = {key: value for key, value in raw.attrs.items() if key != ORBIT_VELOCITY}
        result = xr.Dataset(coords=self._coordinates(image), attrs=kept | swath.radar.to_mapping() | attrs)
        return Tiling(
            BurstImager(image.origin, scale),
            tiles,
            raw,
            "echo",
            with_orbit(result, orbit_of(raw), heights if swath.ground else None),
            dtype=np.complex64 if grid.looks == (1, 1) else np.float32,
            masks={
                index: TileMasks([(part.burst, grid.sampled(part.keep))]) for index, part in tiles.items()
            },
            planned=tile is None,
        )

    def _coordinates(self, image: Box) -> dict[str, xr.Variable]:
        bursts, lattice = [burst for burst, _ in self.rows.values()], self.swath.lattice
        times = bursts[0].grid.range_time(image.pixels)
        counts = [len(lines[:: image.lines.step]) for _, lines in self.rows.values()]
        centroid, rate = np.swapaxes([burst.ramp(times) for burst in bursts], 0, 1)
        return {
            **time_coordinates(lattice.times(image.lines), times),
            "burst": make_variable("burst", DIMS[:1], np.repeat(list(self.rows), counts)),
            **ramp_coordinates(
                list(self.rows),
                time_after(lattice.origin, [burst.middle for burst in bursts]),
                burst_centroid=centroid,
                centroid_rate=rate,
                fm_rate=np.array([burst.fm_rate(times) for burst in bursts]),
            ),
        }

    @cached_property
    def _cells(self) -> list[BurstTile]:
        """The echoes of each burst, cut into windows about as wide as a pulse."""
        cells = []
        for burst, _ in self.rows.values():
            total, wanted = len(burst.raw.pixels), max(len(burst.support(range(1))), _NARROWEST_CELL)
            for pixels in split_range(burst.raw.pixels, math.ceil(total / max(round(total / wanted), 1))):
                frame = burst.frame_of_cell(pixels)
                cells.append(
                    BurstTile(frame.image, frame.read, self.swath.with_ground(burst, frame.image), frame)
                )
        return cells

    @cached_property
    def _probes(self) -> list[BurstTile]:
        rows = tuple(self.rows.values())
        looks, wanted = rows[0][0].grid.looks[1], max(len(rows[0][0].support(range(1))), _NARROWEST_CELL)
        plan = BurstPlan(rows, TileBudget(iterative=True), looks * math.ceil(wanted / looks))
        return evenly_chosen(list(self._tiles(plan).values()), _MOST_PROBES)

    def probes(self, tiling: Tiling) -> list[Tile]:
        return list(self._probes)

    def clutter_probes(self, tiling: Tiling) -> list[Tile]:
        return list(evenly_chosen(self._cells, 2 * _MOST_PROBES))

    def trials(self, graph: Graph, tiling: Tiling, imager: object) -> tuple[object, list[Tile]]:
        return plan_trials(graph, tiling.samples, list(self._cells), imager)

    def check_probes(self, thorough: bool) -> list[Probe]:
        """Windows of the longest bursts, in the middle of the sub-swath or spread over it."""
        bursts = list(self.swath.bursts.values())
        bursts = [burst for burst in bursts if burst.duration > 0.9 * max(each.duration for each in bursts)]
        count, probes = min(2 if thorough else 1, len(bursts)), []
        for burst in (bursts[int((k + 0.5) * len(bursts) / count)] for k in range(count)):
            radar, largest = burst.radar, (len(burst.raw.lines), 1024 if thorough else 384)
            width = 1024 + round(radar.pulse_duration * radar.range_sampling_rate)
            for pixels in spread_over(len(burst.raw.pixels), width, 2 if thorough else 1):
                there = replace(
                    radar,
                    first_sample_time=radar.first_sample_time + pixels.start / radar.range_sampling_rate,
                    doppler_centroid=burst.grid.radar.doppler_centroid,
                    velocity=burst.grid.radar.velocity,
                )
                window = Window(
                    there, largest, sweep=burst.sweep_rate, first_pulse=burst.first_pulse, thorough=thorough
                )
                probes.append(Probe(Box(burst.raw.lines, pixels), window))
        return probes

    def describe(self, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
        times = self.dataset.get("azimuth_time")
        facts: dict[str, Any] = {
            "bursts": {
                str(number): f"{len(lines)} pulses from {times.values[lines.start]}"
                for number, lines in burst_spans(self.dataset).items()
                if times is not None
            }
        }
        with suppress(BigsarError):  # The plans say what is wrong.
            facts["radar"] = self.swath.radar.to_mapping()
        return facts | describe_plans(
            lambda settings: self.plan(tile, settings, resources).describe(resources)
        )

    def excerpt(self) -> xr.Dataset:
        burst, _ = max(self.rows.values(), key=lambda row: row[0].duration)
        lines = self._raw[["echo"]].isel(line=burst.raw.within()[0])
        return middle_of(lines, (len(burst.raw.lines), round(1.5 * len(self._cells[0].read.pixels))))
