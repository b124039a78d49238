"""What is asked of every worker of a cluster before a job starts."""

import asyncio
import pkgutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import bigsar
from bigsar.dataset.parts import Data, parts_of
from bigsar.errors import BigsarError, TransientError
from bigsar.io.read.request import METADATA
from bigsar.io.read.sources import sources_read
from bigsar.jobs.lease import Lease, Lost
from bigsar.scheduling import active_client
from bigsar.storage.location import Location

if TYPE_CHECKING:
    from distributed import Client


def check_version(who: str, found: object, expected: str) -> None:
    if found != expected:
        has = f"has bigsar {found}" if isinstance(found, str) else f"cannot import bigsar ({found})"
        raise BigsarError(f"{who} {has}, and the client has {expected}; install the same on every machine")


def check_versions(client: "Client") -> None:
    """The scheduler needs bigsar too, to unpickle graphs. The question itself needs only Python."""
    question: Any = pkgutil.resolve_name, "bigsar:__version__"
    try:
        answers = {"the scheduler": client.run_on_scheduler(*question)}
    except (ImportError, AttributeError) as error:
        answers = {"the scheduler": error}
    answers |= {f"worker {at}": answer for at, answer in client.run(*question, on_error="return").items()}
    for who, answer in answers.items():
        if not isinstance(answer, OSError):  # A worker that has just died is no obstacle.
            check_version(who, answer, bigsar.__version__)


def _glance(source: Location) -> object:
    """Something of a source that is cheap to get, and is the same in every copy of it."""
    if source.is_visible():
        return source.size()
    return next(((source / name).contents() for name in METADATA if (source / name).is_visible()), None)


def check_sources(data: Data) -> None:
    """Refuse a job whose sources some worker cannot see as the client does."""
    if client := active_client():
        for source in {path for part in parts_of(data).values() for path in sources_read(part)}:
            _ask_all(client, _sees, source, _glance(source))


def check_destination(client: "Client", lease: Lease) -> None:
    """Refuse a job whose destination some worker cannot write to."""
    _ask_all(client, _can_write, lease)


@contextmanager
def blaming_late_workers(data: Data, lease: Lease | None = None) -> Iterator[None]:
    """A worker that joins later was not asked, and takes a file that it cannot see for one that is gone."""
    try:
        yield
    except Lost:
        if not (lease and (client := active_client()) and lease.permit.permits()):
            raise
        check_destination(client, lease)
        raise BigsarError(f"a worker that has left: {_unshared(lease.store)}") from None
    except TransientError:
        raise
    except BigsarError:
        check_sources(data)
        raise


def _unshared(place: Location) -> BigsarError:
    remedy = "give it the same bucket settings" if place.remote else "use a shared file system, or a bucket"
    return BigsarError(f"it cannot see {place} as the client does; {remedy}")


def _sees(source: Location, expected: object) -> None:
    if _glance(source) != expected:
        raise _unshared(source)


def _can_write(lease: Lease) -> None:
    if not lease.permit.permits():
        raise _unshared(lease.store)
    lease.write(lease.folder / f"trial-{uuid.uuid4().hex}", b"")


def _ask_all(client: "Client", check: Callable[..., None], *arguments: Any) -> None:
    for address, answer in client.run(_complaint, check, *arguments, on_error="return").items():
        if answer and not isinstance(answer, OSError):
            kind = TransientError if isinstance(answer, TransientError) else BigsarError
            raise kind(f"worker {address}: {answer}")


async def _complaint(check: Callable[..., None], *arguments: Any) -> BigsarError | None:
    """Off the worker's event loop, which must go on sending heartbeats."""
    try:
        await asyncio.to_thread(check, *arguments)
    except BigsarError as error:
        return error
    return None
