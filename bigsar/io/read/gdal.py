"""Opening a raster with rasterio, from any storage, safely among threads."""

import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, BinaryIO

from bigsar.errors import BigsarError
from bigsar.io.extras import require
from bigsar.io.reader import reading
from bigsar.storage.location import Denied, Location

# GDAL holds a mutex to open or close a dataset, and may call into Python meanwhile. rasterio closes with
# the GIL held, so two threads would deadlock. A VRT also opens its sources as it is read.
_DATASETS = threading.RLock()


def _opener(rasterio: Any, near: Location) -> Any:
    """GDAL reads through bigsar's own storage, with its settings and retries."""

    def at(name: str) -> Location:
        return near.resolved(f"/{name.lstrip('/')}")

    def size(name: str) -> int:
        with suppress(Denied):
            return status.size if (status := at(name).status()) else 0
        return 0

    def listed(name: str) -> tuple[list[str], list[str]]:
        with suppress(Denied):
            return at(name).children()
        return [], []

    def stream(name: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if not at(name).is_visible():
            raise FileNotFoundError(name)
        return at(name).open()

    methods: dict[str, Any] = {
        "open": stream,
        "isfile": lambda name: at(name).is_visible(),
        "isdir": lambda name: not at(name).is_visible() and any(listed(name)),
        "ls": lambda name: listed(name)[0],
        "mtime": lambda name: 0,
        "rm": lambda name: None,
        "size": size,
    }
    return type("Bucket", (rasterio.abc.FileContainer,), {k: staticmethod(v) for k, v in methods.items()})()


@contextmanager
def opened_raster(path: Location, drivers: Collection[str] | None, **settings: Any) -> Iterator[Any]:
    """Open a raster in one of these formats, or with None in any. `settings` are GDAL's own."""
    rasterio = require("rasterio", f"reading {path}")
    require("rasterio.abc", f"reading {path}")
    opener = None if path.on_disk else _opener(rasterio, path)
    # A filter for the process, since catch_warnings is not safe in threads.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with reading(path), rasterio.Env(**settings):
        with _DATASETS:
            raster = rasterio.open(str(path.path), opener=opener)
        try:
            if drivers and raster.driver not in drivers:
                raise BigsarError(f"{path} is in GDAL's {raster.driver} format; convert it to GeoTIFF")
            with _DATASETS if raster.driver == "VRT" else nullcontext():
                yield raster
        finally:
            with _DATASETS:
                raster.close()
