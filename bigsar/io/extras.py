"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from bigsar.errors import BigsarError

_EXTRAS = {"h5py": "hdf5", "matplotlib": "plot", "pyproj": "gis", "rasterio": "gis", "sarkit": "cphd"}


def require(module: str, purpose: object) -> Any:
    """Import a module, or say how to install it for this purpose."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise BigsarError(
            f"{purpose} needs {package}; run: pip install {package} (or install bigsar[{_EXTRAS[package]}])"
        ) from None
