"""Deciding whether a store may be written, and changing it in an order that any interruption survives."""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from bigsar.dataset.variables import version_stamp
from bigsar.errors import BigsarError
from bigsar.io.read.stores import store_attributes
from bigsar.io.schema import JOB, PARTS, ROOT, UNFINISHED
from bigsar.jobs.blocks import DONE
from bigsar.jobs.lease import PREFIX, Lease
from bigsar.jobs.record import RECORD, JobRecord
from bigsar.storage.location import Location


class State(NamedTuple):
    """What is at a destination: no store, a finished one, or an unfinished one with any record of its job."""

    vacant: bool = False
    finished: bool = False
    record: JobRecord | None = None


def state_of(store: Location) -> State:
    attributes = store_attributes(store)
    if attributes and attributes.get(UNFINISHED):
        return State(record=JobRecord.read(store))
    return State(vacant=not attributes, finished=bool(attributes))


@dataclass(frozen=True)
class Destination:
    """The place that the user named for a result, and whether it may be replaced."""

    store: Location
    overwrite: bool

    @property
    def spare(self) -> Location:
        """Where a job writes while `store` holds a result that must outlive its failure."""
        return self.store.parent / f"{self.store.name}.partial"

    def check(self, sources: Iterable[Location]) -> None:
        """Refuse what can be refused without reading the source."""
        state = state_of(self.store)
        if state.finished and self.overwrite and not self.store.name:
            raise BigsarError(f"{self.store} has no room beside it for its replacement; name a folder in it")
        for target in [self.store, self.spare] if state.finished else [self.store]:
            for source in sources:
                if source.overlaps(target):
                    raise BigsarError(f"{target} overlaps the source {source}; choose another destination")
            _check_replaceable(target)
        if not state.vacant and (whole := _store_around(self.store)):
            raise BigsarError(
                f"{self.store} is a part of {whole}, which is written whole; choose another destination"
            )
        if state.finished and not self.overwrite:
            raise self.exists()
        if state.finished and state_of(self.spare).finished:
            raise BigsarError(
                f"{self.spare} is a finished store, and replacing {self.store.name} needs its name; move it"
            )

    def exists(self) -> BigsarError:
        return BigsarError(
            f"{self.store} exists; pass --overwrite to replace it, or choose another destination"
        )

    def workplace(self, job: JobRecord | None) -> tuple[Location, JobRecord | None]:
        """Where this job writes, and its record there if it was started before."""
        state = state_of(self.store)
        if state.finished and not self.overwrite:
            raise self.exists()
        if state.record:
            if not (difference := state.record.difference(job)):
                return self.store, state.record
            if not self.overwrite:
                raise BigsarError(
                    f"{self.store} is unfinished, and was started {difference}; "
                    "repeat that job to resume it, or pass --overwrite to start again"
                )
        # The store is unfinished, with no record, if the job stopped while moving in from the spare.
        if not state.vacant and (record := state_of(self.spare).record) and not record.difference(job):
            return self.spare, record
        return self.spare if state.finished else self.store, None


def _store_around(store: Location) -> Location | None:
    """The store of several parts that this is one of. Its summary of them would go stale."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        whole = store
        for _ in json.loads((store / JOB / ROOT).contents() or b"")["attributes"]["part"].split("/"):
            whole = whole.parent
        return whole if PARTS in (store_attributes(whole) or {}) else None
    return None


def _check_replaceable(store: Location) -> None:
    files, folders = store.children()
    if store_attributes(store) is None:
        books = [name for names in (store / JOB).children() for name in names] if folders else []
        only_leased = folders in ([], [JOB]) and all(name.startswith((PREFIX, ".")) for name in books)
        if files or not only_leased or store.status():
            raise BigsarError(
                f"{store} exists and is not a bigsar store, so it is never replaced; choose another name"
            )
    if stranger := _stranger(store, files, folders):
        raise BigsarError(f"{store} holds {stranger}, which is not part of the store; move it out first")


def _stranger(node: Location, files: list[str], folders: list[str]) -> str | None:
    """Something in a group or an array that is neither metadata, chunks, books nor another node."""
    if found := [name for name in files if name != ROOT and not name.startswith(".")]:
        return found[0]
    for name in folders:
        inside, below = ([], []) if name == JOB else (node / name).children()
        own = ([item for item in items if item != "c"] for items in (inside, below))
        if stranger := _stranger(node / name, *own):
            return f"{name}/{stranger}" if ROOT in inside else name
    return None


def clear(lease: Lease) -> None:
    """Mark the store as unfinished, and empty it."""
    attributes = version_stamp() | {UNFINISHED: True}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    lease.write(lease.store / ROOT, json.dumps(root).encode())
    forget(lease)
    for name in lease.store.children()[1]:
        if name != JOB:
            lease.remove(lease.store / name)


def forget(lease: Lease) -> None:
    """Remove what lets a job resume."""
    for name in (RECORD, DONE):
        lease.remove(lease.store / name)


def publish(lease: Lease, batches: list[dict[str, bytes]]) -> None:
    """Store those of these files that differ, one batch after another."""

    def put(file: tuple[str, bytes]) -> None:
        if (lease.store / file[0]).contents() != file[1]:
            lease.write(lease.store / file[0], file[1])

    lease.check()
    for batch in batches:
        lease.store.each(put, batch.items())


def move_in(source: Location, arrays: Iterable[str], lease: Lease) -> None:
    """Replace the leased store's contents with the chunks of these arrays. A bucket cannot rename."""
    clear(lease)
    keys = [f"{name}/c/{key}" for name in arrays for key in (source / name / "c").walk()]
    lease.store.each(lambda key: lease.copy(source / key, lease.store / key), keys)
