"""Scene files, which describe what to simulate."""

import cmath
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bigsar.arrays import Box
from bigsar.errors import BigsarError, check_keys, number, whole_number
from bigsar.geometry import Geometry
from bigsar.io.array_files import Header
from bigsar.io.readers import reading
from bigsar.io.text import Settings, read_settings
from bigsar.limits import MOST_LINES, check_extent
from bigsar.operators.migration import check_validity
from bigsar.radar import KEYS, LIGHT_SPEED, Radar
from bigsar.simulation.points import Beam, Point
from bigsar.simulation.scene import SimulatedScene
from bigsar.simulation.surfaces import Surface, illuminated
from bigsar.storage import locate
from bigsar.storage.base import Location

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


def read_scene(settings: Settings) -> SimulatedScene:
    keys, folder = read_settings(settings)
    check_keys(keys, [*KEYS, *_SCENE_KEYS], ["lines", "pixels"])
    radar = Radar.from_mapping({key: keys[key] for key in KEYS if key in keys})
    lines, pixels = (whole_number(key, keys[key], 1) for key in ("lines", "pixels"))
    check_extent("the scene", (radar.channels, lines, pixels))
    geometry = Geometry.of(radar, (radar.channels * lines, pixels))
    beam = _beam(geometry, keys.get("beam_bandwidth"), keys.get("beam_sidelobes"))
    surfaces = [_patch(table, geometry) for table in _tables(keys, "patch")]
    surfaces += [_picture(table, geometry, folder) for table in _tables(keys, "reflectivity")]
    if surfaces:
        check_validity(illuminated(geometry, beam))
    return SimulatedScene(
        geometry,
        beam,
        tuple(_point(table, geometry) for table in _tables(keys, "point")),
        tuple(surfaces),
        number("noise", keys.get("noise", 0), 0),
        whole_number("seed", keys.get("seed", 0)),
    )


def _beam(geometry: Geometry, bandwidth: object, sidelobes: object) -> Beam:
    radar = geometry.radar
    if radar.antenna_length and bandwidth is None:
        null = 2 * geometry.velocity / radar.antenna_length
        return Beam(null * (1 + whole_number("beam_sidelobes", sidelobes or 0)), null)
    if sidelobes is not None:
        raise BigsarError("beam_sidelobes belong to a sinc² beam; give antenna_length, and no beam_bandwidth")
    if bandwidth is not None:
        return Beam(number("beam_bandwidth", bandwidth, 5, 10 * radar.line_rate) / 2)
    return Beam((radar.doppler_bandwidth or 0.8 * radar.line_rate) / 2)


def _tables(keys: dict[str, Any], name: str) -> Iterator[dict[str, Any]]:
    tables = keys.get(name, [])
    for table in tables if isinstance(tables, list | tuple) else [tables]:
        if not isinstance(table, Mapping):
            raise BigsarError(f"{name} must be a table; start each one with [[{name}]]")
        yield read_settings(table)[0]


def _point(table: dict[str, Any], geometry: Geometry) -> Point:
    place = ["time", "slant_range"] if table.keys() & {"time", "slant_range"} else ["line", "pixel"]
    check_keys(table, [*place, "amplitude", "phase"], place)
    along, across = (number(key, table[key]) for key in place)
    if "line" in place:
        along = (geometry.image.lines.start + along) / geometry.radar.line_rate
        across = float(geometry.range_time(geometry.image.pixels.start + across)) * LIGHT_SPEED / 2
    phase = math.radians(number("phase", table.get("phase", 0)))
    return Point(along, number("slant_range", across, 1), cmath.rect(_amplitude(table), phase))


def _amplitude(table: dict[str, Any]) -> float:
    return number("amplitude", table.get("amplitude", 1), 0)


def _placed(table: dict[str, Any], geometry: Geometry, shape: tuple[int, ...]) -> Box:
    line, pixel = (whole_number(key, table.get(key, 0), -MOST_LINES) for key in ("line", "pixel"))
    return Box.at((geometry.image.lines.start + line, geometry.image.pixels.start + pixel), shape)


def _patch(table: dict[str, Any], geometry: Geometry) -> Surface:
    check_keys(table, ["line", "pixel", "lines", "pixels", "amplitude"], ["lines", "pixels"])
    shape = tuple(whole_number(key, table[key], 1) for key in ("lines", "pixels"))
    return Surface(_placed(table, geometry, shape), np.array(_amplitude(table)))


def _picture(table: dict[str, Any], geometry: Geometry, folder: Location) -> Surface:
    check_keys(table, ["image", "line", "pixel", "amplitude"], ["image"])
    image, name = table["image"], "the reflectivity image"
    if isinstance(image, str | Path):
        file = locate(image, folder)
        name, image = str(file), _read_picture(file)
    image = np.asarray(image)
    if image.ndim != 2 or image.dtype.kind not in "iufc" or not image.size or not np.isfinite(image).all():
        raise BigsarError(f"{name} must be a two-dimensional array of finite numbers")
    values = image.astype(np.complex64 if image.dtype.kind == "c" else np.float32)
    return Surface(_placed(table, geometry, image.shape), np.asarray(values) * _amplitude(table))


def _read_picture(file: Location) -> np.ndarray:
    with reading(file), file.open() as stream:
        if file.suffix == ".npy":
            Header.read(stream).check_fits(file, stream.seek(0, os.SEEK_END))
            stream.seek(0)
            return np.lib.format.read_array(stream)

        from PIL import Image

        with Image.open(stream) as picture:
            return np.asarray(picture.convert("F"))
