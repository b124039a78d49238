"""Focusing and sparse reconstruction of whole SAR scenes, tiled on dask.

The names in `__all__` are the public interface. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bigsar.errors import BigsarError, BigsarWarning

if TYPE_CHECKING:
    from bigsar import quality
    from bigsar.jobs.writing import write
    from bigsar.processing.encoding import encode
    from bigsar.processing.enhancement import enhance
    from bigsar.processing.exporting import export
    from bigsar.processing.focusing import focus
    from bigsar.processing.learning import learn
    from bigsar.processing.opening import open
    from bigsar.processing.picture import quicklook
    from bigsar.processing.rates import rate_distortion
    from bigsar.processing.reconstruction import reconstruct
    from bigsar.processing.sampling import subsample
    from bigsar.processing.synthesis import simulate

__version__ = "0.1.0"
__all__ = [
    "BigsarError",
    "BigsarWarning",
    "encode",
    "enhance",
    "export",
    "focus",
    "learn",
    "open",
    "quality",
    "quicklook",
    "rate_distortion",
    "reconstruct",
    "simulate",
    "subsample",
    "write",
]

# Loaded on first use, so that `bigsar --help` does not wait for xarray and numba.
_HOMES = {
    "encode": "processing.encoding",
    "enhance": "processing.enhancement",
    "export": "processing.exporting",
    "focus": "processing.focusing",
    "learn": "processing.learning",
    "open": "processing.opening",
    "quicklook": "processing.picture",
    "rate_distortion": "processing.rates",
    "reconstruct": "processing.reconstruction",
    "simulate": "processing.synthesis",
    "subsample": "processing.sampling",
    "write": "jobs.writing",
}


def __getattr__(name: str) -> Any:
    if name == "quality":
        return import_module("bigsar.quality")
    if name not in _HOMES:
        raise AttributeError(f"module 'bigsar' has no attribute {name!r}")
    return getattr(import_module(f"bigsar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
