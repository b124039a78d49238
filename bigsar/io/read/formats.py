"""The formats that bigsar reads, told apart by their content. A new format is a file, and a line here."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from bigsar.errors import BigsarError
from bigsar.io.read.archives import read_archive
from bigsar.io.read.array_files import read_damaged_npy, read_npy, read_png_or_jpeg
from bigsar.io.read.hdf5 import read_hdf5
from bigsar.io.read.missions.ceos_products import read_ceos
from bigsar.io.read.missions.cphd import read_cphd
from bigsar.io.read.missions.gotcha import read_gotcha_file, read_gotcha_folder
from bigsar.io.read.missions.nisar import read_nisar
from bigsar.io.read.missions.sentinel1 import read_sentinel1
from bigsar.io.read.rasters import read_raster
from bigsar.io.read.request import Entry, Product, ReadRequest
from bigsar.io.read.stores import read_store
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


FORMATS = {
    "zarr": Format(read_store),
    "npy": Format(read_npy),
    "CPHD": Format(read_cphd),
    "PNG or JPEG": Format(read_png_or_jpeg),
    "Sentinel-1 Level 0": Format(read_sentinel1, takes_lines=True),
    "CEOS raw": Format(read_ceos, takes_lines=True),
    "Gotcha folder": Format(read_gotcha_folder),
    "NISAR": Format(read_nisar, takes_lines=True),
    "HDF5": Format(read_hdf5),
    "Gotcha file": Format(read_gotcha_file),
    "npz or MATLAB": Format(read_archive),
    "GDAL raster": Format(read_raster),
    "damaged npy": Format(read_damaged_npy),
}
"""They are tried in this order, so a product comes before the container that it is stored in."""


def open_path(path: Location, request: ReadRequest) -> tuple[xr.Dataset | Reader | Product, bool]:
    """Open a file or folder with the first reader that takes it, and say whether that took the lines too."""
    entry = Entry(path)
    for kind in FORMATS.values():
        if (found := kind.read(entry, request)) is not None:
            return found, kind.takes_lines
    if entry.is_file:
        raise BigsarError(f"{path} is of no known kind; if it is flat binary, give its --dtype and --width")
    files, folders = path.children()
    if not files and not folders:
        raise path.absent()
    if folders == [JOB] and not files:
        raise BigsarError(f"{path} is unfinished; name a finished store or an array file")
    raise BigsarError(f"{path} is a folder but not a zarr store or a raw product; name one, or a file")
