"""What every reader is given: the file or folder that the user named, and what they ask of it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.storage.location import Location

_log = logging.getLogger("bigsar")
_HEAD_BYTES, _MOST_FILES = 4096, 200


class Entry:
    """A file or folder, with as much of its content as tells one format from another, read only once."""

    def __init__(self, path: Location) -> None:
        self.path, self.is_file = path, bool(path.status())

    @cached_property
    def head(self) -> bytes:
        """The first 4 KiB of a file. A folder has none."""
        return _head(self.path) if self.is_file else b""

    @cached_property
    def files(self) -> list[str]:
        """The names of the files in a folder, in order. A file has none."""
        return [] if self.is_file else sorted(self.path.children()[0])

    @cached_property
    def heads(self) -> dict[Location, bytes]:
        """The first 4 KiB of each of a folder's first files, but for hidden ones."""
        files = [self.path / name for name in self.files[:_MOST_FILES] if not name.startswith(".")]
        return dict(zip(files, self.path.each(_head, files), strict=True))


def _head(path: Location) -> bytes:
    return path.read_range(0, _HEAD_BYTES).tobytes()


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `open` that a reader may need."""

    variable: str | None = None
    lines: slice | None = None
    params: Mapping[str, Any] = field(default_factory=dict)  # the user's own

    def polarisation(self, product: object, held: Collection[str]) -> str:
        """The one asked for; or else the first co-polarised one, whose echoes are the strongest."""
        names = sorted(held, key=lambda name: (len(name), name[-1] != name[-2], name))
        if self.variable is None:
            if len(names) > 1:
                _log.info("reading %s; choose from %s with --variable", names[0], ", ".join(names))
            return names[0]
        if self.variable.upper() not in names:
            raise BigsarError(f"{product} has no polarisation {self.variable!r}; it has {', '.join(names)}")
        return self.variable.upper()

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
