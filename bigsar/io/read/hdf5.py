"""Arrays in HDF5 files, which include MATLAB's since version 7.3."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from bigsar.errors import BigsarError
from bigsar.io.extras import require
from bigsar.io.read.array_files import ArrayReader, is_paired, pick_variable
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import Reader, reading
from bigsar.limits import LARGEST_PIECE
from bigsar.storage.location import Location

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PARTS = [("r", "i"), ("real", "imag"), ("re", "im"), ("i", "q")]


def hdf5_file(entry: Entry) -> Location | None:
    """The entry itself if it is an HDF5 file, or else the only one in its folder."""
    if any(entry.head[at : at + 8] == _SIGNATURE for at in (0, 512, 1024, 2048)):
        return entry.path
    files = [file for file, head in entry.heads.items() if head.startswith(_SIGNATURE)]
    return files[0] if len(files) == 1 else None


@contextmanager
def opened(path: Location) -> Iterator[Any]:
    h5py = require("h5py", f"reading {path}")
    with ExitStack() as stack, reading(path):
        source = path.path if path.on_disk else stack.enter_context(path.open())
        yield stack.enter_context(h5py.File(source, "r", locking=False))


def _parts(dtype: np.dtype[Any]) -> list[str]:
    """The fields that hold the real and the imaginary part, if it has them."""
    names = {name.lower(): name for name in dtype.names or ()}
    return next(([names[a], names[b]] for a, b in _PARTS if set(names) == {a, b}), [])


class Hdf5Array:
    """A dataset that can be pickled and sliced. Pairs of fields are complex; MATLAB's axes are turned."""

    def __init__(self, path: Location, dataset: Any) -> None:
        self.path, self.name, self._parts = path, dataset.name, _parts(dataset.dtype)
        self._order = -1 if "MATLAB_class" in dataset.attrs else 1
        self.shape: tuple[int, ...] = (dataset.shape or ())[:: self._order]
        self.ndim, self.dtype = len(self.shape), np.dtype(np.complex64) if self._parts else dataset.dtype
        self.chunks: tuple[int, ...] = (dataset.chunks or (1,) * self.ndim)[:: self._order]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        index += (slice(None),) * (self.ndim - len(index))
        with opened(self.path) as file:
            values = file[self.name][index[:: self._order]]
        if self._parts:
            stored, values = values, np.empty(values.shape, np.complex64)
            values.real, values.imag = self.parts(stored)
        return values.T if self._order < 0 else values

    def parts(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the real and imaginary parts of samples as the file holds them."""
        return (stored[self._parts[0]], stored[self._parts[1]]) if self._parts else (stored.real, stored.imag)


class Hdf5Reader(ArrayReader):
    def __init__(self, array: Hdf5Array) -> None:
        super().__init__(array, array.path)
        if math.prod(array.chunks) * array.dtype.itemsize > LARGEST_PIECE:
            raise BigsarError(
                f"{array.path} has chunks of shape {array.chunks}, over 4 GiB each; store smaller ones"
            )
        *_, lines, pixels = array.chunks[: -1 if is_paired(array) else None]
        self.stored_chunk = lines, pixels


def read_hdf5(entry: Entry, request: ReadRequest) -> Reader | None:
    """Open the array that the request names, or the only one that could hold samples."""
    if not (path := hdf5_file(entry)):
        return None
    arrays, variable = {}, request.variable

    def note(name: str, item: Any) -> None:
        if hasattr(item, "dtype") and hasattr(item, "shape") and not name.startswith("#"):
            arrays[name] = Hdf5Array(path, item)

    with opened(path) as file:
        file.visititems(note)
    return Hdf5Reader(arrays[pick_variable(path, arrays, variable and variable.strip("/"))])
