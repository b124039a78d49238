"""The dask scheduler that is active."""

from collections.abc import Callable
from typing import Any, TypeVar

import dask.array as da
from dask.base import get_scheduler
from distributed import Client

Result = TypeVar("Result")


def active_client() -> Client | None:
    """None where dask computes in this process."""
    client = getattr(get_scheduler(cls=da.Array), "__self__", None)
    return client if isinstance(client, Client) else None


def compute(graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
    return list(get_scheduler(cls=da.Array)(graph, keys))


def on_a_worker(function: Callable[..., Result], *arguments: Any) -> Result:
    client = active_client()
    return client.submit(function, *arguments, pure=False).result() if client else function(*arguments)
