"""The lazy result of `geocode`: one task for each tile of each scene's map."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List, Task

from bigsar.dataset.maps import GRID_MAPPING, map_coordinates
from bigsar.dataset.parts import Data, together
from bigsar.dataset.variables import GROUND_DIMS, keep_source_name, make_variable, name_of, version_stamp
from bigsar.errors import BigsarError
from bigsar.geometry.earth import geodetic
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.io.store.chunks import checksum
from bigsar.jobs.recipe import with_recipe
from bigsar.jobs.record import digest
from bigsar.kernels.profiles import LAYOVER, SHADOW
from bigsar.maps.layout import Layout, lay_out
from bigsar.maps.planning import Planner
from bigsar.maps.relief import Relief
from bigsar.maps.resampling import Resampler
from bigsar.maps.scenes import FOCUSED, Scene, Swath, carrier_of, scenes_of
from bigsar.maps.settings import MapSettings
from bigsar.maps.spectra import Spectrum, spectrum_of
from bigsar.maps.tile import Mapper, SwathWindow
from bigsar.maps.views import OrbitView
from bigsar.modes.results import ResultBuilder
from bigsar.tiling.resources import Resources

# What a map keeps of its images' attributes, where they agree. The rest describes their own grids.
_KEPT = (
    *("mission", "polarization", "look_side", "calibration", "scene_centre"),
    *("window", "looks", "range_looks", "prior", "solver", "interference_removed"),
)
_MOST_OVERSAMPLING = 16


def geocoded(
    parts: Mapping[str, xr.Dataset], settings: MapSettings, is_sparse: bool, tile: Sequence[int] | None
) -> Data:
    """`parts` are from `as_image`. A sparse solution does not keep to the radar's band."""
    scenes = scenes_of(parts)
    for image in parts.values() if settings.values == "complex" else ():
        if image["image"].dtype.kind != "c":
            raise BigsarError(
                f"{name_of(image)} is a detected image, with no phase; leave out --values complex"
            )
        if not carrier_of(image.attrs):
            raise BigsarError(
                f"{name_of(image)} does not give its wavelength, so the range's phase cannot be removed; "
                "give it the attribute carrier_frequency"
            )
    layout = lay_out(list(scenes.values()), settings)
    return together(
        {name: _SceneMap(scene, layout, settings, is_sparse).dataset(tile) for name, scene in scenes.items()}
    )


@dataclass(frozen=True)
class _SceneMap:
    scene: Scene
    layout: Layout
    settings: MapSettings
    is_sparse: bool

    @cached_property
    def _mapper(self) -> Mapper:
        scene, settings = self.scene, self.settings
        # A spotlight image's filter has already taken out the range to each of its own pixels.
        carrier = carrier_of(scene.swaths[0].image.attrs) if isinstance(scene.view, OrbitView) else None
        return Mapper(
            scene.view,
            settings.values == "complex",
            settings.radiometry,
            settings.calibration_constant or 1.0,
            2 * (carrier or 0) / LIGHT_SPEED,
            self.layout.parts,
            any(FOCUSED in swath.image for swath in scene.swaths),
        )

    @cached_property
    def _interpolations(self) -> list[tuple[Spectrum | None, tuple[int, int]]]:
        return [self._interpolation(swath) for swath in self.scene.swaths]

    def _interpolation(self, swath: Swath) -> tuple[Spectrum | None, tuple[int, int]]:
        """An image's spectrum if it is needed, and by what factors its intensity is oversampled.

        A cell is to span an intensity and a half of an SLC along each axis. An image that has no phase to
        interpolate by is only smoothed, so it is left as it is until a cell is smaller than a sample.
        """
        widths = [self.layout.scale[0] / spacing for spacing in swath.spacing]
        is_slc, spectrum = swath.image["image"].dtype.kind == "c" and not self.is_sparse, None
        if self._mapper.is_complex or (is_slc and min(widths) < 1.5):
            spectrum = spectrum_of(swath, self.scene.view)
        if self._mapper.is_complex and not spectrum:
            raise BigsarError(
                f"{name_of(swath.image)} has a Doppler ramp that it does not record, so its phase cannot be "
                "interpolated; keep the burst coordinates that focus gives, or leave out --values complex"
            )
        least, wanted = (1.5, 1.5) if spectrum else (1.0, 1.95)
        down, across = (
            1 if width >= least else min(math.ceil(wanted / width), _MOST_OVERSAMPLING) for width in widths
        )
        return spectrum, (down, across)

    def dataset(self, tile: Sequence[int] | None) -> xr.Dataset:
        mapper, result, swaths = self._mapper, ResultBuilder(), self.scene.swaths
        graph = result.graph
        tiles = Planner(self.scene, self.layout, mapper.is_complex).tiles(tile, Resources.active())
        sources = [
            (swath.image, name) for swath in swaths for name in ("image", FOCUSED) if name in swath.image
        ]
        windows = [
            {name: graph.windows(image[name].data) for image, name in sources if image is swath.image}
            for swath in swaths
        ]
        if isinstance(self.layout.ground, Relief):  # By this, a job watches the DEM as it does its images.
            graph.constant("dem", self.layout.ground.posts)

        tasks = {}
        for index, (cells, reads, ground, around, inner) in tiles.items():
            parts = []
            for number, box in reads.items():
                swath, own = swaths[number], windows[number]
                spectrum, factors = self._interpolations[number]
                dtype = swath.image["image"].dtype.type
                resampler = Task(
                    None, Resampler, own["image"](box), dtype, spectrum and spectrum.around(box), factors
                )
                focused = own[FOCUSED](box) if FOCUSED in own else None
                parts.append(Task(None, SwathWindow, swath.lattice, swath.box.shape[1], resampler, focused))
            work = (
                (mapper, cells, inner, ground, around, List(*parts))
                if parts
                else (mapper.empty, cells.box.shape)
            )
            tasks[index] = graph.add("geocode", index, *work)
        for name in mapper.layers:
            graph.split(tasks, name)
        for name, value in mapper.layers.items():
            result.add_tiled(
                name, GROUND_DIMS, {index: each.cells.box for index, each in tiles.items()}, value.dtype
            )
            result.variables[name].attrs |= {"grid_mapping": GRID_MAPPING} | self._described(name)

        attrs = self._attributes() | {"tile": list(tiles[0, 0].cells.box.shape)} | version_stamp()
        dataset = keep_source_name(xr.Dataset(result.variables, self._coordinates(), attrs), swaths[0].image)
        return with_recipe(
            dataset, list(mapper.layers), sources, None if tile else self.dataset, geometry=self._digest()
        )

    def _digest(self) -> str:
        """Of what decides the map, beside its attributes and the images' samples."""
        described = [
            [
                swath.image.attrs,
                {
                    name: checksum(np.ascontiguousarray(item.values)).hex()
                    for name, item in _geometry(swath).items()
                },
            ]
            for swath in self.scene.swaths
        ]
        return digest(described, self.is_sparse)

    def _coordinates(self) -> dict[str, xr.Variable]:
        cells, times = self.layout.cells, self.scene.times
        coordinates = map_coordinates(cells.projection.crs, *cells.centres().axes, cells.step)
        if times is not None:
            coordinates["time"] = make_variable("time", (), times[0] + (times[1] - times[0]) // 2)
        return coordinates

    @property
    def _level(self) -> str:
        return "relative" if self.settings.calibration_constant is None else "absolute"

    def _described(self, name: str) -> dict[str, Any]:
        """The attributes of a variable that are this map's own."""
        if name == "layover_shadow":
            return {"flag_masks": [SHADOW, LAYOVER], "flag_meanings": "shadow layover"}
        if name not in ("image", "intensity"):
            return {}
        quantity = f"{self._level} {self.settings.radiometry} nought"
        kind = (
            f"mean {quantity} of the cell"
            if name == "intensity"
            else f"image without the phase of the range, whose power is {quantity}"
        )
        return {"long_name": f"{kind}; NaN outside the swath"}

    def _attributes(self) -> dict[str, Any]:
        scene, settings, cells = self.scene, self.settings, self.layout.cells
        first, *others = (swath.image.attrs for swath in scene.swaths)
        attrs = {
            key: first[key]
            for key in _KEPT
            if key in first and all(other.get(key) == first[key] for other in others)
        }
        if all("swath" in each for each in (first, *others)):
            attrs["swath"] = ",".join(str(each["swath"]) for each in (first, *others))
        is_tops = "burst" in scene.swaths[0].image.coords
        attrs["acquisition_mode"] = (
            "spotlight" if not isinstance(scene.view, OrbitView) else "tops" if is_tops else "stripmap"
        )
        if carrier := carrier_of(first):
            attrs["carrier_frequency"] = carrier
        if scene.times is not None:
            start, end = np.datetime_as_string(scene.times, "us")
            attrs |= {"time_coverage_start": f"{start}Z", "time_coverage_end": f"{end}Z"}
        if isinstance(scene.view, OrbitView):
            path = scene.view.path
            before, after = geodetic(path.motion(path.middle + np.array([-0.5, 0.5])))[0]
            attrs["orbit_state"] = "ascending" if after > before else "descending"
        if settings.calibration_constant:
            attrs["calibration_constant"] = settings.calibration_constant
        attrs |= {"crs": cells.projection.name, "spacing": round(cells.step * cells.projection.unit, 9)}
        attrs |= {"values": settings.values, "radiometry": settings.radiometry}
        return attrs | {"radiometric_level": self._level} | self.layout.attrs


def _geometry(swath: Swath) -> dict[str, xr.DataArray]:
    """The coordinates that place an image and its spectrum. Tie points follow from them."""
    return {
        str(name): item
        for name, item in swath.image.coords.items()
        if item.dtype.kind in "iufM" and item.chunks is None and name not in ("latitude", "longitude")
    }
