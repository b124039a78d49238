"""Headers that claim more than any scene, or more than their file holds."""

import io
import json
import struct
import tracemalloc
import zipfile

import dask.array as da
import numpy as np
import pytest
import scipy.io
import zarr

import bigsar
from tests.radars import SMALL, speckle


def npy(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<c8", "fortran_order": False, "shape": shape})
    return stream.getvalue() + bytes(100)


def npz(path, shape):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("echo.npy", npy(shape))


def mat(path, shape, version):
    scipy.io.savemat(path, {"echo": speckle((7, 5))}, format=version)
    path.write_bytes(path.read_bytes().replace(struct.pack("<ii", 7, 5), struct.pack("<ii", *shape)))


def own_store(path, shape, array="echo", chunks=None):
    bigsar.write(bigsar.open(speckle((7, 5)), SMALL), path)
    metadata = json.loads((path / array / "zarr.json").read_text())
    metadata["shape"] = shape
    if chunks:
        metadata["chunk_grid"]["configuration"]["chunk_shape"] = chunks
    (path / array / "zarr.json").write_text(json.dumps(metadata))


HUGE, LARGE = (10**9, 10**9), (100_000, 10_000)
FORGERS = {
    "huge.npy": lambda path: path.write_bytes(npy(HUGE)),
    "large.npy": lambda path: path.write_bytes(npy(LARGE)),
    "negative.npy": lambda path: path.write_bytes(npy((-5, 7))),
    "header.npy": lambda path: path.write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{"),
    "large.npz": lambda path: npz(path, LARGE),
    "huge.npz": lambda path: npz(path, HUGE),
    "large.mat": lambda path: mat(path, LARGE, "5"),
    "old.mat": lambda path: mat(path, LARGE, "4"),
    "array.zarr": lambda path: zarr.create_array(path, shape=(10**6, 10**6), chunks=(99, 99), dtype="c8"),
    "own.zarr": lambda path: own_store(path, HUGE),
    "coordinate.zarr": lambda path: own_store(path, [10**10], "azimuth_time"),
    "chunk.zarr": lambda path: own_store(path, (7, 5), chunks=HUGE),
    "claimed chunk.zarr": lambda path: own_store(path, (7, 5), chunks=(20_000, 20_000)),
}


@pytest.mark.parametrize("name", FORGERS)
def test_a_forged_header_is_refused_and_allocates_nothing(tmp_path, name):
    FORGERS[name](tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(bigsar.BigsarError, match=name):
            bigsar.open(tmp_path / name, SMALL)
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(2**24 + 1, 2), (2, 2**18 + 1), (2**23, 2**17)])
def test_each_limit_is_stated(shape):
    with pytest.raises(bigsar.BigsarError, match="16,777,216 lines, 262,144 pixels"):
        bigsar.open(da.zeros(shape, dtype="c8", chunks=-1), SMALL)
    with pytest.raises(bigsar.BigsarError, match="16,777,216 lines"):
        bigsar.simulate(SMALL | dict(zip(("lines", "pixels"), shape, strict=True)))


def test_echoes_that_are_all_missing_are_never_written_as_an_image(s3, tmp_path):
    np.save(tmp_path / "lost.npy", np.full((300, 200), np.nan, np.complex64))
    for source in (f"{s3.upload(tmp_path)}/lost.npy", da.from_array(np.load(tmp_path / "lost.npy"), 100)):
        with pytest.raises(bigsar.BigsarError, match="every sample"):
            bigsar.write(bigsar.focus(bigsar.open(source, SMALL), tile=(99, 99)), tmp_path / "image.zarr")
    assert not (tmp_path / "image.zarr").exists()
