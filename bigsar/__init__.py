"""Focusing and sparse reconstruction of whole SAR scenes, tiled on dask.

The names in `__all__` are the public interface. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bigsar.errors import BigsarError, BigsarWarning, TransientError

if TYPE_CHECKING:
    from bigsar import quality
    from bigsar.verbs.check import check
    from bigsar.verbs.encode import encode
    from bigsar.verbs.enhance import enhance
    from bigsar.verbs.export import export
    from bigsar.verbs.focus import focus
    from bigsar.verbs.geocode import geocode
    from bigsar.verbs.learn import learn
    from bigsar.verbs.open import open
    from bigsar.verbs.quicklook import quicklook
    from bigsar.verbs.rate_distortion import rate_distortion
    from bigsar.verbs.reconstruct import reconstruct
    from bigsar.verbs.simulate import simulate
    from bigsar.verbs.subsample import subsample
    from bigsar.verbs.write import write

__version__ = "0.1.0"
__all__ = [
    "BigsarError",
    "BigsarWarning",
    "TransientError",
    "check",
    "encode",
    "enhance",
    "export",
    "focus",
    "geocode",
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


def __getattr__(name: str) -> Any:
    """Load each verb on first use, so that `bigsar --help` does not wait for xarray and numba."""
    if name not in __all__:
        raise AttributeError(f"module 'bigsar' has no attribute {name!r}")
    if name == "quality":
        return import_module("bigsar.quality")
    return getattr(import_module(f"bigsar.verbs.{name}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
