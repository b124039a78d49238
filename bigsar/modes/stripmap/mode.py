"""How a stripmap scene is checked and cut into tiles, each with the halo that its geometry needs.

What only solvers, uneven pulses or sections need is imported on use, since start-up is most of a small job.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from bigsar.arrays import Box
from bigsar.dataset.georeference import ORBIT_VELOCITY, orbit_of, with_orbit
from bigsar.dataset.stripmap import (
    grid_coordinates,
    no_radar_parameters,
    radar_attributes,
    radar_of,
    uneven_pulses,
)
from bigsar.dataset.variables import INTERFERENCE, QUANTISATION, TIME_COORDINATES
from bigsar.errors import BigsarError
from bigsar.geometry.radar import Radar
from bigsar.io.reader import reader_of, readers_in
from bigsar.modes.estimating import with_estimated_motion
from bigsar.modes.probing import Probe
from bigsar.modes.protocol import Estimate, Mode, Tiling, describe_plans, middle_of
from bigsar.modes.results import with_estimates
from bigsar.modes.settings import SolverSettings
from bigsar.modes.stripmap.antennas import estimate_antennas
from bigsar.modes.stripmap.checks import strip_probes
from bigsar.modes.stripmap.doppler import check_centroid_units
from bigsar.modes.stripmap.imager import StripmapImager, probe_frame, with_ambiguities
from bigsar.modes.stripmap.probes import (
    cell_shape,
    cells_of,
    probe_cells,
    probe_sizes,
    probe_tiles,
)
from bigsar.modes.stripmap.sections import warn_of_terrain
from bigsar.modes.stripmap.strip import Strip, digest_of, ground_attrs
from bigsar.modes.stripmap.velocity import estimated_motion
from bigsar.modes.trials import plan_trials
from bigsar.operators.stripmap import find_algorithm
from bigsar.operators.stripmap.channels import check_channels
from bigsar.operators.stripmap.chirp_shortening import short_chirp_geometry
from bigsar.operators.stripmap.migration import check_validity
from bigsar.tiling.graph import Graph
from bigsar.tiling.plan import FramedTile, Plan, TileBudget
from bigsar.tiling.planner import make_plan
from bigsar.tiling.resources import Resources
from bigsar.tiling.tile import Tile

# The frame, and a quarter as much for the mask or the detected image.
FOCUSING = TileBudget(arrays=1.25)
# An excerpt is this many times as long and as wide as one target's echo.
_EXCERPT = 1.5


class Stripmap(Mode):
    """The mode of echoes that the keys of radar.toml describe."""

    name = "stripmap echoes"
    takes = ("algorithm", "window", "looks", "range_looks", "balance", "ambiguities", "dem", "geoid")
    others_apply_to = "spotlight phase history, and these are stripmap echoes"

    @staticmethod
    def recognises(dataset: xr.Dataset) -> bool:
        return "echo" in dataset

    def echoes(self) -> xr.Dataset:
        return self._checked[0]

    @cached_property
    def _checked(self) -> tuple[xr.Dataset, Radar]:
        if not radar_attributes(self.dataset):
            raise no_radar_parameters(self.dataset)
        raw = with_estimated_motion(self.dataset, estimated_motion)
        return raw, radar_of(raw)

    @cached_property
    def strip(self) -> Strip:
        return Strip.of(*self._checked, self.options)

    @cached_property
    def imager(self) -> StripmapImager:
        """The imager for the user's options, once the geometry has been found valid."""
        options, algorithm = self.options, find_algorithm(self.options.algorithm)
        (raw, radar), geometry = self._checked, self.strip.geometry
        check_validity(geometry, algorithm.scaled)
        check_channels(geometry)
        geometry.check_looks()
        check_centroid_units(raw, radar)
        if options.balance not in (False, True):
            raise BigsarError(f"balance must be true or false, not {options.balance!r}")
        if options.balance and radar.channels == 1:
            raise BigsarError("balance compares channels, and these echoes have only one; leave it out")
        if self.strip.is_piecewise:
            from bigsar.modes.stripmap.piecewise import PiecewiseImager

            return PiecewiseImager(geometry, algorithm)
        return StripmapImager(geometry, algorithm)

    @property
    def refines(self) -> bool:
        geometry = self.imager.geometry
        return not (geometry.uneven or geometry.ambiguities or QUANTISATION in self.dataset)

    def plan(self, tile: Sequence[int] | None, settings: SolverSettings | None, resources: Resources) -> Plan:
        """Size the tiles for these workers, or check that the user's fit them."""
        geometry, echo = self.imager.geometry, self.echoes()["echo"].data
        budget = FOCUSING if settings is None else self._solving_budget(settings)
        readers = readers_in(echo.dask)
        source, buffers = sum(r.memory for r in readers), max((r.buffers for r in readers), default=0)
        # Echoes that other tasks compute come in whole blocks, which a tile's task holds beside its frames.
        arrays = budget.arrays + (0 if reader_of(echo) else 2.3 if budget.sized_for else 1.5)
        if pulses := self.strip.pulses:  # They may outnumber the lines, and so may a solver's model of them.
            from bigsar.modes.stripmap.uneven import crowding

            arrays += (crowding(pulses) - 1) * (2 if settings else 1)
        if len(geometry.sections) > 1:
            budget = replace(budget, waiting=2 if settings else 1)
        budget = replace(budget, arrays=arrays, source=source, buffers=max(buffers, budget.buffers))
        return make_plan(geometry, budget, tile, resources)

    def _solving_budget(self, settings: SolverSettings) -> TileBudget:
        from bigsar.modes.stripmap.slices import with_slices
        from bigsar.modes.stripmap.uneven import mostly_gapped

        geometry, coded = self.imager.geometry, QUANTISATION in self.dataset
        if settings.solver.greedy and (geometry.ambiguities or geometry.looks != (1, 1)):
            raise BigsarError(
                "pursuit solves for one look, without ambiguities; leave those out, or use admm"
            )
        bands, prior = geometry.bands, with_ambiguities(settings.prior, geometry)
        arrays = max(
            settings.solver.arrays * bands + prior.arrays,
            2 * bands + 1.5 * (bands > 1),  # Refitting the ghosts takes two x, and their gains.
            # Estimating coded samples again takes their errors and two x, or four for a prior that filters.
            coded * ((2 if prior.sparse else 4) * bands + 1 + prior.arrays),
        )
        if geometry.uneven:
            # The model of the pulses takes an array of its own, but only these two hold it as they iterate.
            arrays = arrays + 1 if coded or settings.solver.greedy else max(arrays, 3)
        budget = TileBudget(
            # With the echoes, a little for masks, and the Gx and flags that fill in for interference.
            arrays + 1.25 + (bands + 0.25) * (INTERFERENCE in self.dataset),
            iterative=True,
            reach=prior.reach,
            probes=probe_sizes(geometry, settings),
            buffers=prior.buffers,
            short=None if coded else short_chirp_geometry(geometry),
            gapped=bool(self.strip.pulses and mostly_gapped(self.strip.pulses, geometry)),
            refined=bool(self.refinement(settings)),
        )
        return budget if coded else with_slices(geometry, budget)

    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        imager, plan = self.imager, self.plan(tile, settings, Resources.active())
        (raw, radar), strip, geometry = self._checked, self.strip, imager.geometry
        if (
            any(section.histories for section in geometry.sections)
            and not strip.ground
            and radar.height is None
        ):
            warn_of_terrain(geometry)
        if strip.is_piecewise:
            from bigsar.modes.stripmap.piecewise import PiecewiseImager

            imager = PiecewiseImager(geometry, imager.algorithm, budget=plan.budget)
        elif plan.budget.short:
            from bigsar.modes.stripmap.short_chirp import ShortChirpImager

            imager = ShortChirpImager(geometry, imager.algorithm, budget=plan.budget)
        attrs = {
            "algorithm": self.options.algorithm,
            "window": str(geometry.range_band.window),
            "looks": geometry.looks[0],
            "range_looks": geometry.looks[1],
            **({"balance": bool(self.options.balance)} if radar.channels > 1 else {}),
            **({"ambiguities": geometry.ambiguities} if settings else {}),
            **ground_attrs(strip.ground, strip.datum),
            "tile": list(plan.tile_shape),
        }
        kept = {key: value for key, value in raw.attrs.items() if key != ORBIT_VELOCITY}
        result = xr.Dataset(
            coords=grid_coordinates(radar, geometry.sampled(geometry.image), radar.line_rate),
            attrs=kept | radar.to_mapping() | attrs,
        )
        return Tiling(
            imager,
            tiles := strip.tiles(plan),
            raw,
            "echo",
            with_orbit(result, orbit_of(raw), strip.heights if strip.ground else None),
            dtype=np.float32 if imager.detected else np.complex64,
            masks={index: strip.masks(part) for index, part in tiles.items()},
            planned=tile is None,
            digests={"pulse_times": digest_of(strip.pulses.lines)} if strip.pulses else {},
        )

    def estimates(self, graph: Graph, tiling: Tiling) -> dict[str, Estimate]:
        if self.strip.pulses:
            return self._spectrum(graph, tiling.samples)
        return estimate_antennas(graph, tiling.samples, self.imager, self.options.balance)

    def _spectrum(self, graph: Graph, echo: da.Array) -> dict[str, Estimate]:
        """What uneven pulses are resampled by. Even ones need nothing."""
        from bigsar.modes.stripmap.uneven import estimate_spectrum

        return (
            estimate_spectrum(graph, echo, self.imager.geometry, self.strip.pulses)
            if self.strip.pulses
            else {}
        )

    def probes(self, tiling: Tiling) -> list[Tile]:
        return probe_tiles(self.strip)

    def clutter_probes(self, tiling: Tiling) -> list[Tile]:
        return probe_cells(self.strip)

    def trials(self, graph: Graph, tiling: Tiling, imager: object) -> tuple[object, list[Tile]]:
        cells = [self.strip.cell(box) for box in cells_of(self.strip.geometry)]
        return plan_trials(graph, tiling.samples, cells, imager)

    def check_probes(self, thorough: bool) -> list[Probe]:
        return strip_probes(*self._checked, thorough)

    def describe(self, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
        facts = {}
        with suppress(BigsarError):  # The plans say what is wrong.
            facts["radar"] = self._checked[1].to_mapping()
        return facts | describe_plans(
            lambda settings: self.plan(tile, settings, resources).describe(resources)
        )

    def with_channels(self, channels: int, unevenness: float) -> xr.Dataset:
        from bigsar.modes.stripmap.resampling import into_channels

        return into_channels(self.echoes(), channels, unevenness)

    def for_coding(self) -> xr.Dataset:
        """The attributes give any even times, which would otherwise take a share of the budget."""
        raw, radar = self._checked
        implied = TIME_COORDINATES[1:] if uneven_pulses(raw, radar) else TIME_COORDINATES
        return raw.drop_vars(["channel", *implied], errors="ignore").assign_attrs(radar.to_mapping())

    def typical_image(self, graph: Graph) -> TaskRef:
        """The image of the cell in the middle, with as many pixels as that has samples."""
        geometry, echo = self.imager.geometry, self.echoes()["echo"].data
        middle = np.divide(geometry.shape, 2)
        cell = min(
            cells_of(geometry), key=lambda box: np.hypot(*(box.origin + np.divide(box.shape, 2) - middle))
        )
        seen = geometry.contributors(cell)
        corner = np.add(seen.origin, np.subtract(seen.shape, cell.shape) // 2).tolist()
        keep, imager = Box.at(corner, cell.shape) & seen, self.imager
        tile: Tile = FramedTile(keep, cell, probe_frame(geometry, cell))
        if self.strip.is_piecewise:
            tile = self.strip.tile(keep, FOCUSING)
        found = self._spectrum(graph, echo)
        fitted = with_estimates(imager, {name: estimate.task for name, estimate in found.items()})
        return graph.add("typical", (), type(imager).focus, fitted, graph.windows(echo)(tile.read), tile)

    def excerpt(self) -> xr.Dataset:
        lines, pixels = cell_shape(geometry := self.imager.geometry)
        shape = int(_EXCERPT * lines / geometry.radar.channels), int(_EXCERPT * pixels)
        return middle_of(super().excerpt(), shape)
