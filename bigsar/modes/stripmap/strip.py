"""A scene's geometry, with all that changes along its track, from its Dataset and the user's options."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real, Shape, interleaved_box
from bigsar.dataset.georeference import has_orbit_velocity, orbit_of
from bigsar.dataset.stripmap import uneven_pulses
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError, whole_number
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.pulses import PulseTimes
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.geometry.times import time_after
from bigsar.io.config.orbit_file import check_covers
from bigsar.modes.masks import TileMasks
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.stripmap.sections import with_sections
from bigsar.tiling.plan import FramedTile, Plan, TileBudget
from bigsar.tiling.tile import Tile

_log = logging.getLogger("bigsar")


@dataclass(frozen=True)
class Strip:
    """It stays on the client, since pulse times and heights are large. Each tile takes its part of them."""

    geometry: StripmapGeometry
    pulses: PulseTimes | None  # if they are uneven
    ground: HeightGrid | None  # from a DEM
    datum: str | None  # that the DEM's heights were taken to be above

    @classmethod
    def of(cls, raw: xr.Dataset, radar: Radar, options: ImagingOptions) -> Self:
        looks = whole_number("looks", options.looks, 1), whole_number("range_looks", options.range_looks, 1)
        window, ambiguities = (
            SpectralWindow.parse(options.window),
            whole_number("ambiguities", options.ambiguities),
        )
        lines, pixels = interleaved_box(raw["echo"].shape).shape
        if pulses := uneven_pulses(raw, radar):
            _check_uneven(radar, ambiguities)
            lines = len(pulses.lattice)
        geometry = StripmapGeometry.of(radar, (lines, pixels), window, looks, ambiguities)
        geometry = replace(geometry, uneven=pulses is not None)

        path, ground, datum, start = None, None, None, np.datetime64(radar.start_time)
        if orbit := orbit_to_follow(
            raw, radar, options, time_after(start, np.linspace(0, lines / radar.line_rate, 65))
        ):
            span = (geometry.image | geometry.raw).lines
            path = orbit.trajectory(start, np.array([span.start, span.stop]) / radar.line_rate)
        if path and options.dem is not None:
            from bigsar.io.read.dem import opened_dem
            from bigsar.modes.stripmap.terrain import ground_under

            with opened_dem(options.dem, options.geoid) as dem:
                ground, datum = ground_under(geometry, path, dem), dem.datum
        if path or radar.doppler_drift:
            geometry = with_sections(geometry, radar, path, ground)
        return cls(geometry, pulses, ground, datum)

    @property
    def is_piecewise(self) -> bool:
        return bool(self.geometry.sections or self.pulses)

    def heights(self, lines: np.ndarray, pixels: np.ndarray) -> Real:
        """The DEM's heights on a grid of the result's own lines and pixels."""
        assert self.ground
        image = self.geometry.sampled(self.geometry.image)
        return self.ground.at(
            image.lines.start + image.lines.step * lines, image.pixels.start + image.pixels.step * pixels
        )

    def tiles(self, plan: Plan) -> Mapping[Shape, Tile]:
        if not self.is_piecewise:
            return plan.tiles()
        return {index: self.tile(box, plan.budget) for index, box in plan.boxes.items()}

    def tile(self, keep: Box, budget: TileBudget, whole: bool = False) -> Tile:
        """The tile that yields `keep`. One that is to stay `whole` is not cut where sections meet."""
        if not self.is_piecewise:
            return FramedTile.of(self.geometry, keep, budget)
        from bigsar.modes.stripmap.piecewise import PiecewiseTile

        return PiecewiseTile.of(self.geometry, keep, budget, self.pulses, self.ground, whole)

    def masks(self, tile: Tile) -> TileMasks:
        """Sections start on the multilooked grid, so each can be sampled by itself."""
        parts = self.geometry.parts(tile.keep)
        return TileMasks(
            [(at, at.sampled(box)) for at, box in parts], self.pulses and self.pulses.part(tile.read.lines)
        )

    def cell(self, box: Box) -> Tile:
        """The tile that reads a window of the lattice."""
        from bigsar.modes.stripmap.piecewise import PiecewiseTile

        return PiecewiseTile.of_cell(box, self.pulses) if self.is_piecewise else Tile(box, box)


def digest_of(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(values.tobytes() for values in arrays)).hexdigest()[:16]


def ground_attrs(ground: HeightGrid | None, datum: str | None) -> dict[str, Any]:
    """What a result records of the ground. The digest tells a job that resumes of another DEM."""
    return {"dem": digest_of(ground.halves), "dem_datum": datum} if ground else {}


def _check_uneven(radar: Radar, ambiguities: int) -> None:
    if radar.channel_offsets:
        raise BigsarError(
            "these pulses are unevenly timed, which is supported for one channel only; "
            "keep lost pulses as NaN, or take a part with one PRF with --lines"
        )
    if ambiguities:
        raise BigsarError(
            "these pulses are unevenly timed, which smears their ambiguities instead of focusing them; "
            "leave out --ambiguities"
        )


def orbit_to_follow(
    raw: xr.Dataset, radar: Radar, options: ImagingOptions, times: np.ndarray
) -> Orbit | None:
    """The echoes' orbit. With no height or DEM, a velocity of the user's own asks for a straight track."""
    orbit, has_dem = orbit_of(raw), options.dem is not None
    if options.geoid is not None and not has_dem:
        raise BigsarError("a geoid is the datum of a DEM; give --dem too, or leave out --geoid")
    if orbit is None:
        if has_dem:
            raise BigsarError(
                f"{name_of(raw)} has no orbit to place it on a DEM; give one with --orbit, or leave out --dem"
            )
        return None
    if has_dem or radar.height is not None:
        check_covers(orbit, times, f"the orbit of {name_of(raw)}")
        if not has_orbit_velocity(raw):
            _log.info(
                "the orbit and the ground's height give the velocity, so the one that was given is not used"
            )
        return orbit
    return orbit if has_orbit_velocity(raw) and orbit.covers(times) else None
