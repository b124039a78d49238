"""Arrays in .npz and .mat files. These cannot be read by window, so each process loads the file once."""

import math
import threading
import zipfile
from functools import lru_cache
from typing import BinaryIO

import numpy as np

from bigsar.arrays import Box
from bigsar.errors import BigsarError
from bigsar.io.npy import NpyHeader
from bigsar.io.read.array_files import copy_window, pick_variable, sample_shape, sample_type
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import Reader, reading
from bigsar.scheduling import on_a_worker
from bigsar.storage.location import Location, Status

# No zlib stream expands by more than this.
_MOST_EXPANSION = 1032
_NUMERIC = ("double", "single", "int", "uint", "logical")
_LOADING = threading.Lock()


class ArchiveReader(Reader):
    path: Location

    def __init__(self, path: Location, variable: str | None) -> None:
        self.path, self._status = path, path.status()
        arrays = self._arrays()
        self._name = pick_variable(path, arrays, variable)
        array = arrays[self._name]
        self.shape = sample_shape(f"{self._name!r} in {path}", array)
        self.dtype = sample_type(array)
        # scipy holds the real and imaginary parts while it joins them.
        self.memory = sum(item.nbytes for item in arrays.values()) * (1 if _is_zip(path) else 2)

    def _arrays(self) -> dict[str, np.ndarray]:
        with _LOADING, reading(self.path):
            return _load(self.path, self._status)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        copy_window(self._arrays()[self._name], box, out)


def _is_zip(path: Location) -> bool:
    return path.read_range(0, 2).tobytes() == b"PK"


@lru_cache(maxsize=1)
def _load(path: Location, status: Status) -> dict[str, np.ndarray]:
    with path.open() as stream:
        return (_load_npz if _is_zip(path) else _load_mat)(path, stream, status.size)


def _load_npz(path: Location, stream: BinaryIO, size: int) -> dict[str, np.ndarray]:
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                header = NpyHeader.read(file)
                if not header.dtype.hasobject:  # Pickled notes are passed over, never run.
                    header.check_fits(f"{name!r} in {path}", min(member.file_size, _MOST_EXPANSION * size))
                    file.seek(0)
                    arrays[name] = np.lib.format.read_array(file)
    return arrays


def _load_mat(path: Location, stream: BinaryIO, size: int) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(stream) if kind.startswith(_NUMERIC)}
    for name, shape in shapes.items():
        if math.prod(map(int, shape)) > _MOST_EXPANSION * size:
            raise BigsarError(f"{path} is too short for {name!r} of shape {shape}; copy it again")
    loaded = loadmat(stream, variable_names=list(shapes))
    return {name: value for name, value in loaded.items() if isinstance(value, np.ndarray)}


def read_archive(entry: Entry, request: ReadRequest) -> Reader | None:
    """A file that ends in .npz or .mat is taken whatever its start, so that damage is named as such."""
    path, head = entry.path, entry.head
    if head.startswith(b"PK") and path.suffix == ".zip":
        raise BigsarError(f"{path} is a zip inside a zip; unpack the outer one")
    if not (head.startswith((b"PK", b"MATLAB")) or (entry.is_file and path.suffix in (".npz", ".mat"))):
        return None
    # It is loaded whole, which from a bucket is a job for a worker.
    arguments = path, request.variable
    return on_a_worker(ArchiveReader, *arguments) if path.remote else ArchiveReader(*arguments)
