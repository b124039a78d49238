"""Opening a raster with rasterio, from any storage, safely among threads."""

import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, BinaryIO

import numpy as np

from bigsar.errors import BigsarError
from bigsar.io.extras import require
from bigsar.io.reader import reading
from bigsar.storage.location import Denied, Location, Result
from bigsar.storage.stream import ranged_stream

# GDAL holds a mutex to open or close a dataset, and may call into Python meanwhile. rasterio closes with
# the GIL held, so two threads would deadlock. A VRT also opens its sources as it is read.
_DATASETS = threading.RLock()


def _opener(rasterio: Any, near: Location, errors: list[BigsarError]) -> Any:
    """GDAL reads through bigsar's own storage, with its settings and retries.

    No exception can pass through GDAL, and some of its formats read as zeros what they cannot get. So each is
    put in `errors`, for the caller to raise.
    """

    def guarded(
        call: Callable[..., Result], fallback: Result, optional: bool = True
    ) -> Callable[..., Result]:
        """GDAL looks for many files that are `optional`, which a key may be refused for being absent."""

        def attempt(*arguments: Any) -> Result:
            try:
                return fallback if errors else call(*arguments)
            except BigsarError as error:
                if not (optional and isinstance(error, Denied)):
                    errors.append(error)
                return fallback

        return attempt

    def at(name: str) -> Location:
        return near.resolved(f"/{name.lstrip('/')}")

    status = guarded(lambda name: at(name).status(), None)
    listed: Any = guarded(lambda name: at(name).children(), ([], []))

    def stream(name: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if not (found := status(name)):
            raise FileNotFoundError(name)
        return ranged_stream(guarded(at(name).read_range, np.empty(0, np.uint8), optional=False), found.size)

    methods: dict[str, Any] = {
        "open": stream,
        "isfile": lambda name: bool(status(name)),
        "isdir": lambda name: not status(name) and any(listed(name)),
        "ls": lambda name: listed(name)[0],
        "mtime": lambda name: 0,
        "rm": lambda name: None,
        "size": lambda name: found.size if (found := status(name)) else 0,
    }
    return type("Bucket", (rasterio.abc.FileContainer,), {k: staticmethod(v) for k, v in methods.items()})()


@contextmanager
def _raising_first(errors: list[BigsarError]) -> Iterator[None]:
    """The storage's own error is the cause of any that GDAL reports."""
    try:
        yield
    finally:
        if errors:
            raise errors[0] from None


@contextmanager
def opened_raster(path: Location, drivers: Collection[str] | None, **settings: Any) -> Iterator[Any]:
    """Open a raster in one of these formats, or with None in any. `settings` are GDAL's own."""
    rasterio = require("rasterio", f"reading {path}")
    require("rasterio.abc", f"reading {path}")
    errors: list[BigsarError] = []
    opener = None if path.on_disk else _opener(rasterio, path, errors)
    # A filter for the process, since catch_warnings is not safe in threads.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with _raising_first(errors), reading(path), rasterio.Env(**settings):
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
