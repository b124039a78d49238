"""Scene files, which describe what to simulate."""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Shape
from bigsar.dataset.spotlight import spotlight_dataset
from bigsar.errors import BigsarError, check_choice, check_keys, number, whole_number
from bigsar.geometry.bands import USUAL_BAND
from bigsar.geometry.earth import HIGHEST, LOWEST
from bigsar.geometry.radar import KEYS, LIGHT_SPEED, Radar
from bigsar.geometry.spotlight import Aperture
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.geometry.times import seconds_after
from bigsar.io.config.scene_track import TRACK_KEYS, SceneTrack
from bigsar.io.config.text import Settings, read_settings
from bigsar.io.pictures import read_picture
from bigsar.limits import MOST_LINES, check_extent
from bigsar.operators.stripmap.migration import check_validity
from bigsar.simulation.bursts import SimulatedBursts
from bigsar.simulation.orbit import Flight, earth_fixed
from bigsar.simulation.points import Beam, Point
from bigsar.simulation.scene import SimulatedScene
from bigsar.simulation.spotlight import SimulatedSpotlight, flight_path
from bigsar.simulation.surfaces import Surface, illuminated
from bigsar.storage import locate
from bigsar.storage.location import Location

# The size of a task is fixed, because the noise that a seed gives depends on it.
_BLOCK = (2048, 4096)
_SURFACE_KEYS = {"patch": ["lines", "pixels"], "reflectivity": ["image"]}
_SCENE_KEYS = [
    "lines",
    "pixels",
    "beam_bandwidth",
    "beam_sidelobes",
    "noise",
    "seed",
    "point",
    "patch",
    "reflectivity",
]


@dataclass(frozen=True)
class Simulation:
    """A scene file, checked and ready to be simulated."""

    model: SimulatedScene | SimulatedBursts | SimulatedSpotlight
    shape: tuple[int, ...]  # of the echoes: any channels, then pulses and pixels
    block: Shape  # the pulses and pixels of one task
    dataset: Callable[[Any], xr.Dataset]  # gives the echoes their coordinates and attributes
    content: tuple[object, ...]  # all that decides the echoes besides those


def read_scene(settings: Settings) -> Simulation:
    keys, folder = read_settings(settings)
    readers = {"stripmap": _stripmap, "tops": _stripmap, "spotlight": _spotlight}
    check_choice("mode", mode := keys.pop("mode", "stripmap"), readers)
    if mode == "tops":
        check_keys(keys, keys, ["steering_rate"])
    return readers[mode](keys, folder)


def _spotlight(keys: dict[str, Any], folder: Location) -> Simulation:
    required = ["lines", "pixels", "carrier_frequency", "bandwidth", "slant_range", "aperture_angle"]
    optional = [
        "grazing_angle",
        "azimuth_angle",
        "path",
        "phase_error",
        "noise",
        "seed",
        "point",
        "patch",
        "reflectivity",
    ]
    check_keys(keys, required + optional, required)
    lines, pixels = (whole_number(key, keys[key], 2) for key in ("lines", "pixels"))
    check_extent("the scene", (lines, pixels))
    check_choice("path", path := keys.get("path", "straight"), ["straight", "circular"])
    limits = {
        "grazing_angle": (0, 85),
        "azimuth_angle": (-360, 360),
        "aperture_angle": (1e-4, 360 if path == "circular" else 150),
    }
    angles = ({"grazing_angle": 45, "azimuth_angle": 0} | keys).get
    grazing, azimuth, span = (math.radians(number(key, angles(key), *ends)) for key, ends in limits.items())
    antenna = flight_path(
        lines, number("slant_range", keys["slant_range"], 1), grazing, azimuth, span, path == "circular"
    )
    band = number("bandwidth", keys["bandwidth"], 1e4) * (np.arange(pixels) - (pixels - 1) / 2) / pixels
    aperture = Aperture.of(
        antenna,
        np.linalg.norm(antenna, axis=1),
        number("carrier_frequency", keys["carrier_frequency"]) + band,
    )

    points, surfaces = [], []
    for table in _tables(keys, "point"):
        check_keys(table, ["x", "y", "z", "amplitude", "phase"], ["x", "y"])
        x, y, z = (number(key, table.get(key, 0)) for key in "xyz")
        points.append(((x, y, z), _reflectivity(table)))
    for kind, own in _SURFACE_KEYS.items():
        for table in _tables(keys, kind):
            check_keys(table, [*own, "x", "y", "spacing", "amplitude"], own)
            values, shape = _amplitudes(table, folder)
            spacing = aperture.grid(table.get("spacing")).spacing
            line, pixel = (
                round(number(key, table.get(key, 0)) / spacing) - n // 2
                for key, n in zip("yx", shape, strict=True)
            )
            surfaces.append((Surface(Box.at((line, pixel), shape), values), spacing))
    error, noise = (number(key, keys.get(key, 0), 0) for key in ("phase_error", "noise"))
    model = SimulatedSpotlight(
        aperture, tuple(points), tuple(surfaces), error, noise, whole_number("seed", keys.get("seed", 0))
    )
    content = model.points, model.surfaces, model.phase_error, model.noise, model.seed
    dataset = partial(spotlight_dataset, aperture=aperture)
    return Simulation(model, (lines, pixels), (_BLOCK[0], pixels), dataset, content)


def _stripmap(keys: dict[str, Any], folder: Location) -> Simulation:
    check_keys(keys, [*KEYS, *TRACK_KEYS, *_SCENE_KEYS], ["lines", "pixels"])
    lines, pixels = (whole_number(key, keys[key], 1) for key in ("lines", "pixels"))
    track = SceneTrack.of(keys, folder, (lines, pixels))
    if track.bursts:
        return _bursts(keys, folder, track)
    radar, geometry, flight = track.radar, track.geometry(), track.flight()
    beam = _beam(keys, radar, geometry.velocity, radar.doppler_bandwidth or USUAL_BAND * radar.line_rate)
    surfaces = _surfaces(keys, folder, geometry)
    if surfaces:
        check_validity(illuminated(geometry, beam))
    model = SimulatedScene(
        radar,
        geometry,
        beam,
        tuple(_point(table, geometry, flight) for table in _tables(keys, "point")),
        surfaces,
        number("noise", keys.get("noise", 0), 0),
        whole_number("seed", keys.get("seed", 0)),
        flight,
        track.times,
        track.transmit_gaps,
    )
    shape = (radar.channels, lines, pixels) if radar.channel_offsets else (lines, pixels)
    content = model.beam, model.points, model.surfaces, model.noise, model.seed, model.transmit_gaps
    block = _BLOCK[0] // radar.channels, _BLOCK[1]
    return Simulation(model, shape, block, track.dataset, content)


def _bursts(keys: dict[str, Any], folder: Location, track: SceneTrack) -> Simulation:
    assert track.bursts and track.times is not None
    (lattice, bursts), radar, flight = track.lattice(), track.radar, track.flight()
    first = bursts[0]
    image = replace(first.grid, fixed_image=Box(first.valid_lines, first.grid.image.pixels))
    processed = 2 * first.grid.doppler_band.edge * float(first.shrinking(first.ranges[-1]))
    beam = _beam(keys, radar, first.speed, max(processed, USUAL_BAND * radar.prf))
    if radar.element_length:
        beam = replace(beam, element_null=2 * first.speed / radar.element_length)
    start = float(seconds_after(np.datetime64(radar.start_time), lattice.times(0)))
    model = SimulatedBursts(
        radar,
        tuple(bursts.values()),
        beam,
        tuple(_point(table, image, flight, start) for table in _tables(keys, "point")),
        _surfaces(keys, folder, image),
        number("noise", keys.get("noise", 0), 0),
        whole_number("seed", keys.get("seed", 0)),
        flight,
        track.times,
        track.bursts.steering_time,
    )
    content = model.beam, model.points, model.surfaces, model.noise, model.seed
    return Simulation(model, track.shape, (len(first.raw.lines), _BLOCK[1]), track.dataset, content)


def _beam(keys: dict[str, Any], radar: Radar, speed: float, usual: float) -> Beam:
    """Unless the keys say otherwise, it is flat over the `usual` Hz."""
    bandwidth, sidelobes = keys.get("beam_bandwidth"), keys.get("beam_sidelobes")
    if radar.antenna_length and bandwidth is None:
        null = 2 * speed / radar.antenna_length
        return Beam(null * (1 + whole_number("beam_sidelobes", sidelobes or 0)), null)
    if sidelobes is not None:
        raise BigsarError("beam_sidelobes belong to a sinc² beam; give antenna_length, and no beam_bandwidth")
    if bandwidth is not None:
        return Beam(number("beam_bandwidth", bandwidth, 5, 10 * radar.line_rate) / 2)
    return Beam(usual / 2)


def _surfaces(keys: dict[str, Any], folder: Location, geometry: StripmapGeometry) -> tuple[Surface, ...]:
    surfaces = []
    for kind, own in _SURFACE_KEYS.items():
        for table in _tables(keys, kind):
            check_keys(table, [*own, "line", "pixel", "amplitude"], own)
            values, shape = _amplitudes(table, folder)
            surfaces.append(Surface(_placed(table, geometry, shape), values))
    return tuple(surfaces)


def _tables(keys: dict[str, Any], name: str) -> Iterator[dict[str, Any]]:
    tables = keys.get(name, [])
    for table in tables if isinstance(tables, list | tuple) else [tables]:
        if not isinstance(table, Mapping):
            raise BigsarError(f"{name} must be a table; start each one with [[{name}]]")
        yield read_settings(table)[0]


def _point(
    table: dict[str, Any], geometry: StripmapGeometry, flight: Flight | None, start: float = 0.0
) -> Point:
    """The geometry's line 0 is `start` seconds after the first pulse."""
    forms = ("latitude", "longitude"), ("time", "slant_range"), ("line", "pixel")
    place = next((form for form in forms if table.keys() & set(form)), forms[-1])
    check_keys(table, [*place, "height", "amplitude", "phase"], place)
    if not flight and table.keys() & {"latitude", "height"}:
        raise BigsarError("a point has a latitude or a height only under an orbit; give the key orbit")
    along, across = (number(key, table[key]) for key in place)
    height = number("height", table.get("height", geometry.radar.height or 0), LOWEST, HIGHEST)
    if flight and "latitude" in place:
        position = earth_fixed(number("latitude", along, -90, 90), across, height)
        return Point(math.nan, flight.closest_range(position), _reflectivity(table), tuple(position))
    if "line" in place:
        across = float(geometry.range_time(geometry.image.pixels.start + across)) * LIGHT_SPEED / 2
        along = start + (geometry.image.lines.start + along) / geometry.radar.line_rate
        along += across / LIGHT_SPEED if flight else 0  # The image is timed by transmission.
    across = number("slant_range", across, 1)
    return Point(
        along, across, _reflectivity(table), tuple(flight.target(along, across, height)) if flight else None
    )


def _reflectivity(table: dict[str, Any]) -> complex:
    return cmath.rect(_amplitude(table), math.radians(number("phase", table.get("phase", 0))))


def _amplitude(table: dict[str, Any]) -> float:
    return number("amplitude", table.get("amplitude", 1), 0)


def _placed(table: dict[str, Any], geometry: StripmapGeometry, shape: tuple[int, ...]) -> Box:
    line, pixel = (whole_number(key, table.get(key, 0), -MOST_LINES) for key in ("line", "pixel"))
    return Box.at((geometry.image.lines.start + line, geometry.image.pixels.start + pixel), shape)


def _amplitudes(table: dict[str, Any], folder: Location) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the amplitudes of a patch or a picture, and its shape."""
    if "image" not in table:
        return np.array(_amplitude(table)), tuple(
            whole_number(key, table[key], 1) for key in ("lines", "pixels")
        )
    image, name = table["image"], "the reflectivity image"
    if isinstance(image, str | Path):
        file = locate(image, folder)
        name, image = str(file), read_picture(file)
    image = np.asarray(image)
    if image.ndim != 2 or image.dtype.kind not in "iufc" or not image.size or not np.isfinite(image).all():
        raise BigsarError(f"{name} must be a two-dimensional array of finite numbers")
    values = image.astype(np.complex64 if image.dtype.kind == "c" else np.float32)
    return np.asarray(values) * _amplitude(table), image.shape
