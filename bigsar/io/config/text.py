"""Files that people type: radar.toml, scene files, and lists with one number a pulse."""

import codecs
import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.pulses import check_rising
from bigsar.storage import locate
from bigsar.storage.location import Location

Settings = Mapping[str, Any] | str | os.PathLike[str]
"""A TOML file, or its keys as a mapping."""


def read_text(path: Location) -> str:
    """A file's text, however an editor encoded it."""
    data = path.read().tobytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # A legacy code page. Keys and numbers are ASCII in all of them.
        text = data.decode("cp1252", errors="replace")
    plain = {"\r\n": "\n", "\r": "\n", "\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"}
    for typed, meant in plain.items():
        text = text.replace(typed, meant)
    return text


def read_settings(settings: Settings) -> tuple[dict[str, Any], Location]:
    """The keys in lower case, and the folder that file names in them are relative to."""
    if isinstance(settings, Mapping):
        return _lower(settings), locate(".")
    if not isinstance(settings, str | os.PathLike):
        raise BigsarError(f"expected a TOML file or a mapping of its keys, not {type(settings).__name__}")
    path = locate(settings)
    # Beside the name that was given, even if that is a link.
    folder = locate(Path(os.fspath(settings).removeprefix("file://")).parent) if path.on_disk else path.parent
    try:
        return _lower(tomllib.loads(read_text(path))), folder
    except tomllib.TOMLDecodeError as error:
        raise BigsarError(f"{path} is not valid TOML: {error}; write lines like prf = 1256.98") from None


def _lower(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if (name := str(key).lower()) in lowered:
            raise BigsarError(f"the key {name} is given twice; keep one")
        lowered[name] = value
    return lowered


def read_line_gain(value: object, folder: Location, lines: int) -> Real:
    """Amplitude factors from `line_gain_db`: a file with one number a pulse, or the numbers themselves."""
    source, decibels = _one_a_pulse("line_gain_db", "gains", value, folder, lines)
    if not (np.abs(decibels) <= 200).all():
        raise BigsarError(f"{source} has gains beyond ±200; give line_gain_db in dB")
    return np.asarray(10 ** (decibels / 20))


def read_pulse_times(value: object, folder: Location, lines: int) -> Real:
    """Seconds after `start_time` from `pulse_times`, which is given as `line_gain_db` is."""
    source, seconds = _one_a_pulse("pulse_times", "times", value, folder, lines)
    check_rising(source, seconds)
    if np.abs(seconds).max() > 1e9 or (lines > 1 and np.median(np.diff(seconds)) > 0.1):
        raise BigsarError(f"{source} must hold each pulse's seconds after start_time; check its unit")
    return seconds


def _one_a_pulse(key: str, kind: str, value: object, folder: Location, lines: int) -> tuple[str, Real]:
    """What messages call the numbers, and the numbers."""
    if isinstance(value, str | os.PathLike):
        file = locate(value, folder)
        source, numbers = str(file), np.array(_numbers(file))
    else:
        source, numbers = key, np.asarray(value)
    if numbers.ndim != 1 or numbers.dtype.kind not in "iuf":
        raise BigsarError(f"{key} must name a text file with one number a pulse")
    if numbers.size != lines:
        raise BigsarError(f"{source} has {numbers.size} {kind} for {lines} pulses; {key} needs one each")
    return source, numbers.astype(np.float64)


def _numbers(path: Location) -> list[float]:
    numbers = []
    for row, line in enumerate(read_text(path).split("\n"), 1):
        for word in line.partition("#")[0].split():
            try:
                value = float(word.strip('"'))
            except ValueError:
                value = math.nan
            if not math.isfinite(value):
                raise BigsarError(f"{path} line {row}: {word[:20]!r} is not a number; write it like 12.5")
            numbers.append(value)
    return numbers
