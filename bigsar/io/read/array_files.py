"""Plain arrays as sources: in memory, in zarr, or in .npy and other flat files."""

import io
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr

from bigsar.arrays import Box, split_range
from bigsar.errors import BigsarError, whole_number
from bigsar.io.npy import LONGEST_HEADER, NpyHeader
from bigsar.io.pictures import read_picture
from bigsar.io.read.request import Entry, ReadRequest
from bigsar.io.reader import Reader, SumOverBlocks, reading
from bigsar.limits import check_extent
from bigsar.storage.location import Location

_STRIP_BYTES = 16_000_000


def _problem(shape: tuple[int, ...], dtype: np.dtype[Any]) -> str | None:
    """Why an array cannot hold radar samples, if it cannot."""
    if any(length <= 0 for length in shape):
        return f"is empty, with shape {shape}; check how it was made"
    if (dtype.kind in "iuf" and len(shape) == 2) or (dtype.kind == "c" and len(shape) in (2, 3)):
        return None
    if dtype.kind in "iuf" and len(shape) in (3, 4) and shape[-1] == 2:
        return None
    kind = "real-valued" if dtype.kind in "iuf" else str(dtype)
    return (
        f"is {kind} with shape {shape}; give complex (line, pixel), or I and Q as (line, pixel, 2), "
        "after any axis of channels"
    )


def is_paired(array: Any) -> bool:
    """Whether its last axis holds I and Q."""
    return len(array.shape) > 2 and array.dtype.kind != "c"


def sample_shape(name: object, array: Any) -> tuple[int, ...]:
    """Any channels, then the lines and pixels, of an array of complex values or of I and Q."""
    if problem := _problem(array.shape, array.dtype):
        raise BigsarError(f"{name} {problem}")
    shape = tuple(array.shape[:-1] if is_paired(array) else array.shape)
    check_extent(name, shape)
    return shape


def sample_type(array: Any) -> np.dtype[Any]:
    """Return complex64, or float32 for a real matrix, which is a detected image."""
    return np.dtype(np.float32 if len(array.shape) == 2 and array.dtype.kind != "c" else np.complex64)


def copy_samples(values: np.ndarray, out: np.ndarray) -> None:
    if values.ndim > out.ndim:
        out.real, out.imag = values[..., 0], values[..., 1]
    else:
        out[...] = values


def copy_window(array: Any, box: Box, out: np.ndarray) -> None:
    copy_samples(np.asarray(array[*(slice(None),) * (out.ndim - 2), *box.within()]), out)


def pick_variable(path: Location, arrays: Mapping[Any, Any], variable: str | None) -> str:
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


class ArrayReader(Reader):
    """Anything that can be sliced into a numpy array."""

    def __init__(self, array: Any, path: Location | None = None) -> None:
        self.shape = sample_shape(path or "the array", array)
        self._array, self.path, self.dtype = array, path, sample_type(array)
        # xarray wraps a variable that it has yet to read, and numpy has a subclass for a mapped file.
        self.in_memory = type(getattr(array, "_data", array)) is np.ndarray

    def read_into(self, box: Box, out: np.ndarray) -> None:
        # In strips, since a file's library makes a copy or two of all that it is asked for.
        height = (
            self.stored_chunk[0] * max(1, 512 // self.stored_chunk[0]) if self.path else 1 + box.lines.stop
        )
        for _, extent in box.cells((height, self.shape[-1])):
            with reading(self.path or "the array"):
                copy_window(self._array, extent & box, out[..., *(extent & box).within(box.origin)])


class ZarrReader(ArrayReader):
    """An array that another program stored. As zarr has it, an absent chunk holds the fill value."""

    path: Location

    def __init__(self, array: zarr.Array[Any], path: Location) -> None:
        super().__init__(array, path)
        self._axis = len(self.shape) - 2  # of the lines
        self._metadata = path / array.path / ("zarr.json" if array.metadata.zarr_format == 3 else ".zarray")
        self.stored_chunk = array.chunks[self._axis], array.chunks[self._axis + 1]
        # zarr decodes up to ten chunks at once, each through a copy or two.
        chunks = min(array.nchunks, 10)
        self.buffers = 3 * chunks * math.prod(array.chunks) * array.dtype.itemsize

    def read_into(self, box: Box, out: np.ndarray) -> None:
        # Where the store is not mounted, or has been removed, every chunk would pass for an absent one.
        if not self._metadata.status():
            raise self._metadata.absent()
        # In pieces, since zarr makes a copy of all that it is asked for.
        height, width = self.stored_chunk
        shape = height * max(1, 256 // height), width * max(10, 4096 // width)
        for _, extent in box.cells(shape):
            part = extent & box
            try:
                super().read_into(part, out[..., *part.within(box.origin)])
            except BigsarError:
                self._name_damaged_chunk(part)
                raise

    def _name_damaged_chunk(self, box: Box) -> None:
        array, axis = self._array, self._axis
        stored = array.shards or array.chunks
        cells = box.cells(stored[axis : axis + 2])
        for channel, (index, extent) in itertools.product(np.ndindex(self.shape[:axis]), cells):
            place = (*(at // step for at, step in zip(channel, stored, strict=False)), *index, 0)
            with reading(self.path / array.path / array.metadata.encode_chunk_key(place[: array.ndim])):
                array[*channel, *(extent & box).within()]


class FlatReader(Reader):
    """An array that lies in a file with no compression, read by byte ranges."""

    path: Location
    buffers = 2 * _STRIP_BYTES

    def __init__(self, path: Location, header: NpyHeader | None = None, prefix: int = 0) -> None:
        """A .npy file; or with a `header`, any flat file whose lines each start with `prefix` other bytes."""
        self.path, self._prefix, status = path, prefix, path.status()
        if not status:
            raise path.absent()
        with reading(path):
            header = header or NpyHeader.read(io.BytesIO(path.read_range(0, LONGEST_HEADER).tobytes()))
        self._header = header
        self.shape, self.dtype = sample_shape(path, header), sample_type(header)
        header.check_fits(path, status.size)

    def identity(self, survey: SumOverBlocks) -> str | None:
        """A bucket's tag saves a download. A file's time would not survive copying it to another node."""
        return self.path.tag()

    def read_into(self, box: Box, out: np.ndarray) -> None:
        *channels, lines, _ = self.shape
        if self._header.by_column:
            planes = [out.real, out.imag] if is_paired(self._header) else [out]
            planes, box, row = [plane.T for plane in planes], Box(box.pixels, box.lines), (lines, *channels)
            size = math.prod(self.shape)
        else:
            planes, row = list(out) if channels else [out], self._header.shape[len(channels) + 1 :]
            size = lines * math.prod(row)
        for index, plane in enumerate(planes):
            self._read_plane(index * size, row, box, plane)

    def _read_plane(self, skip: int, row: tuple[int, ...], box: Box, out: np.ndarray) -> None:
        """A window of rows of this shape, which start after `skip` values. Each strip is freed in turn."""
        dtype = self._header.dtype
        start, pitch = (
            self._header.start + skip * dtype.itemsize,
            self._prefix + math.prod(row) * dtype.itemsize,
        )

        def read(rows: range) -> None:
            data = self.path.read_range(start + rows.start * pitch, start + rows.stop * pitch)
            with reading(self.path):
                values = data.reshape(len(rows), pitch)[:, self._prefix :].view(dtype)
                values = values.reshape(len(rows), *row)[:, box.within()[1]]
            copy_samples(values, out[Box(rows, box.pixels).within(box.origin)])

        self.path.each(read, split_range(box.lines, max(1, _STRIP_BYTES // (self.path.concurrency * pitch))))


def open_flat(
    path: Location, dtype: object, width: object, header: object, line_header: object, *, real: bool = False
) -> FlatReader:
    """Open a flat binary file as the user describes it. Unless its samples are `real`, I and Q alternate."""
    if dtype is None or width is None:
        raise BigsarError("a flat binary file needs both --dtype and --width")
    try:
        kind = np.dtype(dtype)  # type: ignore[call-overload]
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "iufc":
        raise BigsarError(f"dtype {dtype!r} is not a number's type; write it like int8, >i2 or complex64")
    row = (whole_number("width", width, 1),) + (2,) * (kind.kind != "c" and not real)
    start, prefix = whole_number("header", header), whole_number("line_header", line_header)
    if not (status := path.status()):
        raise path.absent()
    lines, rest = divmod(status.size - start, pitch := prefix + math.prod(row) * kind.itemsize)
    if lines < 1 or rest:
        raise BigsarError(
            f"after its header, {path} has {status.size - start:,} bytes, no whole number of lines of "
            f"{pitch:,}; check --dtype, --width, --header and --line-header"
        )
    return FlatReader(path, NpyHeader((lines, *row), False, kind, start), prefix)


def read_npy(entry: Entry, request: ReadRequest) -> Reader | None:
    return FlatReader(entry.path) if entry.head.startswith(b"\x93NUMPY") else None


def read_damaged_npy(entry: Entry, request: ReadRequest) -> Reader | None:
    """Take a file of no known kind for what its name says, so that its damage is named."""
    return FlatReader(entry.path) if entry.is_file and entry.path.suffix == ".npy" else None


def read_png_or_jpeg(entry: Entry, request: ReadRequest) -> Reader | None:
    is_picture = entry.head.startswith((b"\x89PNG", b"\xff\xd8\xff"))
    return ArrayReader(read_picture(entry.path)) if is_picture else None
