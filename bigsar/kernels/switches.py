"""Environment variables that trade speed for safety. Each process reads them as it loads the kernels."""

import os

from bigsar.errors import BigsarError


def _switch(name: str, off: str, on: str) -> bool:
    value = os.environ.get(name, "").strip().lower() or off
    if value not in (off, on):
        raise BigsarError(
            f"the environment has {name}={os.environ[name]}; set it to {on} or {off}, or unset it"
        )
    return value == on


CHECK_BOUNDS = _switch("BIGSAR_BOUNDSCHECK", "0", "1")
"""Whether kernels check every index, and raise IndexError."""
SCIPY_FFT = _switch("BIGSAR_FFT", "bigsar", "scipy")
"""Whether all FFTs go through scipy.fft, instead of bigsar's own vector code."""
