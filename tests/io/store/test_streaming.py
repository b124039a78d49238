"""`write` streams any lazy variable, whatever its dimensions."""

import math
import re
import shutil
import tracemalloc
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from xarray.backends import BackendArray
from xarray.core import indexing

import bigsar
from tests.attempts import attempt
from tests.deployed import Cluster
from tests.stores import flip_bit

CASES = {
    "polarisations": (("polarisation", "line", "pixel"), (20, 400, 300), (1, 200, 300), "c8"),
    "polarisation last": (("line", "pixel", "polarisation"), (1000, 700, 4), (50, 700, 4), "c16"),
    "four axes": (("date", "band", "y", "x"), (7, 3, 300, 200), (2, 1, 170, 200), "f4"),
    "uneven blocks": (("date", "y", "x"), (30, 200, 200), ((1, 2, 1) * 7 + (2,), 200, 200), "i2"),
    "a mask": (("date", "y", "x"), (40, 200, 200), (1, 200, 200), "?"),
    "one axis": (("sample",), (20_000_003,), (500_009,), "i1"),
    "a long table": (("row", "column"), (17_000_000, 1), (400_000, 1), "u1"),
    "times": (("date", "y", "x"), (25, 300, 300), (1, 300, 300), "M8[ns]"),
}


def numbered(shape, chunks, dtype):
    """Lazy values that differ from place to place."""
    axes = [da.arange(length, chunks=(sizes,)) for length, sizes in zip(shape, chunks, strict=True)]
    total = sum(axis[(..., *[None] * k)] * (7 * k + 1) for k, axis in enumerate(reversed(axes)))
    return (total % 101).astype(dtype)


@pytest.mark.parametrize("name", CASES)
def test_no_more_than_a_few_blocks_are_held_and_all_come_back(name, tmp_path):
    dims, shape, chunks, dtype = CASES[name]
    dataset, held = xr.Dataset({"stack": (dims, numbered(shape, chunks, dtype))}), []

    def watch(key, result, graph, state, worker):
        held.append(sum(getattr(value, "size", 0) for value in state["cache"].values()))

    with Callback(posttask=watch), dask.config.set(scheduler="sync"):
        bigsar.write(dataset, tmp_path / "stack.zarr")
    assert max(held) < 0.3 * math.prod(shape)
    assert len(list((tmp_path / "stack.zarr/stack").rglob("*"))) < 150
    for stored in (xr.open_zarr(tmp_path / "stack.zarr"), bigsar.open(tmp_path / "stack.zarr")):
        assert stored["stack"].chunks and stored["stack"].dtype == dtype
        xr.testing.assert_equal(stored.compute(), dataset.compute())


class Watched(BackendArray):
    """An array as xarray holds a file that it has opened without dask."""

    shape, dtype = (40, 1000, 1000), np.dtype("f4")

    def __init__(self):
        self.largest = 0

    def __getitem__(self, key):
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)

    def read(self, key):
        values = np.broadcast_to(np.arange(1000, dtype="f4"), self.shape)[key].copy()
        self.largest = max(self.largest, values.nbytes)
        return values


def test_a_file_that_xarray_opened_without_dask_is_read_in_blocks(tmp_path):
    file = Watched()
    bigsar.write(xr.Dataset({"stack": (("t", "y", "x"), indexing.LazilyIndexedArray(file))}), tmp_path / "s")
    assert 0 < file.largest <= 64_000_000
    assert (xr.open_zarr(tmp_path / "s")["stack"][-1, -1] == np.arange(1000)).all()


def test_a_stack_of_images_has_checksums_and_its_copy_resumes(ships, tmp_path):
    images = [bigsar.focus(ships, window=window, tile=(220, 999))["image"] for window in (None, "hann")]
    stack = xr.concat(images, "window").to_dataset().assign(many=(("a", "b", "c"), da.ones((9, 1000, 1000))))
    bigsar.write(stack, first := tmp_path / "first.zarr")
    xr.testing.assert_equal(bigsar.open(first).compute(), stack.compute())
    total = attempt(bigsar.open(first), tmp_path / "copy.zarr", tiles=1)["writing"]
    assert attempt(bigsar.open(first), tmp_path / "copy.zarr")["writing"] == total - 1 > 0
    xr.testing.assert_equal(bigsar.open(tmp_path / "copy.zarr").compute(), stack.compute())
    flip_bit(first / "image/c/1/0/0", 9)
    with pytest.raises(bigsar.BigsarError, match="image/c/1/0/0 is truncated or damaged"):
        bigsar.open(first)["image"].compute()


@pytest.mark.slow
def test_four_gigabytes_are_written_by_a_worker_of_one(tmp_path, report):
    stack = da.random.default_rng(0).random((4, 16384, 8192), "f4", chunks=(1, 2048, 4096)) * np.complex64(1j)
    dataset, store = (
        xr.Dataset({"image": (("polarisation", "line", "pixel"), stack)}),
        tmp_path / "stack.zarr",
    )
    tracemalloc.start()
    try:
        with Cluster.from_compose(tmp_path) as cluster, cluster.client.as_current():
            cluster.add_worker("--memory-limit", "1GB")
            cluster.client.wait_for_workers(1, 120)
            bigsar.write(dataset, store)
            [status] = cluster.client.run(Path("/proc/self/status").read_text).values()
        worker, client = (
            1024 * int(re.search(r"VmHWM:\s+(\d+)", status)[1]),
            tracemalloc.get_traced_memory()[1],
        )
        report(stack=stack.nbytes / 1e9, worker=worker / 1e9, client=client / 1e9)
        assert stack.nbytes > 4e9 and worker + client < 1e9
        window = np.s_[:, -3:, 4090:4100]
        np.testing.assert_array_equal(xr.open_zarr(store)["image"][window], stack[window])
    finally:
        tracemalloc.stop()
        shutil.rmtree(store, ignore_errors=True)
