"""How numba kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from bigsar.kernels.switches import CHECK_BOUNDS

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: dask supplies the parallelism, and numba's own aborts the process in
# dask's threads. The fast-math flags leave out "nnan", because NaN marks a missing sample.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "boundscheck": CHECK_BOUNDS}


def _compile(function: Function, fastmath: set[str]) -> Function:
    # numba's cache does not tell checked code from unchecked, so checked code must stay out of it.
    if not CHECK_BOUNDS:
        with suppress(RuntimeError):  # If no folder is writable, each process compiles for itself.
            return cast(Function, numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function))
    return cast(Function, numba.njit(fastmath=fastmath, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile an element-wise loop."""
    return _compile(function, {"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, which lets it vectorise."""
    return _compile(function, {"contract", "reassoc"})
