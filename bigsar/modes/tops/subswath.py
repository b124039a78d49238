"""The bursts of one sub-swath, from its Dataset and the user's options, on the lattice of their image."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bigsar.arrays import Box
from bigsar.dataset.georeference import orbit_of
from bigsar.dataset.tops import burst_lines
from bigsar.errors import whole_number
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.heights import HeightGrid
from bigsar.geometry.lattice import LineLattice, lay_out
from bigsar.geometry.radar import Radar
from bigsar.geometry.times import seconds_after
from bigsar.geometry.tops import Burst
from bigsar.geometry.trajectory import Trajectory
from bigsar.io.read.dem import opened_dem
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.stripmap.sections import on_orbit
from bigsar.modes.stripmap.strip import orbit_to_follow
from bigsar.modes.stripmap.terrain import ground_under
from bigsar.modes.tops.validity import check_steering


@dataclass(frozen=True)
class SubSwath:
    """It stays on the client, since the heights are large. Each tile takes its own part of them."""

    lattice: LineLattice
    bursts: dict[int, Burst]  # by their numbers
    path: Trajectory | None  # if an orbit is followed; its seconds count from the lattice's line 0
    ground: HeightGrid | None = None  # from a DEM
    datum: str | None = None  # that the DEM's heights were taken to be above

    @classmethod
    def of(cls, raw: xr.Dataset, radar: Radar, options: ImagingOptions) -> Self:
        looks = whole_number("looks", options.looks, 1), whole_number("range_looks", options.range_looks, 1)
        lines = burst_lines(raw, radar)
        lattice, bursts = lay_out(radar, lines, orbit_of(raw), SpectralWindow.parse(options.window), looks)
        check_steering(max(bursts.values(), key=lambda burst: burst.duration))
        if not (orbit := orbit_to_follow(raw, radar, options, lines.marks)):
            return cls(lattice, bursts, None)

        origin, lit = lattice.origin, [burst.lit_lines for burst in bursts.values()]
        ends = np.append(
            seconds_after(origin, lines.marks), np.divide([lit[0].start, lit[-1].stop], lattice.rate)
        )
        found = cls(lattice, bursts, orbit.trajectory(origin, ends))
        return (found if options.dem is None else found._with_dem(options))._on_orbit()

    @property
    def radar(self) -> Radar:
        """That of the echoes, with the band and the image's rates that are in force."""
        return next(iter(self.bursts.values())).radar

    def _with_dem(self, options: ImagingOptions) -> Self:
        assert self.path and options.dem is not None
        if not (imaged := [burst for burst in self.bursts.values() if burst.valid_lines]):
            return self
        grid, lines = imaged[0].grid, range(imaged[0].valid_lines.start, imaged[-1].valid_lines.stop)
        with opened_dem(options.dem, options.geoid) as dem:
            ground = ground_under(replace(grid, fixed_image=Box(lines, grid.image.pixels)), self.path, dem)
            return replace(self, ground=ground, datum=dem.datum)

    def _on_orbit(self) -> Self:
        assert self.path
        bursts = {}
        for number, burst in self.bursts.items():
            box = Box(burst.lit_lines, burst.grid.image.pixels)
            radar, histories = on_orbit(burst.grid, burst.grid.radar, self.path, self.ground, box)
            bursts[number] = replace(burst, grid=replace(burst.grid, radar=radar, histories=histories))
        return replace(self, bursts=bursts)

    def with_ground(self, burst: Burst, box: Box) -> Burst:
        """The burst with the heights that a box of its image needs."""
        if not (self.ground and burst.grid.histories):
            return burst
        histories = replace(burst.grid.histories, ground=self.ground.around(box))
        return replace(burst, grid=replace(burst.grid, histories=histories))
