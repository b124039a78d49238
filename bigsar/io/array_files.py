"""Plain arrays as sources: in memory, or in .npy, .npz and .mat files."""

import math
import threading
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bigsar.arrays import Box, Shape, pieces
from bigsar.errors import BigsarError
from bigsar.io.readers import Reader

_MAPPED_BYTES = 32_000_000


def _problem(shape: tuple[int, ...], dtype: np.dtype[Any]) -> str | None:
    """Why an array cannot hold radar samples, if it cannot."""
    if 0 in shape:
        return f"is empty, with shape {shape}; check how it was made"
    if (dtype.kind in "iufc" and len(shape) == 2) or (dtype.kind in "iuf" and shape[2:] == (2,)):
        return None
    kind = "real-valued" if dtype.kind in "iuf" else str(dtype)
    return f"is {kind} with shape {shape}; give complex (line, pixel), or I and Q as (line, pixel, 2)"


def sample_shape(name: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Shape:
    """Lines and pixels of an array of complex values or of I and Q."""
    if problem := _problem(shape, dtype):
        raise BigsarError(f"{name} {problem}")
    return shape[0], shape[1]


def sample_type(array: Any) -> np.dtype[Any]:
    """A real matrix is a detected image."""
    return np.dtype(np.float32 if array.ndim == 2 and array.dtype.kind != "c" else np.complex64)


def copy_samples(values: np.ndarray, out: np.ndarray) -> None:
    if values.ndim == 3:
        out.real, out.imag = values[..., 0], values[..., 1]
    else:
        out[...] = values


def pick_variable(path: Path, arrays: Mapping[str, Any], variable: str | None) -> str:
    """The named array, or the only one that could hold samples."""
    if variable is not None:
        if variable not in arrays:
            raise BigsarError(f"{path} has no variable {variable!r}; it has {', '.join(arrays) or 'none'}")
        return variable
    matrices = [name for name, array in arrays.items() if array.ndim > 1 and 1 not in array.shape[:2]]
    candidates = [name for name in matrices if not _problem(arrays[name].shape, arrays[name].dtype)]
    candidates = [name for name in candidates if sample_type(arrays[name]).kind == "c"] or candidates
    if len(candidates) > 1:
        raise BigsarError(f"{path} has several arrays ({', '.join(candidates)}); pick one with --variable")
    if not arrays:
        raise BigsarError(f"{path} holds no array; check how it was made")
    # With no candidate, the largest array gives the most telling complaint.
    return candidates[0] if candidates else max(arrays, key=lambda name: math.prod(arrays[name].shape))


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Name the file when a format's library fails on it. They raise errors of many kinds."""
    try:
        yield
    except (BigsarError, MemoryError):
        raise
    except Exception as error:
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise BigsarError(f"cannot read {path} ({reason}); if truncated or damaged, copy it again") from None


class ArrayReader(Reader):
    """Anything that can be sliced into a numpy array."""

    def __init__(self, array: Any, path: Path | None = None) -> None:
        self.shape = sample_shape(path or "the array", array.shape, array.dtype)
        self._array, self.path, self.dtype = array, path, sample_type(array)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        with reading(self.path or "the array"):
            copy_samples(np.asarray(self._array[box.within()]), out)


class NpyReader(Reader):
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            array = self._map()
        self.shape = sample_shape(path, array.shape, array.dtype)
        self.dtype = sample_type(array)
        self._by_column = not array.flags.c_contiguous

    def _map(self) -> np.ndarray:
        return np.lib.format.open_memmap(str(self.path), mode="r")

    def read_into(self, box: Box, out: np.ndarray) -> None:
        # Mapped pages count against a worker's memory, so each strip gets a mapping of its own.
        if self._by_column:
            step = max(1, _MAPPED_BYTES // (8 * self.shape[0]))
            strips = [Box(box.lines, pixels) for pixels in pieces(box.pixels, step)]
        else:
            step = max(1, _MAPPED_BYTES // (8 * self.shape[1]))
            strips = [Box(lines, box.pixels) for lines in pieces(box.lines, step)]
        with reading(self.path):
            for strip in strips:
                copy_samples(self._map()[strip.within()], out[strip.within(box.origin)])


class ArchiveReader(Reader):
    """An array in a .npz or .mat file. These cannot be read by window, so each process loads it once."""

    path: Path

    def __init__(self, path: Path, variable: str | None) -> None:
        self.path = path
        status = path.stat()
        self._version = status.st_mtime_ns, status.st_size
        arrays = self._arrays()
        self._name = pick_variable(path, arrays, variable)
        array = arrays[self._name]
        self.shape = sample_shape(f"{self._name!r} in {path}", array.shape, array.dtype)
        self.dtype = sample_type(array)

    def _arrays(self) -> dict[str, np.ndarray]:
        with _LOADING, reading(self.path):
            return _load_archive(self.path, self._version)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        copy_samples(self._arrays()[self._name][box.within()], out)


_LOADING = threading.Lock()


@lru_cache(maxsize=1)
def _load_archive(path: Path, version: tuple[int, int]) -> dict[str, np.ndarray]:
    if path.suffix.lower() == ".npz":
        arrays = {}
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                with archive.open(member) as file:
                    try:
                        arrays[member.removesuffix(".npy")] = np.lib.format.read_array(file)
                    except ValueError as error:
                        if "allow_pickle" not in str(error):  # Pickled notes are passed over, never run.
                            raise
        return arrays

    from scipy.io import loadmat, matlab

    if matlab.matfile_version(str(path))[0] == 2:
        raise BigsarError(f"{path} is a MATLAB 7.3 file, which bigsar cannot read; save it with -v7")
    return {name: value for name, value in loadmat(path).items() if isinstance(value, np.ndarray)}


def open_array_file(path: Path, variable: str | None) -> Reader:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return NpyReader(path)
    if suffix in (".npz", ".mat"):
        return ArchiveReader(path, variable)
    raise BigsarError(f"{path} is of no known kind; give a zarr store, or a .npy, .npz or .mat file")
