"""Maps as jobs: their tiles, their parts, their stores and their exports."""

import json
import shutil

import numpy as np
import pystac
import pytest
import rasterio
import rioxarray
import xarray as xr
from PIL import Image
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.sar import SarExtension
from rio_cogeo.cogeo import cog_validate

import bigsar
from bigsar import BigsarError, TransientError
from bigsar.storage import locate
from tests.attempts import attempt, undisturbed
from tests.commands import run
from tests.mapped import Frame, degrees_of, flown, hills_about, mismatch_db, orbital
from tests.stores import contents

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def steep(tmp_path_factory):
    """A frame, and a DEM with layover, shadows and voids."""
    frame = Frame(flown(folder := tmp_path_factory.mktemp("steep"), 2300))
    hills = hills_about(*frame.middle()[:2], 62, 900)

    def terrain(latitude, longitude):
        voids = np.sin(700 * latitude) * np.sin(500 * longitude) > 0.9
        return np.where(voids, np.nan, hills(latitude, longitude))

    return frame, frame.write_dem(folder / "dem.tif", terrain)


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": 6, "radiometry": "gamma"},
        {"spacing": 25, "radiometry": "gamma"},
        {"spacing": 130, "radiometry": "gamma"},
        {"spacing": 7, "values": "complex", "radiometry": "gamma", "crs": 4326},
    ],
    ids=lambda options: str(options["spacing"]),
)
def test_tiles_match_one_piece(options, steep, report):
    frame, dem = steep
    image = frame.image(doppler_centroid=1234.0)
    tile = np.maximum(np.array([470, 610]) // options["spacing"], 1).tolist()
    tiled, whole = (
        bigsar.geocode(image, dem=dem, tile=shape, **options).compute() for shape in (tile, (10**5, 10**5))
    )
    assert options["spacing"] > 100 or set(np.unique(whole["layover_shadow"])) == {0, 1, 2, 3}
    worst = max(
        mismatch_db(tiled[name].astype(complex), whole[name].astype(complex)) for name in whole.data_vars
    )
    report(worst=worst)
    assert worst < -80


@pytest.mark.parametrize("options", [{}, {"values": "complex"}, {"spacing": 30}])
def test_bursts_show_neither_their_joins_nor_the_tiles(options, tmp_path, report):
    track = flown(tmp_path)
    radar = {
        "carrier_frequency": 5.405e9,
        "prf": 1717.0,
        "range_sampling_rate": 64e6,
        "chirp_rate": 56e12,
        "pulse_duration": 1e-6,
    }
    radar |= {
        "first_sample_time": 5.6e-3,
        "doppler_centroid": 30.0,
        "doppler_bandwidth": 327.0,
        "steering_rate": 1.59,
    }
    raw = bigsar.simulate(
        radar
        | track.keys
        | {"burst_lines": 1400, "burst_cycle": 2.76, "lines": 2800, "pixels": 200, "noise": 1, "height": 0}
    )
    image = bigsar.focus(raw, no_check=True).compute().isel(line=slice(1250, 1600))
    tiled, whole = (
        bigsar.geocode(image, tile=tile, **options).compute() for tile in ((97, 41), (10**5, 10**5))
    )
    name = "image" if "image" in whole else "intensity"
    assert mismatch_db(tiled[name], whole[name]) < -70

    # A ramp that was left on, or taps that crossed into the other burst, would dim the lines by the join.
    lines = bigsar.geocode(
        image.assign(image=np.sqrt(xr.ones_like(image["coverage"]).cumsum("line") - 1)),
        spacing=whole.attrs["spacing"],
    )["intensity"].values
    power = np.abs(whole[name].values) ** (2 if name == "image" else 1)
    join, inside = np.flatnonzero(np.diff(image["burst"]))[0] + 0.5, whole["fully_focused"].values
    own = np.abs(image["image"].where(image["fully_focused"]).values) ** 2
    near = power[inside & (np.abs(lines - join) < 2)].mean() / np.nanmean(own[int(join) - 1 : int(join) + 3])
    report(near=near, far=(far := power[inside].mean() / np.nanmean(own)))
    assert abs(near - 1) < 0.05 and abs(far - 1) < 0.01


def sub_swaths(frame):
    """Two overlapping crops in two polarisations, with their own levels and partly focused margins."""
    image, parts = frame.image(np.ones(frame.shape, np.float32), mission="S1A"), {}
    for number, pixels in enumerate((slice(0, 160), slice(100, 260)), 1):
        crop = image.isel(pixel=pixels)
        crop["fully_focused"] = xr.ones_like(crop["image"], bool) & xr.DataArray(
            np.arange(160) >= 40, dims="pixel"
        )
        for gain, name in ((1, "VV"), (10, "VH")):
            parts[f"IW{number}/{name}"] = crop.assign(
                image=crop["image"] * np.float32(np.sqrt(gain * number))
            ).assign_attrs(swath=f"IW{number}", polarization=name)
    return parts


def test_sub_swaths_are_joined_and_polarisations_share_a_grid(steep, tmp_path):
    frame, _ = steep
    parts = sub_swaths(frame)
    bigsar.write(xr.DataTree.from_dict(parts), tmp_path / "image.zarr")
    bigsar.write(bigsar.geocode(tmp_path / "image.zarr", height=0, tile=(90, 70)), tmp_path / "map.zarr")
    tree = xr.open_datatree(tmp_path / "map.zarr", engine="zarr").compute()
    assert set(tree.children) == {"VV", "VH"} and tree["VV"].attrs["swath"] == "IW1,IW2"
    assert mismatch_db(tree["VH"]["intensity"], 10 * tree["VV"]["intensity"]) < -100
    lines, pixels = frame.indices(*degrees_of(tree["VV"]), 0.0)
    inside = (np.abs(lines - 150) < 147) & (np.abs(pixels - 130) < 127)
    # The second is fully focused from 140 on, and there its edge is already further off than the first's.
    for found, expected, edge in (
        (tree["VV"]["intensity"], 1 + (pixels > 139.5), 139.5),
        (tree["VV"]["fully_focused"], pixels > 39.5, 39.5),
    ):
        assert np.allclose(
            found.values[inside & (np.abs(pixels - edge) > 0.1)],
            expected[inside & (np.abs(pixels - edge) > 0.1)],
        )

    alone = bigsar.geocode(tmp_path / "image.zarr", height=0, variable="VH")
    assert mismatch_db(alone["intensity"], tree["VH"]["intensity"]) < -100
    bigsar.export(tmp_path / "map.zarr", tmp_path / "map.tif")
    assert {path.name for path in tmp_path.glob("*.tif")} == {"map_VV.tif", "map_VH.tif"}


def test_other_dates_and_bands_stay_apart(steep):
    image = steep[0].image()
    day = np.timedelta64(1, "D")
    later = image.assign_coords(
        azimuth_time=image["azimuth_time"] + day, orbit_time=image["orbit_time"] + day
    )
    for parts in (
        {"D1/VV": image, "D2/VV": later},
        {"HH": image, "B/HH": image},
        {"before": image, "after": image},
    ):
        tree = bigsar.geocode(xr.DataTree.from_dict(parts), height=0)
        assert len({tree[name]["intensity"].shape for name in parts}) == 1


def test_a_lazy_image_gives_what_its_store_does(tmp_path):
    raw, dem = orbital(tmp_path)
    for options in ({}, {"looks": 2}):
        image = bigsar.focus(raw, dem=dem, tile=(256, 128), no_check=True, **options)
        bigsar.write(image, tmp_path / "image.zarr", overwrite=True)
        lazy, stored = (
            bigsar.geocode(source, dem=dem, tile=(128, 64)).compute()
            for source in (image, tmp_path / "image.zarr")
        )
        xr.testing.assert_identical(lazy, stored)
        assert 0.05 < lazy["fully_focused"].sum() / lazy["intensity"].count() < 0.95


def test_a_job_resumes_unless_anything_has_changed(steep, tmp_path):
    frame, original = steep
    dem, parts = shutil.copy(original, tmp_path / "dem.tif"), sub_swaths(frame)

    def job(parts=parts, **options):
        return bigsar.geocode(
            xr.DataTree.from_dict(parts), variable="VV", dem=dem, **({"tile": (128, 128)} | options)
        )

    total = attempt(job(), tmp_path / "whole.zarr")["writing"]
    attempt(job(), store := tmp_path / "map.zarr", tiles=2)
    second = parts["IW2/VV"]
    for other in (
        job(parts | {"IW2/VV": second.assign(image=2 * second["image"])}),
        job(parts | {"IW2/VV": second.assign(fully_focused=~second["fully_focused"])}),
        job({name: part.assign_coords(orbit_z=part["orbit_z"] + 0.01) for name, part in parts.items()}),
        job(radiometry="sigma"),
    ):
        with pytest.raises(BigsarError, match="overwrite"):
            bigsar.write(other, store)
    assert attempt(job(tile=None), store)["writing"] == total - 2
    assert contents(store) == undisturbed(job(), tmp_path)
    bigsar.write(job(), store, skip_finished=True)

    def raise_the_ground():
        with rasterio.open(dem, "r+") as raster:
            raster.write(raster.read(1) + 1, 1)

    with pytest.raises(TransientError, match="changed"):
        attempt(job(), tmp_path / "disturbed.zarr", tiles=total, meanwhile=raise_the_ground)
    with pytest.raises(BigsarError, match="other samples or settings"):
        bigsar.write(job(), store, skip_finished=True)


def test_from_and_to_a_bucket(steep, s3):
    frame, dem = steep
    bigsar.write(frame.image(), f"{s3.bucket}/image.zarr")
    locate(f"{s3.bucket}/dem.tif").write(dem.read_bytes())
    bigsar.write(
        bigsar.geocode(f"{s3.bucket}/image.zarr", dem=f"{s3.bucket}/dem.tif", tile=(200, 200)),
        f"{s3.bucket}/map.zarr",
    )
    assert (
        mismatch_db(
            bigsar.open(f"{s3.bucket}/map.zarr")["intensity"],
            bigsar.geocode(frame.image(), dem=dem)["intensity"],
        )
        < -100
    )


@pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")  # rioxarray's own
def test_stores_and_exports_are_read_by_other_libraries(steep, tmp_path):
    frame, dem = steep
    image = frame.image(polarization="HV", swath="S3", mission="S1A")
    bigsar.write(
        bigsar.geocode(image, dem=dem, spacing=4, radiometry="gamma"), store := tmp_path / "map.zarr"
    )
    mapped = xr.open_zarr(store, decode_coords="all").compute()
    power, transform = mapped["intensity"].values, mapped.rio.transform()
    assert (
        mapped.rio.crs
        == mapped["intensity"].rio.crs
        == xr.open_zarr(store)["intensity"].rio.crs
        == mapped.attrs["crs"]
    )
    assert transform == mapped.rio.transform(recalc=True) and transform[:5:4] == (4, -4)

    for options, expected in (
        ({"stac": True}, power),
        ({"values": "db"}, 10 * np.log10(power)),
        ({"values": "amplitude"}, np.sqrt(power)),
        ({"variable": "layover_shadow"}, mapped["layover_shadow"].values),
        ({"variable": "incidence_angle"}, mapped["incidence_angle"].values),
    ):
        bigsar.export(store, path := tmp_path / "map.tif", overwrite=True, **options)
        assert cog_validate(path, quiet=True)[0]
        with rioxarray.open_rasterio(path) as found:
            assert (
                found.rio.crs == mapped.rio.crs
                and found.rio.transform() == transform
                and found.dtype == expected.dtype
            )
            assert np.allclose(found[0], expected, rtol=1e-5, atol=1e-5, equal_nan=True)
            assert found.rio.nodata is None if found.dtype == np.uint8 else np.isnan(found.rio.nodata)
    bigsar.export(store, path, variable="incidence_angle", skip_finished=True)
    for options, message in (
        ({"values": "complex"}, "no phase"),
        ({"variable": "layover_shadow", "values": "db"}, "as it is"),
    ):
        with pytest.raises(BigsarError, match=message):
            bigsar.export(store, path, overwrite=True, **options)

    item = pystac.Item.from_file(tmp_path / "map.json")
    sar, projection = SarExtension.ext(item), ProjectionExtension.ext(item)
    assert (sar.instrument_mode, sar.frequency_band, sar.polarizations, sar.product_type) == (
        "SM",
        "C",
        ["HV"],
        "RTC",
    )
    assert (sar.center_frequency, sar.observation_direction) == (5.405, "right")
    assert (projection.code, projection.shape, projection.transform) == (
        mapped.attrs["crs"],
        list(power.shape),
        list(transform[:6]),
    )
    assert np.allclose(item.bbox, mapped.rio.transform_bounds(4326), atol=1e-6, rtol=0)
    assert (
        item.properties["sat:orbit_state"] == "descending"
        and item.properties["bigsar:radiometric_level"] == "relative"
    )

    # What a user works out in xarray keeps its place, and an intensity its meaning.
    bigsar.export(
        mapped.assign(ratio=1 / mapped["intensity"]), path, variable="ratio", values="db", overwrite=True
    )
    with rioxarray.open_rasterio(path) as found:
        assert found.rio.transform() == transform and np.allclose(
            found[0], -20 * np.log10(power), atol=1e-4, equal_nan=True
        )
    crop = bigsar.open(store)["intensity"][100:300:2, 200:201]
    bigsar.export(crop, path, values="db", overwrite=True)
    with rioxarray.open_rasterio(path) as found:
        xr.testing.assert_allclose(
            found[0].reset_coords(drop=True), 10 * np.log10(crop.reset_coords(drop=True)), atol=1e-4
        )


def test_a_quicklook_has_north_up(steep, tmp_path):
    frame, _ = steep
    mapped = bigsar.geocode(frame.image(), height=0).compute()
    mapped["intensity"] = mapped["intensity"] * np.where(mapped["y"] > mapped["y"].mean(), 100, 1)[:, None]
    for source, variable in ((mapped, None), (mapped.sortby("y"), "intensity")):
        bigsar.quicklook(source, tmp_path / "map.png", variable=variable, overwrite=True)
        grey = np.asarray(Image.open(tmp_path / "map.png"), float)
        seen = np.isfinite(mapped["intensity"].values)
        north = (mapped["y"] > mapped["y"].mean()).values[:, None]
        assert not grey[~seen].any() and grey[seen & north].mean() > grey[seen & ~north].mean() + 100


def test_three_commands(tmp_path):
    raw, dem = orbital(tmp_path)
    bigsar.write(raw, tmp_path / "raw.zarr")
    run(tmp_path, f"focus raw.zarr image.zarr --dem {dem} --no-check")
    west, south = (
        float(bigsar.open(tmp_path / "image.zarr")[name].min()) for name in ("longitude", "latitude")
    )
    bounds = f"{west} {south} {west + 0.02} {south + 0.03}"
    line = f"geocode image.zarr map.zarr --dem {dem} --values complex --bounds {bounds} --json"
    facts = json.loads(run(tmp_path, line).stdout)
    assert facts["settings"]["radiometric_level"] == "relative" and "relative level" in facts["summary"][-1]
    run(tmp_path, "export map.zarr map.tif --stac")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert np.array_equal(raster.read(1), bigsar.open(tmp_path / "map.zarr")["image"], equal_nan=True)
    run(tmp_path, "export map.zarr focused.tif --variable fully_focused")
    assert json.loads(run(tmp_path, "info map.zarr --json").stdout)["kind"] == "map"
    assert "no orbit" in run(tmp_path, f"geocode map.tif again.zarr --dem {dem}", 1).stderr
