"""The dask scheduler that is active."""

import sys
import uuid
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

import dask.array as da
import dask.config
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph

from bigsar.scheduling.stalls import SECONDS_BETWEEN_LOOKS, look_for_a_stall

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
    if client := active_client():
        return compute_on(client, graph, keys)
    return list(get_scheduler(cls=da.Array)(_layered(graph), keys))


def compute_on(
    client: "Client", graph: dict[Any, Any], keys: list[Any], advance: Callable[[], object] = lambda: None
) -> list[Any]:
    """The same on a cluster, calling `advance` as each is done."""
    with dask.config.set(_LARGE_GRAPHS):
        futures = list(client.get(_layered(graph), keys, sync=False))
    return _results(client, futures, advance)


def computed(*collections: Any) -> list[Any]:
    """As `dask.compute`, but a cluster that gets nowhere is noticed."""
    if client := active_client():
        return _results(client, client.compute(list(collections)))
    return list(dask.compute(*collections))


def _results(
    client: "Client", futures: list["Future"], advance: Callable[[], object] = lambda: None
) -> list[Any]:
    """Fetch each result as it comes. Left on its worker, it would be computed again if that went away."""
    done: SimpleQueue[Future] = SimpleQueue()
    results: dict[int, Any] = {}
    try:
        for future in futures:
            future.add_done_callback(done.put)
        while len(results) < len(futures):
            try:
                batch = [done.get(timeout=SECONDS_BETWEEN_LOOKS)]
            except Empty:
                look_for_a_stall(client)
                continue
            batch += [done.get() for _ in range(done.qsize())]
            for future, result in zip(batch, client.gather(batch), strict=True):
                results[id(future)] = result
                future.release()
                advance()
        return [results[id(future)] for future in futures]
    finally:
        for future in futures:
            future.release()


def on_a_worker(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function on a worker if there is a cluster, and else here."""
    if not (client := active_client()):
        return function(*arguments)
    result: Result = _results(client, [client.submit(function, *arguments, pure=False)])[0]
    return result
