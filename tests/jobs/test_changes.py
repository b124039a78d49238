"""Sources that are written to while a job reads them."""

import os
import shutil

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import bigsar
from bigsar import BigsarError, TransientError
from bigsar.storage import locate
from tests.attempts import attempt, undisturbed
from tests.radars import SMALL
from tests.stores import contents
from tests.web import served


def job(source):
    return bigsar.focus(bigsar.open(source, SMALL), tile=(150, 130), no_check=True)


def stored(path, values, version=3, **layout):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    return group.create_array("echo", data=values, chunks=(100, 100), **layout)


def with_times_kept(path, array):
    times = {file: file.stat() for file in path.rglob("*")}
    array[-1, -1] = 7
    for file, status in times.items():
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))


def set_to(value, place=Ellipsis):
    return lambda path, array: array.__setitem__(place, value)


CHANGES = {
    "rewritten": lambda path, array: stored(path, 2 * array[...], array.metadata.zarr_format),
    "rewritten in another shape": lambda path, array: stored(
        path, array[:50], 5 - array.metadata.zarr_format
    ),
    "updated": set_to(7),
    "one sample that a finished tile read": set_to(7, (0, 0)),
    "a chunk dropped": set_to(0, np.s_[:100, :100]),
    "updated, with the times kept": with_times_kept,
    "removed": lambda path, array: shutil.rmtree(path),
}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", CHANGES)
def test_a_foreign_zarr_source_that_changes_fails_the_job(tmp_path, ships, version, change):
    array, dest = stored(path := tmp_path / "raw.zarr", ships["echo"].values, version), tmp_path / "out.zarr"
    with pytest.raises(TransientError, match=r"source changed .*raw\.zarr"):
        attempt(job(path), dest, tiles=2, meanwhile=lambda: CHANGES[change](path, array))
    with pytest.raises(BigsarError, match="unfinished"):
        bigsar.open(dest)
    stored(path, ships["echo"].values, version)
    assert attempt(job(path), dest)["writing"] == 6


@pytest.mark.parametrize(
    "opened", ["bucket", "web", "object", "xarray", "dask", "mapped", "own store", "vrt"]
)
def test_however_the_source_was_opened(request, tmp_path, ships, opened):
    values, path = ships["echo"].values.copy(), tmp_path / "raw.zarr"
    array = stored({} if opened == "object" else path, values, dimension_names=["line", "pixel"])

    def upload():
        for key, data in contents(path).items():
            locate(f"{source}/{key}").write(data)

    def change():
        array[0, 0] = 7
        opened == "bucket" and upload()

    with served(tmp_path) as site:
        source = {"web": f"{site.url}/raw.zarr", "object": array}.get(opened, path)
        if opened == "bucket":
            source = f"{request.getfixturevalue('s3').bucket}/raw.zarr"
            upload()
        elif opened == "xarray":
            source = xr.open_zarr(path, consolidated=False, mask_and_scale=False)
        elif opened == "dask":
            source = da.from_zarr(array)
        elif opened == "own store":
            bigsar.write(ships, source := tmp_path / "own.zarr")
            array = zarr.open_array(source / "echo")
        elif opened in ("mapped", "vrt"):
            values.tofile(tmp_path / "samples")
            source = array = np.memmap(tmp_path / "samples", np.complex64, "r+", shape=values.shape)
        if opened == "vrt":
            band = '<SourceFilename relativeToVRT="1">samples</SourceFilename>'
            (source := tmp_path / "raw.vrt").write_text(
                f'<VRTDataset rasterXSize="{values.shape[1]}" rasterYSize="{values.shape[0]}"><VRTRasterBand '
                f'dataType="CFloat32" band="1" subClass="VRTRawRasterBand">{band}'
                "</VRTRasterBand></VRTDataset>"
            )
        with pytest.raises(TransientError, match="source changed"):
            attempt(job(source), tmp_path / "out.zarr", tiles=2, meanwhile=change)


def test_samples_that_change_and_change_back_leave_no_trace(tmp_path, ships, monkeypatch):
    array = stored(path := tmp_path / "raw.zarr", values := ships["echo"].values)
    lazy, expected = job(path), undisturbed(job(path), tmp_path)
    monkeypatch.setattr("bigsar.jobs.writing.clear", lambda lease: array.__setitem__(Ellipsis, 7))
    asked = attempt(
        lazy, tmp_path / "out.zarr", tiles=2, meanwhile=lambda: array.__setitem__(Ellipsis, values)
    )
    assert asked["writing"] == 12 and contents(tmp_path / "out.zarr") == expected


def test_an_export_of_a_source_that_changes_is_not_stored(tmp_path, ships, monkeypatch):
    array = stored(path := tmp_path / "image.zarr", ships["echo"].values)
    monkeypatch.setattr(
        type(locate(path)), "check_writable", lambda _: array.__setitem__((0, 0), array[0, 0] + 1)
    )
    for verb, name in ((bigsar.export, "a.tif"), (bigsar.quicklook, "a.png")):
        with pytest.raises(TransientError, match="source changed"):
            verb(path, tmp_path / name)
    assert [item.name for item in tmp_path.iterdir()] == ["image.zarr"]
