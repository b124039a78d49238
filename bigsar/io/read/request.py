"""What every reader is given: the file or folder that the user named, and what they ask of it."""

import logging
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr

from bigsar.dataset.parts import in_order, is_polarisation, polarisation_of, swath_of
from bigsar.dataset.variables import name_of
from bigsar.errors import BigsarError
from bigsar.storage.location import Denied, Location

_log = logging.getLogger("bigsar")
_HEAD_BYTES, _MOST_FILES = 4096, 200
METADATA = ("zarr.json", ".zgroup", ".zarray")


class Entry:
    """A file or folder, with as much of its content as tells one format from another, read only once."""

    def __init__(self, path: Location) -> None:
        self.path, self.is_file = path, False
        try:
            self.is_file = bool(path.status())
        except Denied:  # A key for all that lies in a folder is refused the folder's own name.
            if not _known_without_listing(path):
                raise

    @cached_property
    def head(self) -> bytes:
        """The first 4 KiB of a file. A folder has none."""
        return _head(self.path) if self.is_file else b""

    @cached_property
    def files(self) -> list[str]:
        """The names of the files in a folder, in order. A file has none."""
        try:
            return [] if self.is_file else sorted(self.path.children()[0])
        except Denied:
            if names := _known_without_listing(self.path):
                return names
            raise

    @cached_property
    def heads(self) -> dict[Location, bytes]:
        """The first 4 KiB of each of a folder's first files, but for hidden ones."""
        files = [self.path / name for name in self.files[:_MOST_FILES] if not name.startswith(".")]
        return dict(zip(files, self.path.each(_head, files), strict=True))


def _known_without_listing(folder: Location) -> list[str]:
    """The files that matter in a folder that may not be listed: a store's metadata, or a SAFE's packets."""
    if name := next((name for name in METADATA if (folder / name).is_visible()), None):
        return [name]
    if not (manifest := folder / "manifest.safe").is_visible():
        return []
    return sorted(
        set(re.findall(r'href="(?:\./)?([^"/]+\.dat)"', manifest.read().tobytes().decode(errors="replace")))
    )


def _head(path: Location) -> bytes:
    return path.read_range(0, _HEAD_BYTES).tobytes()


class Product(NamedTuple):
    """A source with several parts, of which only those that are asked for will be opened."""

    parts: Mapping[str, Callable[[], xr.Dataset]]  # by names like IW1/VV, HH or B/HH
    # Whether a user has chosen them already, as for a store, so that all are the default.
    chosen: bool = False
    # Other polarisations beside a file that was named by itself. They only set its grid.
    beside: Mapping[str, Callable[[], xr.Dataset]] = {}


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `open` that a reader may need."""

    variable: str | None = None
    lines: slice | None = None
    params: Mapping[str, Any] = field(default_factory=dict)  # the user's own
    swath: str | None = None

    def names_parts(self, held: Collection[str]) -> bool:
        """Whether `variable` is about polarisations, and not about the arrays in each."""
        known = {"ALL", *(name.upper() for part in held for name in (part, polarisation_of(part)))}
        return any(name in known or is_polarisation(name) for name in _listed(self.variable))

    def is_own_polarisation(self, dataset: xr.Dataset) -> bool:
        """Whether `variable` asks for no more than a lone part is."""
        wanted = list(map(polarisation_of, _listed(self.variable)))
        return wanted in (["ALL"], [dataset.attrs.get("polarization")])

    def check_lone_part(self, dataset: xr.Dataset) -> None:
        """Refuse to take a source without parts for a sub-swath or a polarisation that it is not."""
        name, attrs = name_of(dataset), dataset.attrs
        self._swaths_among(name, [attrs["swath"]] if "swath" in attrs else [])
        named = "polarization" in attrs and self.names_parts([]) and self.variable not in dataset
        if named and not self.is_own_polarisation(dataset):
            raise BigsarError(f"{name} has no polarisation {self.variable!r}; it has {attrs['polarization']}")

    def choose(self, source: object, product: Product) -> list[str]:
        """The names of the parts that are asked for.

        By default those are the first polarisation of every sub-swath, or of NISAR's first band alone.
        """
        held = self._in_swaths(source, in_order(product.parts))
        if product.chosen and not self.names_parts(product.parts):
            return held
        wanted, plain = _listed(self.variable), [name for name in held if not swath_of(name)]
        if "ALL" in wanted:
            return held
        usual = plain if plain and self.swath is None else held
        if not wanted:
            first = min(map(polarisation_of, usual), key=lambda name: (len(set(name)), name))
            chosen = [name for name in usual if polarisation_of(name) == first]
            if len(chosen) < len(held):
                _log.info("reading %s; choose from %s or all with --variable", first, _choices(held))
            return chosen
        chosen = []
        for name in wanted:
            found = [part for part in held if part.upper() == name]
            found += [part for part in usual if polarisation_of(part).upper() == name]
            if not found:
                raise BigsarError(f"{source} has no polarisation {name!r}; it has {_choices(held)}")
            chosen += found
        return in_order(set(chosen))

    def _in_swaths(self, source: object, held: list[str]) -> list[str]:
        swaths = {name: swath_of(name).upper() for name in held}
        if "B" in swaths.values():  # The parts of NISAR's first band go by their polarisation alone.
            swaths = {name: swath or "A" for name, swath in swaths.items()}
        wanted = self._swaths_among(source, [swath for swath in dict.fromkeys(swaths.values()) if swath])
        return [name for name in held if not wanted or swaths[name] in wanted]

    def _swaths_among(self, source: object, held: Collection[str]) -> list[str]:
        """The sub-swaths that are named, which must be among those `held`. None are if all are wanted."""
        wanted = [] if "ALL" in (listed := _listed(self.swath)) else listed
        for name in wanted:
            if name not in held:
                remedy = f"it has {', '.join(held)}" if held else "it has none, so leave out --swath"
                raise BigsarError(f"{source} has no sub-swath {name}; {remedy}")
        return wanted

    def line_span(self, name: object, total: int) -> range:
        span = range(total)[self.lines or slice(None)]
        if not span:
            raise BigsarError(f"--lines leaves none of the {total} lines of {name}; stay within 0:{total}")
        return span

    def cropped(self, name: object, dataset: xr.Dataset) -> xr.Dataset:
        if self.lines is None:
            return dataset
        span = self.line_span(name, dataset.sizes["line"])
        return dataset.isel(line=slice(span.start, span.stop))


def _listed(names: str | None) -> list[str]:
    return [name for item in (names or "").upper().split(",") if (name := item.strip(" /"))]


def _choices(held: list[str]) -> str:
    """What `variable` may name: where every sub-swath has a name, just the polarisations."""
    return ", ".join(dict.fromkeys(map(polarisation_of, held)) if all(map(swath_of, held)) else held)
