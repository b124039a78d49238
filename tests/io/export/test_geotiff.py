import json

import numpy as np
import pystac
import pytest
import rasterio
from rio_cogeo import cog_validate

import bigsar
from bigsar import BigsarError
from bigsar.storage import locate
from tests.radars import speckle
from tests.rasters import IMAGE, POINTS, UTM, raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.mark.parametrize("values", [None, "amplitude", "db"])
def test_an_export_is_a_valid_cog_with_the_same_values_and_points(values, tmp_path):
    image = speckle((1100, 700))
    image[0, 0] = 0
    source = bigsar.enhance(raster(tmp_path / "in.tif", values=image, **POINTS), tile=(300, 500))
    bigsar.export(source, out := tmp_path / "new folder" / "out.tif", values=values)
    assert cog_validate(out, strict=True) == (True, [], [])
    with np.errstate(divide="ignore"), rasterio.open(out) as file:
        expected = {
            None: image,
            "amplitude": abs(image),
            "db": np.where(image, 20 * np.log10(abs(image)), np.nan),
        }
        np.testing.assert_array_equal(file.read(1), expected[values])
        assert file.overviews(1) and file.gcps[1] == "EPSG:4326"
        assert [(p.row, p.col, p.x, p.y, p.z) for p in file.gcps[0]] == [
            (p.row, p.col, p.x, p.y, p.z) for p in POINTS["gcps"]
        ]
    assert list(out.parent.iterdir()) == [out]
    with pytest.raises(BigsarError, match="--overwrite"):
        bigsar.export(source, out)


@pytest.mark.parametrize("place", [UTM, POINTS])
def test_a_stored_crop_keeps_its_georeferencing(place, tmp_path, s3):
    crop = bigsar.open(raster(tmp_path / "in.tif", **place)).isel(line=slice(10, None, 2), pixel=slice(7, 30))
    crop = crop.assign_coords(azimuth_time=("line", np.full(25, np.datetime64("2021-04-01", "ns"))))
    bigsar.write(crop, tmp_path / "crop.zarr")
    bigsar.export(tmp_path / "crop.zarr", f"{s3.bucket}/out.tif", stac=True)
    with rasterio.MemoryFile(locate(f"{s3.bucket}/out.tif").contents()) as stored, stored.open() as file:
        ours = rasterio.transform.xy(file.gcps[0] or file.transform, 3, 4)
    np.testing.assert_allclose(ours, rasterio.transform.xy(place.get("gcps") or place["transform"], 16, 11))
    item = pystac.Item.from_dict(json.loads(locate(f"{s3.bucket}/out.json").contents()))
    item.validate()
    assert (
        item.bbox == pytest.approx([-123.1, 49.1] * 2, abs=0.25) and item.assets["image"].href == "./out.tif"
    )


def test_exports_that_make_no_sense_are_refused(tmp_path, ships):
    path = raster(tmp_path / "in.tif")
    for source, name, options, message in [
        (ships, "out.tif", {}, "focus them first"),
        (abs(IMAGE), "out.tif", {"values": "complex"}, "no phase"),
        (IMAGE, "out.png", {}, "must end in .tif"),
        (IMAGE, "out.tif", {"stac": True}, "needs a time"),
        (path, "in.tif", {"overwrite": True}, "is the source"),
    ]:
        with pytest.raises(BigsarError, match=message):
            bigsar.export(source, tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == [path]
