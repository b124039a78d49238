"""The parts of a stripmap scene on which λ is sought. Their places do not depend on the user's tiles.

A *cell* is a window of the echoes about as large as one target's echo.
"""

import math

from bigsar.arrays import Box, evenly_chosen
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.modes.settings import SolverSettings
from bigsar.modes.stripmap.imager import probe_frame, with_ambiguities
from bigsar.modes.stripmap.strip import Strip
from bigsar.modes.trials import trial_count
from bigsar.tiling.plan import Plan, TileBudget
from bigsar.tiling.tile import Tile

_SMALLEST_CELL = 512
_MOST_PROBES = 24


def cell_shape(geometry: StripmapGeometry) -> tuple[int, int]:
    """Return the lines and pixels of about one target's echo, at far range."""
    lines, pixels = geometry.without_ambiguities.support(Box(range(1), geometry.image.pixels[-1:])).shape
    return max(lines, _SMALLEST_CELL), max(pixels, _SMALLEST_CELL)


def cells_of(geometry: StripmapGeometry) -> list[Box]:
    """Cut all the echoes into cells."""
    return geometry.cells(cell_shape(geometry))


def probe_cells(strip: Strip) -> list[Tile]:
    """Cells spread over the scene."""
    return [strip.cell(cell) for cell in evenly_chosen(cells_of(strip.geometry), _MOST_PROBES)]


def probe_tiles(strip: Strip) -> list[Tile]:
    """Tiles two cells wide and long, spread over the scene."""
    plan = _probe_plan(strip.geometry)
    return [
        strip.tile(box, plan.budget, whole=True)
        for box in evenly_chosen(list(plan.boxes.values()), _MOST_PROBES)
    ]


def _probe_plan(geometry: StripmapGeometry) -> Plan:
    lines, pixels = (
        n * math.ceil(size / n) for size, n in zip(cell_shape(geometry), geometry.looks, strict=True)
    )
    return Plan(geometry, TileBudget(iterative=True), (2 * lines, 2 * pixels))


def probe_sizes(geometry: StripmapGeometry, settings: SolverSettings) -> tuple[int, ...]:
    """The most bytes that each task holds while it searches for λ."""
    prior = settings.prior
    if settings.threshold is not None or prior.despeckles:
        return ()
    if settings.sparsity is not None:  # The solver's frames, the echoes, and the part kept.
        plan, arrays = (
            _probe_plan(geometry),
            3 * geometry.bands + 1.6 + geometry.uneven + with_ambiguities(prior, geometry).arrays,
        )
        return (int(8 * arrays * plan.frame.size),) * min(plan.count, _MOST_PROBES)
    geometry = geometry.without_ambiguities
    cells = cells_of(geometry)
    size = max(probe_frame(geometry, cell).size for cell in cells if cell.origin[0] == 0)
    # The solver's frames, the echoes, their model, and the samples held out.
    return (int(8 * (5.6 + geometry.uneven + prior.arrays) * size),) * min(
        len(cells), trial_count(len(cells))
    )
