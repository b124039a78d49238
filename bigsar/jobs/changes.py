"""Noticing that a job's source has been written to while the job ran."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Self

import xarray as xr

from bigsar.errors import BigsarError, TransientError
from bigsar.io.reader import readers_in
from bigsar.storage import locate
from bigsar.storage.local import Local
from bigsar.storage.location import Location, Stamps


class SourceChanged(TransientError):
    @classmethod
    def of(cls, result: object, file: Location | None) -> Self:
        where = f" ({file})" if file else ""
        return cls(f"the source changed while {result} was being written{where}; run the job again")


def sources_named(dataset: xr.Dataset) -> set[Location]:
    """Return where a Dataset came from, even if it was opened by xarray, or has since been loaded."""
    named = set()
    for encoding in [dataset.encoding, *(item.encoding for item in dataset.variables.values())]:
        with suppress(BigsarError):
            if isinstance(name := encoding.get("source"), str):
                named.add(locate(name))
    return named


def first_look(places: Iterable[Location]) -> Stamps:
    """Stamps to take before sources are opened, since opening reads them too. It spares their folders."""
    stamps: Stamps = {}
    for place in places:
        if isinstance(place, Local):  # Opening is the first to meet a server, and to say what is wrong.
            with suppress(BigsarError):
                stamps |= place.stamps(deep=False)
    return stamps


class SourceWatch:
    """The sizes, times and tags of all the files that some Datasets read, as they were at one moment."""

    def __init__(self, datasets: Iterable[xr.Dataset], earlier: Stamps | None = None) -> None:
        """Those among `earlier` stamps count in the place of the present ones."""
        self._places: set[Location] = set()
        self.complete = True  # whether every change will show; else only reading the samples again can tell
        for dataset in datasets:
            readers = readers_in(graph := dataset.__dask_graph__() or {})
            self._places |= {path for reader in readers for path in reader.paths}
            if graph and not (readers and all(reader.paths or reader.in_memory for reader in readers)):
                self._places |= {place for place in sources_named(dataset) if place.on_disk}
                self.complete = False
        self.restart()
        self.complete &= None not in self._stamps.values()
        for stamps in filter(None, self._stamps.values()):
            stamps |= {file: stamp for file, stamp in (earlier or {}).items() if file in stamps}

    def restart(self) -> None:
        self._stamps = {place: place.stamps() for place in self._places}

    def written(self) -> Location | None:
        """A file that has been written, added or removed since, if there is one."""
        for place, before in self._stamps.items():
            if before is None:
                continue
            try:
                now = place.stamps()
            except TransientError:
                raise
            except BigsarError:
                return place
            if now is None:
                return place
            if now != before:
                return next(file for file in before | now if before.get(file) != now.get(file))
        return None

    def check(self, result: object) -> None:
        if file := self.written():
            raise SourceChanged.of(result, file)
