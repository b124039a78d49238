"""Imported by the fork server, so that every local worker starts with its libraries and kernels loaded."""

import gc
import signal
from importlib import import_module


def _load() -> None:
    import numpy as np

    from bigsar.operators.fft import transform

    for name in ("distributed", "bigsar.processing.reconstruction", "bigsar.jobs.writing"):
        import_module(name)
    # The first call of any kernel sets up numba, which takes longer than loading all the others.
    transform(np.zeros((8, 8), np.complex64), 0)


# Ctrl-C reaches the whole process group. The command stops its workers itself, without their tracebacks.
signal.signal(signal.SIGINT, signal.SIG_IGN)
# Imports make no garbage, and looking for it costs a fifth of their time.
gc.disable()
_load()
gc.freeze()
gc.enable()
