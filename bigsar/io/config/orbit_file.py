"""Orbit files: Sentinel-1's EOF, NISAR's orbit ephemeris XML, and tables that people make."""

import os
import re
from xml.etree import ElementTree

import numpy as np

from bigsar.errors import BigsarError
from bigsar.geometry.orbit import Orbit, checked_orbit
from bigsar.geometry.radar import utc
from bigsar.geometry.times import time_after
from bigsar.io.config.text import read_text
from bigsar.storage import locate
from bigsar.storage.location import Location

_COLUMNS = ("x", "y", "z", "vx", "vy", "vz")
# For each kind of XML, in lower case: the element of one state vector, and its children in our order.
_LAYOUTS = {
    "osv": ("utc", *_COLUMNS),
    "orbitstatevector": ("utc", *_COLUMNS),
    "orbit": ("time", *(f"{vector}/{axis}" for vector in ("position", "velocity") for axis in "xyz")),
}
_FORMS = "give a Sentinel-1 EOF, NISAR's orbit XML, or a table of time, x, y, z, vx, vy, vz"
# A whole day's file is cut to the vectors within this many seconds of the scene, or the nearest few.
_KEPT, _FEWEST = 60.0, 8
# A table's times above this count from some other epoch than the scene's start.
_LONGEST = 1e9

_Row = tuple[str, list[str]]  # where it stands in the file, and its seven fields


def read_orbit(
    name: object, side: object, times: np.ndarray, start: np.datetime64, folder: Location | None = None
) -> Orbit:
    """The orbit of a scene that spans these `times`. A table's plain seconds count from `start`."""
    if not isinstance(name, str | os.PathLike):
        raise BigsarError(f"orbit must name a file; {_FORMS}")
    path = locate(name, folder) if folder else locate(name)
    side = checked_side(side)
    text = read_text(path).lstrip()
    rows = _xml_rows(path, text) if text.startswith("<") else _table_rows(path, text)
    if not rows:
        raise BigsarError(f"{path} holds no state vectors; {_FORMS}")
    when = np.array([_time(path, place, fields[0], start) for place, fields in rows])
    states = np.array([[_number(path, place, field) for field in fields[1:]] for place, fields in rows])
    orbit = checked_orbit(when, states, side)
    if orbit is None or 2 * orbit.times.size < np.unique(when).size:
        raise BigsarError(
            f"the state vectors in {path} are not those of a platform near the Earth; give Earth-fixed "
            "positions in metres, not km, and their velocities in m/s"
        )
    check_covers(orbit, times, f"the orbit in {path}")
    return orbit.around(times, _KEPT, _FEWEST)


def checked_side(side: object) -> str:
    if side is None:
        raise BigsarError(
            'an orbit needs the side to which the radar looks; add look_side = "right" or "left"'
        )
    if not isinstance(side, str) or side.strip().lower() not in ("left", "right"):
        raise BigsarError(f'look_side must be "left" or "right", not {side!r}')
    return side.strip().lower()


def check_covers(orbit: Orbit, times: np.ndarray, name: str) -> None:
    if not orbit.covers(times):
        spans = (f"{_shown(span.min())} to {_shown(span.max())}" for span in (orbit.times, times))
        raise BigsarError(
            "{} runs from {}, and does not cover the scene's time, {}; ".format(name, *spans)
            + "give the orbit of that pass with --orbit, or check start_time"
        )


def _shown(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))


def _xml_rows(path: Location, text: str) -> list[_Row]:
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise BigsarError(f"{path} is not whole XML ({error}); copy it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if (frame := root.findtext(".//ref_frame", "EARTH_FIXED").strip()) != "EARTH_FIXED":
        raise BigsarError(f"the orbit in {path} is in the frame {frame}; give an Earth-fixed one")
    for tag, children in _LAYOUTS.items():
        if found := [element for element in root.iter(tag) if element.find(children[0]) is not None]:
            return [
                (f"state vector {k}", [element.findtext(child, "").strip() for child in children])
                for k, element in enumerate(found, 1)
            ]
    return []


def _table_rows(path: Location, text: str) -> list[_Row]:
    """Fields are parted by commas or spaces. Where they are by semicolons or tabs, a comma is decimal."""
    rows: list[_Row] = []
    order, width = list(range(7)), 7
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"(\d{4}-\d\d-\d\d) +(\d\d:)", r"\1T\2", line.partition("#")[0].replace('"', ""))
        if re.search(r"[^,\s]\s*[;\t]\s*[^,\s]", line):
            line = re.sub(r"(?<=\d),(?=\d)", ".", line)
        if not (fields := re.findall(r"[^\s,;]+", line)):
            continue
        if not rows and not re.match(r"(UTC=)?[-+.\d]", fields[0]):  # A heading, which may name the columns.
            names = [name for field in fields if (name := re.sub(r"[\[(].*", "", field).lower())]
            if set(_COLUMNS) < set(names):
                others = [name for name in names if name not in _COLUMNS]
                time = next((name for name in others if re.search("time|utc|date|sec|^t$", name)), others[0])
                order, width = [names.index(name) for name in (time, *_COLUMNS)], len(names)
            continue
        if len(fields) != width:
            raise BigsarError(f"{path} line {number} has {len(fields)} values instead of {width}; {_FORMS}")
        rows.append((f"line {number}", [fields[k] for k in order]))
    return rows


def _time(path: Location, place: str, text: str, start: np.datetime64) -> np.datetime64:
    try:
        seconds = float(text)
    except ValueError:
        return np.datetime64(utc(text.removeprefix("UTC="), f"{path} {place}:"))
    if not abs(seconds) < _LONGEST:
        raise BigsarError(f"{path} {place}: {text} is not a time; give UTC, or seconds after start_time")
    return time_after(start, [seconds])[0]


def _number(path: Location, place: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise BigsarError(f"{path} {place}: {text[:20]!r} is not a number; {_FORMS}") from None
