"""The task that makes one tile of a map."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bigsar.arrays import MISSING, Box, Real, passing_scratch, scratch_array
from bigsar.kernels.footprints import average_corners, flags_at
from bigsar.maps.grid import Mesh
from bigsar.maps.relief import Ground
from bigsar.maps.resampling import Resampler, read, samples_near
from bigsar.maps.scenes import FOCUSED, Lattice
from bigsar.maps.shading import Surroundings
from bigsar.maps.views import Sight, View
from bigsar.tiling.graph import SampleWindow

# Ground that shows the radar less than this share of its area in the slant plane has no γ⁰. Its echo is
# mostly noise, which dividing by that area would raise without limit.
_LEAST_LIT = 0.02


class SwathWindow(NamedTuple):
    """The part of one image that a tile may need."""

    lattice: Lattice
    width: int  # the whole image's pixels
    resampler: Resampler
    focused: SampleWindow | None


@dataclass(frozen=True)
class Mapper:
    """What all the tiles of one scene share."""

    view: View
    is_complex: bool
    radiometry: str
    constant: float  # what intensities are divided by
    cycles: float  # the turns of phase that a complex image loses for each metre of range
    parts: int  # Each cell is cut into this many along both axes, so that its footprint follows the ground.
    has_focused: bool

    @property
    def layers(self) -> dict[str, np.generic]:
        """The map's variables, and the value that each has outside the swath."""
        nan = np.float32(np.nan)
        layers: dict[str, np.generic] = {"image": MISSING} if self.is_complex else {"intensity": nan}
        layers |= {"incidence_angle": nan, "layover_shadow": np.uint8(0)}
        layers |= {"illuminated_area": nan} if self.radiometry == "gamma" else {}
        return layers | ({FOCUSED: np.False_} if self.has_focused else {})

    def empty(self, shape: tuple[int, int]) -> dict[str, np.ndarray]:
        return {name: np.full(shape, value) for name, value in self.layers.items()}

    @passing_scratch()
    def __call__(
        self,
        cells: Mesh,
        inner: Box | None,
        ground: Ground,
        around: Surroundings | None,
        windows: list[SwathWindow],
    ) -> dict[str, np.ndarray]:
        """The layers of a tile. If `inner` is given, its other cells lie outside the swath."""
        if inner is None:
            return self._layers(cells, ground, around, windows)
        whole = self.empty(cells.box.shape)
        for name, values in self._layers(replace(cells, box=inner), ground, around, windows).items():
            whole[name][inner.within(cells.box.origin)] = values
        return whole

    def _layers(
        self, cells: Mesh, ground: Ground, around: Surroundings | None, windows: list[SwathWindow]
    ) -> dict[str, np.ndarray]:
        fine = cells.split(self.parts)
        corners, terrain, centres = self._sights(fine, cells, ground, around)
        if np.isnan(np.fmin.reduce(corners.range, None)):
            return self.empty(cells.box.shape)
        values, focused = self._joined(windows, corners, centres)

        incidence = np.empty(values.shape, np.float32)
        np.arccos(self._middles(corners.cosine, incidence).clip(max=1, out=incidence), out=incidence)
        flags, area = np.zeros(values.shape, np.uint8), None
        if around and terrain:
            flags, area = around.trace(terrain, fine.box, corners, self.parts, self.radiometry == "gamma")
        outside = np.isnan(values) | np.isnan(incidence)
        found: dict[str, np.ndarray] = {
            "incidence_angle": incidence,
            "layover_shadow": flags,
            FOCUSED: focused,
        }
        divisor = scratch_array("divisor", values.shape, np.float32)
        if self.radiometry == "gamma":
            area = 1 / np.tan(incidence) if area is None else np.multiply(area, self.view.obliquity, out=area)
            found["illuminated_area"] = area
            np.multiply(area, self.constant, out=divisor)[area < _LEAST_LIT] = np.nan
        elif self.radiometry == "sigma":
            np.divide(self.constant, np.sin(incidence, out=divisor), out=divisor)
        else:
            divisor.fill(self.constant)
        np.reciprocal(divisor, out=divisor)
        values *= np.sqrt(divisor, out=divisor) if self.is_complex else divisor
        incidence *= np.float32(180 / np.pi)
        found["image" if self.is_complex else "intensity"] = values
        for name, value in self.layers.items():
            np.copyto(found[name], value, where=outside)
        return {name: found[name] for name in self.layers}

    def _sights(
        self, fine: Mesh, cells: Mesh, ground: Ground, around: Surroundings | None
    ) -> tuple[Sight, Sight | None, Sight | None]:
        """To the corners of the fine cells, to any terrain around them, and to the centres if needed."""
        # Either way the corners are a part of a larger mesh, so the kernels are compiled for one layout.
        corners = fine.corners()
        meshes = {"terrain": around.mesh} if around else {}
        meshes |= {} if around and around.coarser == 1 else {"corners": corners.corners()}
        meshes |= {"centres": cells.centres()} if self.is_complex else {}
        sights = {
            name: self.view.sight(*points, scratch_array(name, (4, *mesh.box.shape))).without_hidden()
            for (name, mesh), points in zip(meshes.items(), ground.under(meshes.values()), strict=True)
        }
        name = "corners" if "corners" in sights else "terrain"
        return (
            sights[name].part(*corners.box.within(meshes[name].box.origin)),
            sights.get("terrain"),
            sights.get("centres"),
        )

    def _middles(self, corners: Real, middles: Real) -> Real:
        """A value for each cell of the map, from those at its four corners."""
        average_corners(corners, self.parts, middles)
        return middles

    def _joined(
        self, windows: list[SwathWindow], corners: Sight, centres: Sight | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's value, and whether it is fully focused.

        Sub-swaths are never blended. One that is fully focused in a cell goes first, and then the one whose
        edge is further off.
        """
        seen, best = centres or corners, list[np.ndarray]()
        for lattice, width, resampler, mask in windows:
            lines, pixels = lattice.indices(*seen[:2], scratch_array("indices", (2, *seen.along.shape)))
            values: np.ndarray
            if centres:
                turns = np.multiply(centres.range, self.cycles, out=scratch_array("turns", lines.shape))
                values = resampler.values(lines, pixels, turns)
            else:
                values = resampler.intensities(lines, pixels, self.parts)
                if mask or len(windows) > 1:
                    lines, pixels = map(
                        self._middles, (lines, pixels), scratch_array("middles", (2, *values.shape))
                    )
            focused = np.full(values.shape, mask is None)
            if mask and (box := samples_near(lines, pixels) & mask.box).size:
                focused = flags_at(read(mask, box, np.bool_), *box.origin, lines, pixels)
            if len(windows) == 1:
                return values, focused
            depth = np.minimum(pixels, width - 1 - pixels) + 1e9 * focused
            found = [values, focused, merit := np.where(np.isnan(values), -np.inf, depth)]
            if best:
                found = [np.where(merit > best[2], new, old) for new, old in zip(found, best, strict=True)]
            best = found
        return best[0], best[1]
