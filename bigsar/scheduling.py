"""The dask scheduler that is active."""

import sys
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import dask.array as da
import dask.config
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")
# Tiles carry their own heights and pulse times. They are few, but more than dask expects.
_LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1GB"}


def active_client() -> "Client | None":
    """Return the client of the active cluster, or None where dask computes in this process."""
    # Importing `distributed` takes a quarter of a small job's time, and without it there can be no client.
    if not (distributed := sys.modules.get("distributed")):
        return None
    client = getattr(get_scheduler(cls=da.Array), "__self__", None)
    return client if isinstance(client, distributed.Client) else None


def _layered(graph: dict[Any, Any]) -> HighLevelGraph:
    """Given a plain dict, a client hashes every task just to name it, at several milliseconds each."""
    name = uuid.uuid4().hex
    return HighLevelGraph({name: graph}, {name: set()})


def compute(graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    """Compute these keys of a graph on the active scheduler."""
    # Set before `distributed` is imported, one of its settings would take all the others with it when undone.
    get = get_scheduler(cls=da.Array)
    with dask.config.set(_LARGE_GRAPHS if active_client() else {}):
        return list(get(_layered(graph), keys))


def submit(client: "Client", graph: dict[Any, Any], keys: list[Any]) -> list["Future"]:
    with dask.config.set(_LARGE_GRAPHS):
        return list(client.get(_layered(graph), keys, sync=False))


def on_a_worker(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function on a worker if there is a cluster, and else here."""
    client = active_client()
    return client.submit(function, *arguments, pure=False).result() if client else function(*arguments)
