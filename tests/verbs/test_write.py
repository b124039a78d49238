import json

import numpy as np
import pytest
import xarray as xr
from dask.threaded import get

import bigsar
from bigsar.jobs.writing import write_with
from tests.radars import SMALL, speckle
from tests.stores import contents


@pytest.fixture
def store(tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw.zarr")
    return tmp_path / "raw.zarr"


def failing(dataset):
    """The dataset, with a second block that cannot be computed."""

    def fail(block, block_id):
        if block_id[0]:
            raise OSError("lost")
        return block

    echo = dataset["echo"].chunk(line=200)
    return dataset.assign(echo=echo.copy(data=echo.data.map_blocks(fail, meta=echo.data._meta)))


@pytest.mark.parametrize("tile", [(150, 101), (999, 999)])
def test_plain_xarray_reads_what_was_computed(tmp_path, ships, tile):
    result = bigsar.reconstruct(bigsar.subsample(ships, azimuth=0.8), tile=tile)
    bigsar.write(result, tmp_path / "image.zarr")
    expected = result.compute()
    expected.attrs["threshold"] = float(expected["threshold"])
    for stored in (xr.open_zarr(tmp_path / "image.zarr"), bigsar.open(tmp_path / "image.zarr")):
        xr.testing.assert_identical(stored.compute(), expected)
        assert stored.dtypes == expected.dtypes


def test_blocks_of_several_chunks_and_uneven_blocks(tmp_path):
    raw = bigsar.open(speckle((2301, 2500)), SMALL)
    for index, data in enumerate([raw, raw.isel(line=slice(1000, None)), raw.chunk(line=(5, 2000, 296))]):
        bigsar.write(data, tmp_path / f"{index}.zarr")
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{index}.zarr"), data)
        xr.testing.assert_equal(bigsar.open(tmp_path / f"{index}.zarr"), data)


def test_one_task_reads_solves_and_writes_a_tile(tmp_path, store):
    sizes = []

    def run(graph, keys, stage):
        sizes.append([len(graph[key].dependencies) for key in keys])
        return get(graph, keys)

    result = bigsar.reconstruct(store, iterations=2, tile=(150, 130))
    write_with(run, result, tmp_path / "image.zarr", False)
    assert sizes[-1] == [0] * 6


def test_existing_store_is_replaced_only_on_request(store, ships):
    before, other = contents(store), ships.isel(line=slice(10))
    with pytest.raises(bigsar.BigsarError, match="overwrite"):
        bigsar.write(other, store)
    assert contents(store) == before
    bigsar.write(other, store, overwrite=True)
    xr.testing.assert_equal(bigsar.open(store), other)
    assert list(store.parent.iterdir()) == [store]


def test_failed_overwrite_keeps_the_old_result(store, ships):
    before = contents(store)
    with pytest.raises(OSError, match="lost"):
        bigsar.write(failing(ships), store, overwrite=True)
    assert contents(store) == before
    bigsar.write(ships, store, overwrite=True)
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("opener", [bigsar.open, xr.open_zarr])
@pytest.mark.parametrize("route", ["raw.zarr", "link", "raw.zarr/inner.zarr", "."])
def test_the_source_is_never_replaced(tmp_path, store, opener, route):
    (tmp_path / "link").symlink_to(store)
    before = contents(store)
    with pytest.raises(bigsar.BigsarError, match="source"):
        bigsar.write(bigsar.focus(opener(store).isel(line=slice(99))), tmp_path / route, overwrite=True)
    assert contents(store) == before


@pytest.mark.parametrize("dest", ["folder", "folder/notes.txt", "foreign.zarr", "raw.zarr"])
def test_what_is_not_a_store_is_never_replaced(tmp_path, store, ships, dest):
    (tmp_path / "folder").mkdir()
    for folder in (tmp_path / "folder", store):
        (folder / "notes.txt").write_text("mine")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    before = contents(tmp_path)
    with pytest.raises(bigsar.BigsarError, match=r"not (a bigsar|part of the) store"):
        bigsar.write(ships, tmp_path / dest, overwrite=True)
    assert contents(tmp_path) == before


def test_unfinished_store_says_so_and_can_be_written_again(tmp_path, ships):
    path = tmp_path / "raw.zarr"
    with pytest.raises(OSError, match="lost"):
        bigsar.write(failing(ships), path)
    partial = xr.open_zarr(path)
    assert np.isnan(partial["echo"].values[200:]).all()
    for source in (path, partial):
        with pytest.raises(bigsar.BigsarError, match="unfinished"):
            bigsar.focus(source)
    bigsar.write(ships, path)
    xr.testing.assert_equal(bigsar.open(path), ships)


@pytest.mark.parametrize(
    "damage", [lambda b: b[:100], lambda b: b[:9] + bytes([b[9] ^ 1]) + b[10:], lambda b: b"", None]
)
def test_damaged_or_absent_chunk_is_named(store, damage):
    chunk = store / "echo" / "c" / "0" / "0"
    if damage:
        chunk.write_bytes(damage(chunk.read_bytes()))
    else:
        chunk.unlink()
    with pytest.raises(bigsar.BigsarError, match="echo/c/0/0"):
        bigsar.focus(store).compute()


def test_newer_format_is_refused(store):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["bigsar_format"] += 1
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(bigsar.BigsarError, match="upgrade"):
        bigsar.open(store)
