"""How a job has its graphs computed, so that a caller can show progress."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bigsar.scheduling import compute


class Stage(NamedTuple):
    """A step of a job, as a progress display names it."""

    name: str
    brief: bool = False  # whether it is usually over before a display would help
    tiles: bool = False  # whether each key is one tile of the result


Run = Callable[[dict[Any, Any], list[Any], Stage], list[Any]]
"""Computes these keys of a graph."""


def run_silently(graph: dict[Any, Any], keys: list[Any], stage: Stage) -> list[Any]:
    return compute(graph, keys)
