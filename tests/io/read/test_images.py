"""Complex image files as sources."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import bigsar
from bigsar import BigsarError
from tests.radars import SMALL
from tests.rasters import IMAGE, raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def slc(real_data):
    return Path(os.environ["BIGSAR_DATA"], "slc")


def vrt(path):
    IMAGE.astype(">c8").tofile(path)
    band = f"""<SourceFilename relativeToVRT="1">{path.name}</SourceFilename><ByteOrder>MSB</ByteOrder>"""
    Path(f"{path}.vrt").write_text(
        f"""<VRTDataset rasterXSize="40" rasterYSize="60"><VRTRasterBand band="1" dataType="CFloat32"
        subClass="VRTRawRasterBand">{band}</VRTRasterBand></VRTDataset>"""
    )
    return path


WRITERS = {
    "tiff": lambda folder: raster(folder / "no suffix é", dtype="complex_int16"),
    "envi": lambda folder: raster(folder / "a.img", "ENVI"),
    "envi header": lambda folder: raster(folder / "a.img", "ENVI").with_suffix(".hdr"),
    "isce": lambda folder: raster(folder / "a.slc", "ISCE"),
    "vrt": lambda folder: vrt(folder / "a.slc"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_rasters_on_a_disk_and_in_a_bucket(name, tmp_path, s3):
    path = WRITERS[name](tmp_path)
    for source in (path, f"{s3.upload(tmp_path)}/{path.name}"):
        np.testing.assert_array_equal(bigsar.enhance(source, tile=(25, 25))["image"], IMAGE)


@pytest.mark.slow
def test_threads_that_read_rasters_do_not_deadlock(tmp_path, s3):
    """In a process of its own, since that deadlock holds the GIL."""
    path = WRITERS["vrt"](tmp_path)
    program = (
        "import sys, bigsar, dask;"
        "images = [bigsar.enhance(source, threshold=0, tile=(15, 15))['image'] for source in sys.argv[1:]];"
        "remote, local = dask.compute(*images, num_workers=8); assert remote.equals(local)"
    )
    remote = f"{s3.upload(tmp_path)}/{path.name}"
    subprocess.run([sys.executable, "-c", program, remote, path], check=True, timeout=60)


@pytest.mark.parametrize("name", ["tiff", "envi", "isce", "vrt"])
def test_a_truncated_raster_is_refused(name, tmp_path):
    path = WRITERS[name](tmp_path)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(BigsarError, match="truncated"):
        bigsar.open(path).compute()


def test_several_bands_need_a_choice(tmp_path):
    path = raster(tmp_path / "two.tif", values=np.stack([IMAGE, -IMAGE]))
    with pytest.raises(BigsarError, match="bands 1, 2; pick one"):
        bigsar.open(path)
    np.testing.assert_array_equal(bigsar.open(path, variable="2")["image"], -IMAGE)


def test_every_real_image_opens_and_enhances(slc):
    files = [file for file in slc.rglob("*") if file.is_file()]
    assert len(files) > 20
    for file in files:
        result = bigsar.enhance(
            bigsar.open(file, variable="complex_img" if file.suffix == ".mat" else None)
        ).compute()
        image, sparse, cut = result["image"].values, result["sparse"].values, float(result["threshold"])
        assert image.any() and np.isfinite(image).all(), file
        np.testing.assert_allclose(abs(sparse), np.maximum(abs(image) - cut, 0), atol=1e-5 * abs(image).max())


def test_the_corner_reflector_lands_on_its_place(slc, tmp_path, report):
    [file] = slc.glob("calib_RSLC*")
    bigsar.write(bigsar.enhance(file), tmp_path / "image.zarr")
    peak = bigsar.quality.point_target(tmp_path / "image.zarr")
    bigsar.export(tmp_path / "image.zarr", tmp_path / "image.tif")
    with rasterio.open(tmp_path / "image.tif") as exported:
        line, pixel = rasterio.transform.GCPTransformer(exported.gcps[0]).rowcol(
            -68.1728217, -9.7131174, op=float
        )
    errors = line - 0.5 - peak["line"], pixel - 0.5 - peak["pixel"]
    report(lines=errors[0], pixels=errors[1])
    assert np.abs(errors).max() < 0.5
    stored = xr.open_zarr(tmp_path / "image.zarr")
    at = {
        "tie_azimuth_time": np.datetime64(peak["azimuth_time"]),
        "tie_slant_range_time": peak["slant_range_time"],
    }
    assert [float(stored[name].interp(at)) for name in ("latitude", "longitude")] == pytest.approx(
        [-9.7131174, -68.1728217], abs=5e-5
    )


def test_a_measurement_from_xarray_sentinel():
    times = np.datetime64("2021-04-01", "ns") + np.arange(60) * np.timedelta64(2, "ms")
    coords = {"azimuth_time": times, "slant_range_time": 5e-3 + np.arange(40) / 64e6}
    coords |= {"line": ("azimuth_time", np.arange(60)), "pixel": ("slant_range_time", np.arange(40))}
    measurement = xr.DataArray(IMAGE, coords, ("azimuth_time", "slant_range_time")).chunk(25)
    for source in (measurement, measurement.T, measurement.to_dataset(name="measurement")):
        result = bigsar.enhance(source)
        np.testing.assert_array_equal(result["image"], IMAGE)
        np.testing.assert_array_equal(result["azimuth_time"], times)


@pytest.mark.parametrize("chunks", [None, {}])
def test_xarray_opens_any_source(chunks, tmp_path):
    np.save(tmp_path / "echo.npy", IMAGE)
    raw = xr.open_dataset(tmp_path / "echo.npy", engine="bigsar", params=SMALL, chunks=chunks)
    assert bool(raw["echo"].chunks) == (chunks is not None)
    np.testing.assert_array_equal(raw["echo"][[3, 1], 5:9], IMAGE[[3, 1], 5:9])
    np.testing.assert_array_equal(
        bigsar.focus(raw)["image"], bigsar.focus(bigsar.open(IMAGE, SMALL))["image"]
    )


def test_a_sicd_has_the_corners_of_its_xml_and_range_along_its_rows(slc):
    image = bigsar.open(slc / "cropped_sicd_120.nitf")
    text = (slc / "cropped_sicd_120.nitf").read_bytes().decode("latin-1")
    corners = re.findall(r"<ICP index=.\d:....><Lat>(.*?)</Lat><Lon>(.*?)</Lon>", text.replace('">', ">"))
    np.testing.assert_array_equal(
        np.array(image.attrs["control_points"])[:, [3, 2]], np.array(corners, float)
    )
    across = np.arange(128) - 64
    target = image.drop_dims(["line", "pixel"]).assign(
        image=(("line", "pixel"), np.outer(np.sinc(across / 4), np.sinc(across / 2)).astype(np.complex64))
    )
    found = bigsar.quality.point_target(target)
    assert (found["range"]["width"], found["azimuth"]["width"]) == pytest.approx((3.54, 1.77), rel=0.02)
