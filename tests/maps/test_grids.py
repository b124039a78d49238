"""The grid that a map gets, the DEMs that it takes, and what is refused."""

import json
import logging
import re

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio import Affine

import bigsar
from bigsar import BigsarError, BigsarWarning
from tests import orbits
from tests.mapped import Frame, bounds_about, degrees_of, flown, hills_about, level, mismatch_db
from tests.orbits import write_heights


@pytest.fixture(scope="module")
def hilly(tmp_path_factory):
    """A frame, its terrain, its DEM, and an image whose intensity is its pixel."""
    frame = Frame(flown(folder := tmp_path_factory.mktemp("hills")), (150, 130))
    hills = hills_about(*frame.middle()[:2], 15)

    def terrain(latitude, longitude):
        return 3000 + hills(latitude, longitude)

    return frame, terrain, frame.write_dem(folder / "dem.tif", terrain, 0.08), ramp(frame)


def ramp(frame, axis=1):
    return frame.image(np.sqrt(np.indices(frame.shape, np.float32)[axis]))


def pixels_off(frame, terrain, mapped, axis=1):
    """The most by which a map of `ramp` errs. All that lies well inside the image must have a value."""
    places = degrees_of(mapped)
    found = frame.indices(*places, terrain(*places))
    inside = np.all(
        [(at > 3) & (at < length - 4) for at, length in zip(found, frame.shape, strict=True)], axis=0
    )
    return np.abs(mapped["intensity"].values - found[axis])[inside].max()


def read(path):
    with rasterio.open(path) as raster:
        return raster.read(1), raster.transform


def test_the_default_grid_is_utm_near_the_resolution_and_other_dates_line_up(hilly, tmp_path):
    frame, _, dem, _ = hilly
    later = Frame(flown(tmp_path, shift=(130, 70, 0)), (140, 150), near=860_033.3, first=0.0141)
    one, other = (bigsar.geocode(each.image(), dem=dem) for each in (frame, later))
    assert one.attrs["crs"] == "EPSG:32631" and one.attrs["spacing"] == other.attrs["spacing"] == 10
    assert one.sizes != other.sizes and not ((one["x"] - 5) % 10).any() and not ((other["y"] - 5) % 10).any()
    assert xr.concat([one, other], "time", join="inner")["intensity"].count(["y", "x"]).min() > 8000

    narrow = frame.image(processed_azimuth_bandwidth=90.0)
    assert [
        bigsar.geocode(narrow, dem=dem, values=kind).attrs["spacing"] for kind in ("intensity", "complex")
    ] == [20, 10]


def test_bounds_in_metres_or_degrees_are_a_crop(hilly):
    frame, terrain, dem, image = hilly
    whole = bigsar.geocode(image, dem=dem).compute()
    west, south = float(whole["x"][40]) - 5, float(whole["y"][90]) - 5
    part = bigsar.geocode(image, dem=dem, bounds=(west, south, west + 301, south + 200))
    assert part["intensity"].shape == (20, 31)
    assert mismatch_db(part["intensity"], whole["intensity"].sel(x=part["x"], y=part["y"])) < -100
    asked = bounds_about(*frame.middle(terrain)[:2], 200)
    for crs in (None, "EPSG:32631", 4326):
        latitude, longitude = degrees_of(bigsar.geocode(image, dem=dem, bounds=asked, crs=crs))
        assert np.allclose(
            [longitude.min(), latitude.min(), longitude.max(), latitude.max()], asked, atol=2e-4, rtol=0
        )

    # A stack's bounds may reach far beyond one date.
    wide = bigsar.geocode(image, dem=dem, bounds=bounds_about(*frame.middle()[:2], 30_000), spacing=50)
    assert (
        wide.sizes["x"] > 1200
        and wide["intensity"].count() == bigsar.geocode(image, dem=dem, spacing=50)["intensity"].count()
    )


def test_spacing_in_a_crs_of_degrees_or_feet(hilly):
    _, _, dem, image = hilly
    feet = "+proj=utm +zone=31 +datum=WGS84 +units=ft"
    for crs, spacing, step in (
        ("EPSG:4326", 1 / 3600, 1 / 3600),
        ("EPSG:4326", 22.264, 2e-4),
        (feet, 30.48, 100),
    ):
        assert np.allclose(np.diff(bigsar.geocode(image, dem=dem, crs=crs, spacing=spacing)["x"]), step)


@pytest.mark.parametrize(
    "kind", ["unit", "vertical", "scaled", "geoid", "utm", "south up", "0 to 360", "fine"]
)
def test_the_same_ground_however_it_is_saved(kind, hilly, tmp_path):
    frame, terrain, dem, image = hilly
    (heights, transform), path, options = read(dem), tmp_path / "other.tif", {}
    if kind in ("unit", "scaled"):
        write_heights(path, heights / 0.3048 if kind == "unit" else (heights - 2000) * 10, transform)
        with rasterio.open(path, "r+") as raster:
            raster.units, raster.scales, raster.offsets = (
                (["ft"], [1], [0]) if kind == "unit" else ([""], [0.1], [2000])
            )
    elif kind in ("vertical", "geoid"):
        options["geoid"] = write_heights(
            tmp_path / "geoid.tif", np.full((18, 36), 47.0), Affine(10, 0, 0, 0, -10, 90)
        )
        write_heights(
            path,
            *(
                ((heights - 47) / 0.3048006, transform, "EPSG:4326+6360")
                if kind == "vertical"
                else (heights - 47, transform)
            ),
        )
    elif kind == "utm":
        frame.write_local_dem(path, terrain, 8000, 30)
    elif kind == "south up":
        write_heights(path, heights[::-1], transform @ Affine(1, 0, 0, 0, -1, len(heights)))
    elif kind == "0 to 360":
        write_heights(path, heights, Affine.translation(-360, 0) @ transform)
    else:
        frame.write_dem(path, terrain, 0.08, 1 / 12_000)
        options["spacing"] = 25
    mapped = bigsar.geocode(image, dem=path, **({"spacing": 4} | options)).compute()
    assert pixels_off(frame, terrain, mapped) < (0.3 if kind == "fine" else 0.03)


def test_feet_that_are_not_declared(hilly, tmp_path):
    frame, _, dem, image = hilly
    heights, transform = read(dem)
    with pytest.raises(
        BigsarError, match=r"heights up to 10\d\d\d.*seem to be in feet; give its band the unit"
    ):
        bigsar.geocode(image, dem=write_heights(tmp_path / "high.tif", heights / 0.3048, transform))
    state_plane = frame.local().replace("+datum", "+units=us-ft +datum")
    path = write_heights(
        tmp_path / "plane.tif", np.full((400, 400), 900.0), Affine(100, 0, -2e4, 0, -100, 2e4), state_plane
    )
    with pytest.raises(BigsarError, match=r"CRS in feet, and no unit.*feet"):
        bigsar.geocode(image, dem=path)
    with rasterio.open(path, "r+") as raster:
        raster.units = ["US survey foot"]
    assert (
        pixels_off(frame, lambda *at: 274.32 + level(*at), bigsar.geocode(image, dem=path, spacing=4)) < 0.03
    )

    # Lower ground shows its feet only beside the heights that the image was focused for.
    low = write_heights(tmp_path / "low.tif", (heights - 2400) / 0.3048, transform)
    with pytest.warns(BigsarWarning, match=r"about 19\d\d m.*focused for 600 m.*feet"):
        bigsar.geocode(image.assign_attrs(height=600.0), dem=low)


def test_voids_are_bridged_and_the_sea_is_level(hilly, tmp_path, caplog):
    frame, terrain, dem, image = hilly
    heights, transform = read(dem)
    column, row = map(int, ~transform @ frame.middle(terrain)[1::-1])
    holed = heights.copy()
    holed[row : row + 2, column : column + 2], holed[row + 9, column - 6] = -32768, np.nan
    mapped = bigsar.geocode(image, dem=write_heights(tmp_path / "holed.tif", holed, transform), spacing=4)
    assert pixels_off(frame, terrain, mapped) < 0.5

    column = int((~transform @ frame.middle()[1::-1])[0])
    coast = np.where(np.arange(len(heights)) < column, 0 * heights, -9999)
    path = write_heights(tmp_path / "coast.tif", coast, transform, nodata=-9999)
    with pytest.warns(BigsarWarning, match="voids under [45]"):
        assert pixels_off(frame, level, bigsar.geocode(image, dem=path, spacing=4)) < 0.03
    with pytest.raises(BigsarError, match="only voids"):
        bigsar.geocode(image, dem=write_heights(path, 0 * heights - 9999, transform, nodata=-9999))


def test_a_dem_that_covers_a_part_gives_that_part(hilly, tmp_path, caplog):
    frame, terrain, dem, image = hilly
    heights, transform = read(dem)
    row = int((~transform @ frame.middle(terrain)[1::-1])[1])
    with caplog.at_level(logging.WARNING, "bigsar"):
        half = bigsar.geocode(
            image, dem=write_heights(tmp_path / "half.tif", heights[:row], transform)
        ).compute()
    assert re.search("covers only [45][\\d.]+% of the scene", caplog.text)
    whole = bigsar.geocode(image, dem=dem).compute()
    assert (
        0.4 < half["intensity"].count() / whole["intensity"].count() < 0.6
        and half.sizes["y"] < 0.7 * whole.sizes["y"]
    )
    assert np.abs(half["intensity"] - whole["intensity"]).quantile(0.97) < 0.05
    assert degrees_of(half)[0][half["intensity"].notnull()].min() > (transform @ (0, row))[1]


@pytest.mark.parametrize("move", [(0, 1), (0, 0.11), (0.135, 0), (-170, -60)])
def test_a_dem_that_misses_is_refused(move, hilly, tmp_path):
    _, _, dem, image = hilly
    heights, transform = read(dem)
    with pytest.raises(
        BigsarError, match=r"does not cover the scene: it spans latitudes.*and the scene latitudes 36\.7"
    ):
        bigsar.geocode(
            image, dem=write_heights(tmp_path / "far.tif", heights, Affine.translation(*move) @ transform)
        )


@pytest.fixture(scope="module")
def across_180(tmp_path_factory):
    folder = tmp_path_factory.mktemp("east")
    frame = Frame(flown(folder, east=180 - Frame(flown(folder), (150, 130)).middle()[1]), (150, 130))
    return frame, hills_about(frame.middle()[0], 180.003, 15)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
@pytest.mark.parametrize("kind", ["runs on", "runs back", pytest.param("global", marks=pytest.mark.slow)])
def test_across_180(kind, crs, across_180, tmp_path):
    frame, terrain = across_180
    latitude, step = frame.middle()[0], 1 / 1800
    west, count = {"runs on": (179.9, 360), "runs back": (-180.1, 360), "global": (-180, 360 * 1800)}[kind]
    rows, columns = latitude + 0.02 - step * (np.arange(72) + 0.5), west + step * (np.arange(count) + 0.5)
    near = np.abs(columns % 360 - 180) < 0.2
    heights = np.zeros((72, count), np.float32)
    heights[:, near] = terrain(rows[:, None], columns[near])
    dem = write_heights(
        tmp_path / "dem.tif",
        heights,
        Affine(step, 0, west, 0, -step, latitude + 0.02),
        compress="zstd",
        tiled=True,
    )
    mapped = bigsar.geocode(ramp(frame), dem=dem, crs=crs, spacing=4).compute()
    assert max(mapped.sizes.values()) < 500 and pixels_off(frame, terrain, mapped) < 0.03

    bigsar.export(mapped, tmp_path / "map.tif", stac=True)
    item = json.loads((tmp_path / "map.json").read_text())
    assert item["bbox"][0] > 179.98 and item["bbox"][2] < -179.98
    east, west = (np.array(ring)[:, 0] for [ring] in item["geometry"]["coordinates"])
    assert 179.98 < east.min() < east.max() == 180 and -180 == west.min() < west.max() < -179.98
    crop = bigsar.geocode(
        ramp(frame), dem=dem, crs=crs, bounds=(179.998, latitude - 0.002, -179.998, latitude + 0.002)
    )
    assert max(crop.sizes.values()) < 60 and crop["intensity"].notnull().all()


def over_the_pole(folder, sign):
    """An orbit that is inclined so that the pole lies in the middle of its frame."""
    seconds, rate, radius = np.arange(-300, 360, 10.0), 1.06e-3, 7.07e6
    axes = np.array([[np.sin(0.075), 0, sign * np.cos(0.075)], [0, 1, 0]])
    cosine, sine = np.cos(rate * seconds)[:, None], np.sin(rate * seconds)[:, None]
    states = radius * np.hstack(
        [cosine * axes[0] + sine * axes[1], rate * (cosine * axes[1] - sine * axes[0])]
    )
    track = orbits.Pass(folder, (orbits.times(seconds), states), 300, "left" if sign > 0 else "right")
    pole = np.linalg.norm(track.motion(0.0) - orbits.earth_fixed(90.0 * sign, 0.0, 0.0))
    return Frame(track, (150, 130), pole - 300, -0.08)


@pytest.mark.parametrize("kind", ["degrees", "stereographic"])
@pytest.mark.parametrize(("sign", "code"), [(1, 3413), (-1, 3031)])
def test_over_a_pole(sign, code, kind, tmp_path):
    frame, to_plane = over_the_pole(tmp_path, sign), pyproj.Transformer.from_crs(4326, code)

    def terrain(latitude, longitude):
        x, y = to_plane.transform(*np.broadcast_arrays(latitude, longitude))
        return 40 * np.sin(x / 300) * np.sin(y / 400)

    if kind == "degrees":
        rows, columns = 90 - (np.arange(1200) + 0.5) / 3600, (np.arange(720) + 0.5) / 2 - 180
        transform, rows = (
            Affine(0.5, 0, -180, 0, -1 / 3600, 90 if sign > 0 else -90 + 1 / 3),
            rows if sign > 0 else -rows[::-1],
        )
        dem = write_heights(tmp_path / "dem.tif", terrain(rows[:, None], columns), transform)
    else:
        axis = np.arange(-3000, 3000, 30) + 15
        heights = 40 * np.sin(axis / 300) * np.sin(-axis[:, None] / 400)
        dem = write_heights(tmp_path / "dem.tif", heights, Affine(30, 0, -3000, 0, -30, 3000), f"EPSG:{code}")
    for axis in (0, 1):
        mapped = bigsar.geocode(ramp(frame, axis), dem=dem, spacing=4, tile=(100, 130)).compute()
        assert pixels_off(frame, terrain, mapped, axis) < 0.04
    assert mapped.attrs["crs"] == f"EPSG:{code}" and mapped["intensity"].sel(x=2, y=2).notnull()

    bigsar.export(mapped, tmp_path / "map.tif", stac=True)
    west, south, east, north = json.loads((tmp_path / "map.json").read_text())["bbox"]
    assert (west, east, max(abs(south), abs(north))) == (-180, 180, 90) and north - south < 0.02


@pytest.mark.slow
def test_a_map_in_degrees_reaches_the_pole_at_every_longitude(tmp_path):
    dem = write_heights(tmp_path / "dem.tif", np.zeros((1200, 720)), Affine(0.5, 0, -180, 0, -1 / 3600, 90))
    mapped = bigsar.geocode(
        ramp(over_the_pole(tmp_path, 1)), dem=dem, crs=4326, spacing=0.002, tile=(99, 8000)
    )
    assert (
        np.ptp(mapped["x"].values) > 359.9
        and mapped["intensity"].sel(y=89.999, method="nearest").notnull().all()
    )


def test_with_no_dem(hilly):
    frame, *_, image = hilly
    with pytest.warns(BigsarWarning, match="no DEM.*0 m above the ellipsoid.*--dem"):
        assert pixels_off(frame, level, bigsar.geocode(image, spacing=4)) < 0.03
    for source, options in ((image, {"height": 1234}), (image.assign_attrs(height=1234), {})):
        assert (
            pixels_off(frame, lambda *at: 1234 + level(*at), bigsar.geocode(source, spacing=4, **options))
            < 0.03
        )


REFUSED = [
    (lambda image: image.drop_dims("orbit_time"), {}, "has no orbit.*give --orbit"),
    (lambda image: image["image"].values, {}, "has no orbit"),
    (
        lambda image: image.assign_coords(orbit_time=image["orbit_time"] + np.timedelta64(1, "D")),
        {},
        "does not cover its times",
    ),
    (lambda image: image.isel(line=[0, 1, 2, 5, 6]), {}, "azimuth_time .* not evenly spaced"),
    (lambda image: image.isel(pixel=[3]), {}, "too small"),
    (
        lambda image: image.assign_coords(slant_range_time=image["slant_range_time"] / 2),
        {},
        "do not reach the ground",
    ),
    (lambda image: bigsar.geocode(image, height=0), {}, "on a map already"),
    (lambda image: image.rename(image="echo"), {}, "focus them first|real-valued"),
    (
        lambda image: image.assign(image=image["image"] + 0j).drop_attrs().assign_attrs(look_side="right"),
        {"values": "complex"},
        "wavelength",
    ),
    (None, {"spacing": 0.001}, r"cells, beyond the limit of 262,144 on a side; give a wider --spacing"),
    (None, {"bounds": (0, 0, 9e6, 9e6), "spacing": 5}, "beyond the limit"),
    (None, {"spacing": 1e6}, "--spacing"),
    (None, {"spacing": 0}, "above zero"),
    (None, {"spacing": np.nan}, "finite"),
    (None, {"bounds": (10, 50, 11, 51)}, "bounds miss the scene, which spans latitudes 36.7"),
    (None, {"bounds": (4e5, 4.1e6, 3e5, 4.2e6)}, "enclose nothing"),
    (None, {"bounds": (1, 2, 3)}, "four numbers"),
    (None, {"bounds": "1234"}, "four numbers"),
    (None, {"crs": "EPSG:1"}, "write it like EPSG:32633"),
    (None, {"crs": "EPSG:4978"}, "neither projected nor in degrees"),
    (None, {"crs": "+proj=ortho +lon_0=180 +lat_0=-30"}, "outside the crs"),
    (None, {"values": "db"}, "intensity, complex"),
    (None, {"radiometry": "gamma0"}, "beta, sigma, gamma"),
    (None, {"height": 0}, "only one"),
    (None, {"calibration_constant": -83}, "above zero"),
    (None, {"tile": (0, 5)}, "tile"),
    (None, {"dem": "absent.tif"}, "absent.tif"),
]


@pytest.mark.parametrize(("change", "options", "message"), REFUSED, ids=[case[2][:20] for case in REFUSED])
def test_refusals(change, options, message, hilly):
    *_, dem, image = hilly
    with pytest.raises(BigsarError, match=message):
        bigsar.geocode(change(image) if change else image, **({"dem": dem} | options))
