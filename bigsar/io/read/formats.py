"""The formats that bigsar reads, told apart by their content. A new format is a file, and a line here."""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io.read.request import Entry, Product, ReadRequest
from bigsar.io.read.zips import candidates
from bigsar.io.reader import Reader
from bigsar.io.schema import JOB
from bigsar.storage.location import Location


class Format(NamedTuple):
    """A kind of file or folder, and the function that opens it.

    `read` returns None for an entry of any other kind, and raises `BigsarError` for a bad one of its own. A
    Dataset from it holds `echo` or `image`. A bare `Reader` is echoes if the user gives radar parameters, and
    an image if not. A `Product` has several Datasets, such as polarisations.
    """

    read: Callable[[Entry, ReadRequest], xr.Dataset | Reader | Product | None]
    takes_lines: bool = False  # whether `read` itself keeps only the lines that were requested


def _format(reader: str, takes_lines: bool = False) -> Format:
    """A format whose module is imported only if a source gets as far as its turn."""
    return Format(
        lambda entry, request: resolve_name(f"bigsar.io.read.{reader}")(entry, request), takes_lines
    )


FORMATS = {
    "zarr": _format("stores:read_store"),
    "npy": _format("array_files:read_npy"),
    "CPHD": _format("missions.cphd:read_cphd"),
    "PNG or JPEG": _format("array_files:read_png_or_jpeg"),
    "Sentinel-1 Level 0": _format("missions.sentinel1:read_sentinel1", takes_lines=True),
    "CEOS raw": _format("missions.ceos_products:read_ceos", takes_lines=True),
    "Gotcha folder": _format("missions.gotcha:read_gotcha_folder"),
    "NISAR": _format("missions.nisar:read_nisar", takes_lines=True),
    "HDF5": _format("hdf5:read_hdf5"),
    "Gotcha file": _format("missions.gotcha:read_gotcha_file"),
    "npz or MATLAB": _format("archives:read_archive"),
    "GDAL raster": _format("rasters:read_raster"),
    "damaged npy": _format("array_files:read_damaged_npy"),
}
"""They are tried in this order, so a product comes before the container that it is stored in."""


def open_path(path: Location, request: ReadRequest) -> tuple[xr.Dataset | Reader | Product, bool]:
    """Open a file or folder with the first reader that takes it, and say whether that took the lines too."""
    for entry in candidates(Entry(path)):
        for kind in FORMATS.values():
            if (found := kind.read(entry, request)) is not None:
                return found, kind.takes_lines
    if entry.is_file:
        raise BigsarError(
            f"{entry.path} is of no known kind; if it is flat binary, give its --dtype and --width"
        )
    files, folders = path.children()
    if not files and not folders:
        raise path.absent()
    if folders == [JOB] and not files:
        raise BigsarError(f"{path} is unfinished; name a finished store or an array file")
    raise BigsarError(f"{path} is a folder but not a zarr store or a raw product; name one, or a file")
