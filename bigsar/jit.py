"""How numba kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: dask supplies the parallelism, and numba's own aborts the process in
# dask's threads. The fast-math flags leave out "nnan", because NaN marks a missing sample.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "boundscheck": False}


def _compile(function: Function, fastmath: set[str]) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable, so compile in every process.
        return cast(Function, numba.njit(fastmath=fastmath, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile an element-wise loop."""
    return _compile(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, which lets it vectorise."""
    return _compile(function, {"contract", "reassoc"})
