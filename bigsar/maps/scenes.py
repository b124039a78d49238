"""The images that make one map: how their radar sees the ground, and where their samples lie in that view."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
import xarray as xr

from bigsar.arrays import Box, Real
from bigsar.dataset.georeference import covering_orbit, is_timed_at_transmission, no_ground, orbit_of
from bigsar.dataset.maps import is_map
from bigsar.dataset.variables import DIMS, GROUND_DIMS, TIME_COORDINATES, name_of
from bigsar.errors import BigsarError, number
from bigsar.geometry.earth import HIGHEST, geodetic
from bigsar.geometry.radar import LIGHT_SPEED
from bigsar.geometry.times import seconds_after, time_after
from bigsar.maps.views import OrbitView, SpotlightView, View, sight_of

FOCUSED = "fully_focused"
# A step of a part's name that is a sub-swath, like IW2; and the seconds within which those of one pass lie.
_SUB_SWATH, _SAME_PASS = re.compile(r"[A-Z]{1,2}\d"), 30.0
# Times may be this many samples off an even grid.
_EVEN = 0.01
# Samples are measured on the lowest of these grounds whose incidence has at most this cosine.
_LEVELS, _OFF_NADIR = (0.0, 1500.0, 4000.0, HIGHEST), 0.97


class Lattice(Protocol):
    """Where an image's lines and pixels lie in a view."""

    def indices(self, along: Real, ranges: Real, out: Real | None = None) -> tuple[Real, Real]:
        """The fractional lines and pixels of what is seen there. It may put them in `out`."""

    def coordinates(self, lines: Real, pixels: Real) -> tuple[Real, Real]:
        """The inverse of `indices`. The arguments broadcast."""


class Axis(NamedTuple):
    first: float
    step: float

    @classmethod
    def of(cls, image: xr.Dataset, name: str, values: Real) -> "Axis":
        if values.ndim != 1 or values.size < 2:
            raise BigsarError(f"{name_of(image)} is too small to map; it needs two lines and two pixels")
        step = (values[-1] - values[0]) / (values.size - 1)
        if not (
            step and np.abs(values - values[0] - step * np.arange(values.size)).max() <= _EVEN * abs(step)
        ):
            raise BigsarError(
                f"the {name} of {name_of(image)} is not evenly spaced; crop an image with slices, and keep "
                "missing samples as NaN instead of dropping them"
            )
        return cls(float(values[0]), float(step))


@dataclass(frozen=True)
class SlantLattice:
    """Lines at even times, and pixels at even ranges."""

    seconds: Axis
    ranges: Axis
    lead: float  # the seconds by which a line comes before closest approach, for each metre of range

    def indices(self, along: Real, ranges: Real, out: Real | None = None) -> tuple[Real, Real]:
        lines, pixels = np.empty((2, *along.shape)) if out is None else out
        np.multiply(ranges, -self.lead, out=lines)
        np.subtract(ranges, self.ranges.first, out=pixels)
        lines += along
        lines -= self.seconds.first
        lines *= 1 / self.seconds.step
        pixels *= 1 / self.ranges.step
        return lines, pixels

    def coordinates(self, lines: Real, pixels: Real) -> tuple[Real, Real]:
        ranges = self.ranges.first + pixels * self.ranges.step + 0 * lines
        return self.seconds.first + lines * self.seconds.step + ranges * self.lead, ranges


@dataclass(frozen=True)
class PlaneLattice:
    """A spotlight image's grid, on the level plane through its scene's centre."""

    view: SpotlightView
    north: Axis
    east: Axis

    def indices(self, along: Real, ranges: Real, out: Real | None = None) -> tuple[Real, Real]:
        east, north = self.view.on_plane(along, ranges)
        return (north - self.north.first) / self.north.step, (east - self.east.first) / self.east.step

    def rays(self, lines: Real, pixels: Real) -> Real:
        """From the antenna to these samples, as (…, 3)."""
        east, north = self.east.first + pixels * self.east.step, self.north.first + lines * self.north.step
        return np.stack(np.broadcast_arrays(east, north, 0.0), axis=-1) - self.view.antenna

    def coordinates(self, lines: Real, pixels: Real) -> tuple[Real, Real]:
        ranges = np.linalg.norm(rays := self.rays(lines, pixels), axis=-1)
        return rays @ self.view.heading / ranges, ranges


@dataclass(frozen=True)
class Swath:
    """One image. Any `fully_focused` that it has is a dask array."""

    image: xr.Dataset
    lattice: Lattice
    spacing: tuple[float, float]  # metres of level ground between its lines and its pixels, in its middle

    @property
    def box(self) -> Box:
        return Box.at((0, 0), self.image["image"].shape)

    def nodes(self, count: int) -> tuple[Real, Real]:
        """The `along` and the range of a square grid of places, from edge to edge."""
        lines, pixels = (np.linspace(-0.5, length - 0.5, count) for length in self.box.shape)
        return self.lattice.coordinates(lines[:, None], pixels)


@dataclass(frozen=True)
class Scene:
    """The sub-swaths of one polarisation, or a lone image."""

    view: View
    swaths: list[Swath]
    times: np.ndarray | None  # the first and the last

    def may_see(
        self, latitude: Real, longitude: Real, lowest: Real | float, highest: Real | float
    ) -> np.ndarray:
        """Which of a matrix of places lie in an image, at some height between these."""
        sights = [sight_of(self.view, latitude, longitude, heights) for heights in (lowest, highest)]
        found = np.zeros(latitude.shape, bool)
        for swath in self.swaths:
            first, last = (
                np.sort([swath.lattice.indices(sight.along, sight.range) for sight in sights], axis=0) + 0.5
            )
            found |= ((last >= 0) & (first < np.reshape(swath.box.shape, (2, 1, 1)))).all(axis=0)
        return found & sights[0].visible


def carrier_of(attrs: Mapping[Any, Any]) -> float | None:
    """The frequency, in Hz, that an image's phase refers to, if its attributes give one."""
    if "band" in attrs and "aperture" in attrs:
        return float(np.mean(attrs["band"]))
    found = attrs.get("carrier_frequency", attrs.get("processed_frequency"))
    return None if found is None else number("carrier_frequency, in Hz,", found, 1e6, 1e13)


def scenes_of(parts: Mapping[str, xr.Dataset]) -> dict[str, Scene]:
    """The scenes of some images, by their names. IW1/VV and IW2/VV of one pass make the scene VV."""
    groups: dict[str, dict[str, xr.Dataset]] = {}
    for name, image in parts.items():
        rest = "/".join(step for step in name.split("/") if not _SUB_SWATH.fullmatch(step))
        groups.setdefault(rest, {})[name] = image
    scenes = {}
    for rest, group in groups.items():
        is_joined = _is_one_pass(list(group.values())) and (rest or len(groups) == 1)
        for name, images in (
            {rest: list(group.values())}.items()
            if is_joined
            else ((name, [image]) for name, image in group.items())
        ):
            try:
                scenes[name] = _scene(images)
            except BigsarError as error:
                raise BigsarError(f"{name}: {error}") if name and len(parts) > 1 else error from None
    return scenes


def _is_one_pass(images: Sequence[xr.Dataset]) -> bool:
    if not all(
        "azimuth_time" in image.coords and image["azimuth_time"].dtype.kind == "M" for image in images
    ):
        return False
    times = [image["azimuth_time"].values for image in images]
    gap = seconds_after(min(each.max() for each in times), max(each.min() for each in times))
    radars = {(image.attrs.get("look_side"), carrier_of(image.attrs)) for image in images}
    return bool(gap < _SAME_PASS) and len(radars) == 1


def _scene(images: Sequence[xr.Dataset]) -> Scene:
    first = images[0]
    if is_map(first):
        raise BigsarError(f"{name_of(first)} is on a map already; give the image that it was made from")
    if all(name in first.coords for name in GROUND_DIMS) and not orbit_of(first):
        return _spotlight(first)
    for image in images:
        _check_orbit(image)
    epoch, spans = first["azimuth_time"].values[0], []
    lattices = [_slant_lattice(image, epoch) for image in images]
    for image, lattice in zip(images, lattices, strict=True):
        lines, pixels = (np.array([0, image.sizes[dim] - 1]) for dim in DIMS)
        spans.append(lattice.coordinates(lines[:, None], pixels)[0])
    orbit = orbit_of(first)
    assert orbit
    view = OrbitView(orbit.trajectory(epoch, spans))
    swaths = [_swath(image, lattice, view) for image, lattice in zip(images, lattices, strict=True)]
    return Scene(view, swaths, time_after(epoch, [np.min(spans), np.max(spans)]))


def _check_orbit(image: xr.Dataset) -> None:
    timed = all(
        name in image.coords and image[name].dims == (dim,)
        for name, dim in zip(TIME_COORDINATES, DIMS, strict=True)
    )
    if not (timed and image["azimuth_time"].dtype.kind == "M" and orbit_of(image)):
        remedy = (
            "give --orbit, with the key look_side"
            if timed
            else "it needs one, and its azimuth_time and slant_range_time"
        )
        raise BigsarError(
            f"{name_of(image)} has no orbit, so its pixels have no place on the Earth; {remedy}"
        )
    if not covering_orbit(image, image["azimuth_time"].values):
        raise BigsarError(
            f"the orbit of {name_of(image)} does not cover its times; give one that does with --orbit"
        )


def _slant_lattice(image: xr.Dataset, epoch: np.datetime64) -> SlantLattice:
    return SlantLattice(
        Axis.of(image, "azimuth_time", seconds_after(epoch, image["azimuth_time"].values)),
        Axis.of(image, "slant_range_time", image["slant_range_time"].values * (LIGHT_SPEED / 2)),
        is_timed_at_transmission(image) / LIGHT_SPEED,
    )


def _spotlight(image: xr.Dataset) -> Scene:
    if not {"scene_centre", "aperture", "band"} <= image.attrs.keys():
        raise BigsarError(
            f"{name_of(image)} has no orbit and no scene_centre, so its pixels have no place on the Earth; "
            "focus it from its CPHD file, or from phase history with the attribute scene_centre"
        )
    if np.shape(centre := image.attrs["scene_centre"]) != (3,):
        raise BigsarError(f"scene_centre must be a latitude, a longitude and a height, not {centre!r}")
    place = (
        number("scene_centre", value, -limit, limit)
        for value, limit in zip(centre, (90, 360, HIGHEST), strict=True)
    )
    view = SpotlightView.of(next(place), next(place), next(place), np.array(image.attrs["aperture"], float))
    lattice = PlaneLattice(view, *(Axis.of(image, name, image[name].values) for name in GROUND_DIMS))
    start = image.attrs.get("collection_start")
    swath = Swath(_with_lazy_mask(image), lattice, (abs(lattice.north.step), abs(lattice.east.step)))
    return Scene(view, [swath], None if start is None else np.array([start] * 2, "datetime64[ns]"))


def _swath(image: xr.Dataset, lattice: Lattice, view: View) -> Swath:
    """The spacing does not depend on the DEM, so that other dates get the same default grid."""
    lines, pixels = (image.sizes[dim] / 2 + np.array([0, 1.0]) for dim in DIMS)
    for level in _LEVELS:
        points = view.ground(*lattice.coordinates(lines[:, None], pixels), level)
        latitude, longitude, heights = geodetic(points)
        if (
            np.abs(heights - level).max() < 1
            and sight_of(view, latitude, longitude, heights).cosine.max() < _OFF_NADIR
        ):
            down, across = (
                float(np.linalg.norm(other - points[0, 0])) for other in (points[1, 0], points[0, 1])
            )
            return Swath(_with_lazy_mask(image), lattice, (down, across))
    raise no_ground()


def _with_lazy_mask(image: xr.Dataset) -> xr.Dataset:
    if FOCUSED not in image or set(image[FOCUSED].dims) != set(DIMS):
        return image.drop_vars(FOCUSED, errors="ignore")
    mask = image[FOCUSED].variable.transpose(*DIMS)
    if mask.chunks and mask.dtype == bool and image[FOCUSED].dims == DIMS:
        return image
    return image.assign({FOCUSED: (DIMS, da.asarray(mask.chunk(2048).data) == 1)})
