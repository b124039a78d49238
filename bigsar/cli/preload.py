"""Imported by the fork server, so that every local worker starts with its libraries and kernels loaded."""

import gc
import signal
from contextlib import suppress
from importlib import import_module


def _load() -> None:
    import numpy as np

    from bigsar.kernels.fft import fft_in_place

    for name in (
        "distributed",
        "bigsar.verbs.reconstruct",
        "bigsar.jobs.writing",
        "bigsar.modes.stripmap.piecewise",
    ):
        import_module(name)
    # The first call of any kernel sets up numba, which takes longer than loading all the others.
    fft_in_place(np.zeros((8, 8), np.complex64), 0)


# Ctrl-C reaches the whole process group. The command stops its workers itself, without their tracebacks.
signal.signal(signal.SIGINT, signal.SIG_IGN)
# Imports make no garbage, and looking for it costs a fifth of their time.
gc.disable()
# The command meets the same error and reports it. Raised here, it would leave that waiting for workers.
with suppress(Exception):
    _load()
gc.freeze()
gc.enable()
