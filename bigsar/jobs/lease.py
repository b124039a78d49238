"""The right to change a store. One job holds it at a time, and a dead job need not give it back.

A job announces itself with a folder in the store, and then removes those of earlier jobs. Its changes are
permitted by that folder, so whatever is left of an earlier job, on any machine, can no longer write.
"""

import json
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from bigsar.errors import BigsarError, TransientError
from bigsar.io.schema import JOB
from bigsar.storage.location import Bytes, Denied, Location, Revoked

_log = logging.getLogger("bigsar")
PREFIX = "run-"
_HELD_HERE: set[str] = set()


class Lost(TransientError):
    """A lease is gone, as far as this machine can see."""


@dataclass(frozen=True)
class Lease:
    """One job's right to change a store. Every change through it fails once another job has taken over."""

    store: Location
    name: str

    @property
    def folder(self) -> Location:
        return self.store / JOB / self.name

    @property
    def permit(self) -> Location:
        return self.folder / "holder"

    def lost(self) -> Lost:
        return Lost(
            f"another job has taken over {self.store}, or it was removed; let that finish, or run this again"
        )

    @contextmanager
    def _permitted(self) -> Iterator[Location]:
        try:
            yield self.permit
        except Revoked:
            raise self.lost() from None

    def check(self) -> None:
        if not self.permit.permits():
            raise self.lost()

    def write(self, file: Location, data: Bytes | bytes) -> None:
        with self._permitted() as permit:
            file.write(data, permit)

    def copy(self, source: Location, target: Location) -> None:
        with self._permitted() as permit:
            target.copy_from(source, permit)

    def remove(self, place: Location) -> None:
        with self._permitted() as permit:
            place.remove(permit)

    def revoke(self, by: "Lease | None" = None) -> None:
        try:
            by.remove(self.folder) if by else self.folder.remove()
        except Denied:
            self.permit.write(b"")

    def check_storage(self, must_delete: bool) -> None:
        """Say what this storage keeps a job from promising. Refuse one that `must_delete`, and may not."""
        with self._permitted() as permit:
            able = permit.abilities()
        if not able.replaces:
            _log.warning(
                "the server of %s has no conditional writes that bigsar can use, so a job that stalls there "
                "could overwrite a chunk of its successor's; "
                "make sure that a job is dead before running it again",
                self.store,
            )
        if not self.permit.may_delete_beside():
            lack = f"the key lacks the right to delete in {self.store} (on S3, s3:DeleteObject)"
            if must_delete:
                raise Denied(
                    f"{lack}, which replacing a store needs; grant it, or choose another destination"
                )
            _log.warning("%s, so a few small files stay in its folder %s", lack, JOB)


@contextmanager
def leased(store: Location) -> Iterator[Lease]:
    """Take the store from any earlier job, unless that is running on this machine."""
    books = store / JOB
    earlier = _runs(books)
    for name in earlier:
        if pid := _running_here(Lease(store, name)):
            raise TransientError(f"another job (process {pid}) is writing {store}; wait for it, or stop it")
    turn = max((int(name.split("-")[1]) for name in earlier), default=0) + 1
    lease = Lease(store, f"{PREFIX}{turn:06d}-{os.urandom(8).hex()}")
    is_new = not store.is_folder()
    _HELD_HERE.add(lease.name)
    try:
        lease.permit.write(json.dumps(_holder(psutil.Process())).encode())
        # Of two jobs that start together, either the lower sees the higher here, or the higher removes it.
        others = [name for name in _runs(books) if name != lease.name]
        if any(name > lease.name for name in others):
            raise lease.lost()
        for name in others:
            Lease(store, name).revoke(by=lease)
        yield lease
    finally:
        _HELD_HERE.discard(lease.name)
        with suppress(BigsarError), store.impatient():
            lease.revoke()
            books.remove_if_empty()
            if is_new:
                store.remove_if_empty()


def _runs(books: Location) -> list[str]:
    return [name for name in books.children()[1] if name.startswith(PREFIX) and name.split("-")[1].isdigit()]


def _holder(process: psutil.Process) -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": process.pid, "started": process.create_time()}


def _running_here(lease: Lease) -> int | None:
    with suppress(ValueError, KeyError, TypeError, psutil.Error):
        holder = json.loads(lease.permit.contents() or b"")
        process = psutil.Process(holder["pid"])
        alive = holder == _holder(process) and process.status() != psutil.STATUS_ZOMBIE
        if alive and (process.pid != os.getpid() or lease.name in _HELD_HERE):
            return int(process.pid)
    return None
