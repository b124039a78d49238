"""How numba kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba import extending

from bigsar.kernels.switches import CHECK_BOUNDS

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and free of the GIL: dask supplies the parallelism, and numba's own aborts the process in
# dask's threads. The fast-math flags leave out "nnan", because NaN marks a missing sample.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "boundscheck": CHECK_BOUNDS,
    "no_cfunc_wrapper": True,
}


def _compile(function: Function, fastmath: set[str]) -> Function:
    # numba's cache does not tell checked code from unchecked, so checked code must stay out of it.
    if not CHECK_BOUNDS:
        with suppress(RuntimeError):  # If no folder is writable, each process compiles for itself.
            return cast(Function, numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function))
    return cast(Function, numba.njit(fastmath=fastmath, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile an element-wise loop."""
    return _compile(function, {"contract"})


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them, and compiles sooner."""
    return extending.register_jitable(fastmath={"contract"}, **_OPTIONS)(function)


def inlined_kernel(function: Function) -> Function:
    """Compile a few operations on vectors, which must stay in the registers of the kernel that calls them."""
    return extending.register_jitable(fastmath={"contract"}, forceinline=True, **_OPTIONS)(function)


def summing_kernel(function: Function) -> Function:
    """Compile a loop whose sums may be reordered, which lets it vectorise."""
    return _compile(function, {"contract", "reassoc"})
