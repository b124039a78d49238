"""DEMs as people have them, and the latitudes, longitudes and heights that an image gets from one."""

import logging
import os
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio import Affine
from rasterio.warp import transform, transform_bounds
from scipy.interpolate import interpn

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.io.read import dem as dems
from tests import orbits
from tests.modes.stripmap.test_orbits import C_BAND
from tests.orbits import START, Pass, earth_fixed, write_heights
from tests.radars import C, speckle

SECONDS, RANGES = [2, 4.5], [849e3, 855e3]


def hills(latitude, longitude):
    return 2000 + 600 * np.sin(40 * latitude) * np.cos(np.radians(2520 * longitude))


def scene(track):
    keys = C_BAND | {"look_side": track.keys["look_side"]}
    return bigsar.open(np.broadcast_to(np.complex64(1), (2500, 1000)), keys, orbit=track.file)


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    return orbits.polar_pass(tmp_path_factory.mktemp("t"))


@pytest.fixture(scope="module")
def plain(flown):
    """The DEM in degrees, its heights and its transform."""
    with rasterio.open(
        path := flown.write_dem(flown.file.with_name("dem.tif"), hills, SECONDS, RANGES)
    ) as raster:
        return path, raster.read(1), raster.transform


def height_errors(image, terrain=hills):
    return abs(image["height"].values - terrain(image["latitude"].values, image["longitude"].values))


def misses(track, image, latitude, longitude, height, when, range_time):
    """How far these places are from where an image's times put them, in range and along the track."""
    closest = (when - START) / np.timedelta64(1, "s") + range_time / 2
    sight = earth_fixed(latitude, longitude, height) - track.motion(closest)
    heading = track.motion(closest, 1)
    along = np.vecdot(sight, heading) / np.linalg.norm(heading, axis=-1)
    return abs(np.linalg.norm(sight, axis=-1) - range_time * C / 2).max(), abs(along).max()


def test_tie_points_and_control_points_lie_on_the_dem(flown, plain, tmp_path, report):
    raw = scene(flown)
    bigsar.write(bigsar.focus(raw, dem=plain[0], looks=2), tmp_path / "image")
    image = bigsar.open(tmp_path / "image")
    ties = xr.broadcast(
        *(
            image[name]
            for name in ("latitude", "longitude", "height", "tie_azimuth_time", "tie_slant_range_time")
        )
    )
    report(height=height_errors(image).max())
    assert height_errors(image).max() < 2 and np.ptp(image["height"].values) > 500
    assert max(misses(flown, image, *(tie.values.ravel() for tie in ties))) < 0.002
    assert image.attrs["dem_datum"] == "ellipsoid"

    crop = image.isel(line=slice(101, None), pixel=slice(33, 900))
    bigsar.export(crop, tmp_path / "crop.tif")
    with rasterio.open(tmp_path / "crop.tif") as raster:
        line, pixel, x, y, z = np.transpose([(p.row, p.col, p.x, p.y, p.z) for p in raster.gcps[0]])
    when, range_time = (
        crop["azimuth_time"].values[line.astype(int)],
        crop["slant_range_time"].values[pixel.astype(int)],
    )
    assert max(misses(flown, crop, y, x, z, when, range_time)) < 0.002 and abs(z - hills(y, x)).max() < 3


def test_a_level_height_moves_the_tie_points(flown):
    image = bigsar.focus(bigsar.open(scene(flown), {"height": 1234}))
    corner = [
        image[name].values.flat[0]
        for name in ("latitude", "longitude", "height", "tie_azimuth_time", "tie_slant_range_time")
    ]
    assert corner[2] == 1234 and max(misses(flown, image, *corner)) < 0.002


@pytest.mark.parametrize(("crs", "posts"), [("EPSG:32631", 30), ("EPSG:3413", 60), ("EPSG:32631", 12)])
def test_a_dem_in_any_crs(flown, plain, tmp_path, crs, posts):
    with rasterio.open(plain[0]) as raster:
        west, south, east, north = transform_bounds(
            raster.crs, crs, *np.add(raster.bounds, [0.06, 0.13, -0.06, -0.13])
        )
    x, y = np.arange(west, east, posts), np.arange(north, south, -posts)
    # The projection is nearly linear between every fiftieth post.
    coarse = np.meshgrid(*(np.append(axis[::50], axis[-1] + axis[1] - axis[0]) for axis in (x, y)))
    places = np.reshape(
        transform(crs, "EPSG:4326", *(axis.ravel() for axis in coarse)), (2, *coarse[0].shape)
    )
    places = (
        xr.DataArray(places, {"y": coarse[1][:, 0], "x": coarse[0][0]}, ("k", "y", "x"))
        .interp(x=x, y=y)
        .values
    )
    where = Affine(posts, 0, west - posts / 2, 0, -posts, north + posts / 2)
    path = write_heights(tmp_path / "dem.tif", hills(places[1], places[0]), where, crs, tiled=True)
    assert height_errors(bigsar.focus(scene(flown), dem=path)).max() < 4


def test_integers_with_a_scale_and_longitudes_beyond_360(flown, plain, tmp_path):
    path = write_heights(
        tmp_path / "dem.tif", 4 * (plain[1] - 1000), Affine.translation(360, 0) @ plain[2], dtype="int16"
    )
    with rasterio.open(path, "r+") as raster:
        raster.scales, raster.offsets = [0.25], [1000]
    assert height_errors(bigsar.focus(scene(flown), dem=path)).max() < 2


def test_a_scene_across_the_antimeridian(flown, plain, tmp_path):
    """The orbit is turned about the Earth's axis, and the DEM is a band around the whole Earth."""
    turn = 180 - float(bigsar.focus(scene(flown), dem=plain[0])["longitude"].mean())
    when, states = orbits.circular(np.arange(0, 1200, 60.0))
    for k in (0, 3):
        states[:, k : k + 2] = (
            states[:, k : k + 2].copy().view(complex) * np.exp(1j * np.radians(turn))
        ).view(float)
    latitude, longitude = plain[2].f - np.arange(250) / 400, np.arange(-180, 180, 1 / 400) + 1 / 800
    where = Affine(1 / 400, 0, -180, 0, -1 / 400, latitude[0] + 1 / 800)
    path = write_heights(tmp_path / "dem.tif", hills(latitude[:, None], longitude), where, dtype="int16")
    image = bigsar.focus(scene(Pass(tmp_path, (when, states), 600)), dem=path)
    assert image["longitude"].min() < 180 < image["longitude"].max() and height_errors(image).max() < 15


@pytest.mark.parametrize(
    ("void", "nodata"), [(-32768, -32768), (-9999, None), (np.nan, None), (3.4e38, 3.4e38)]
)
def test_voids_are_bridged(flown, plain, tmp_path, void, nodata):
    heights = plain[1].copy()
    heights[len(heights) // 2 :][:3] = heights[:, 5::40] = void
    path = write_heights(tmp_path / "dem.tif", heights, plain[2], nodata=nodata)
    assert height_errors(bigsar.focus(scene(flown), dem=path)).max() < 10


def test_a_dem_that_does_not_cover_the_scene_is_named(flown, plain, tmp_path):
    path, heights, where = tmp_path / "dem.tif", plain[1].copy(), plain[2]
    for part, moved in ((heights, Affine.translation(5, 0) @ where), (heights[: len(heights) // 2], where)):
        with pytest.raises(BigsarError, match=r"does not cover \d+% of the scene: it spans latitudes"):
            bigsar.focus(scene(flown), dem=write_heights(path, part, moved))
    with pytest.raises(BigsarError, match="only voids"):
        bigsar.focus(scene(flown), dem=write_heights(path, heights * np.nan, where))
    heights[len(heights) // 2 :] = np.nan
    with pytest.warns(BigsarWarning, match=r"voids under \d\d% of the scene"):
        bigsar.focus(scene(flown), dem=write_heights(path, heights, where))
    with pytest.raises(BigsarError, match="has no CRS"):
        bigsar.focus(scene(flown), dem=write_heights(path, heights, where, crs=None))
    path.write_bytes(plain[0].read_bytes()[:5000])
    for wrong, message in (
        (path, "cannot read"),
        (tmp_path / "absent.tif", "absent.tif"),
        (500, "key height"),
    ):
        with pytest.raises(BigsarError, match=message):
            bigsar.focus(scene(flown), dem=wrong)


def test_the_datum_is_applied_and_reported(flown, plain, tmp_path, monkeypatch, caplog):
    def undulation(latitude, longitude):
        return 40 + 3 * latitude - 2 * longitude - 110

    def terrain(latitude, longitude):
        return hills(latitude, longitude) + undulation(latitude, longitude)

    latitude, longitude = np.arange(40, 30, -0.25), np.arange(-5, 10, 0.25)
    where = Affine(0.25, 0, -5.125, 0, -0.25, 40.125)
    geoid = write_heights(tmp_path / "us_nga_egm96_15.tif", undulation(latitude[:, None], longitude), where)
    named = write_heights(tmp_path / "named.tif", plain[1], plain[2], "EPSG:4326+5773")
    in_feet = write_heights(tmp_path / "feet.tif", plain[1] / 0.3048006, plain[2], "EPSG:4326+6360")
    caplog.set_level(logging.INFO, "bigsar")
    bigsar.focus(raw := scene(flown), dem=plain[0])
    assert "above the ellipsoid" in caplog.text and "SRTM" in caplog.text

    with monkeypatch.context() as patch:
        patch.setattr(dems, "_grid_folders", lambda: [tmp_path])
        for options in ({"dem": plain[0], "geoid": geoid}, {"dem": named}, {"dem": in_feet}):
            image = bigsar.focus(raw, **options)
            assert (
                height_errors(image, terrain).max() < 2 and image.attrs["dem_datum"] == f"geoid {geoid.name}"
            )
        assert "which stands for its EGM96 height" in caplog.text
        patch.setattr(dems, "_grid_folders", list)
        with pytest.raises(BigsarError, match=r"EGM96.*give --geoid"):
            bigsar.focus(raw, dem=named)
    with pytest.raises(BigsarError, match="is no geoid"):
        bigsar.focus(raw, dem=named, geoid=plain[0])
    with pytest.raises(BigsarError, match="give a geoid that does"):
        bigsar.focus(raw, dem=named, geoid=write_heights(geoid, np.ones((4, 4)), where))


def test_rome_with_its_real_dem_orbit_and_geoid(real_data, report):
    """The EGM96 geoid lies 48.5 m above the ellipsoid there. rasterio itself samples the DEM."""
    if not any((folder / "egm96_15.gtx").exists() for folder in dems._grid_folders()):
        pytest.skip("PROJ's grids are not installed")
    folder = Path(os.environ["BIGSAR_DATA"], "terrain")
    [annotation] = folder.glob("*.SAFE/annotation/*.xml")
    keys = C_BAND | {"doppler_centroid": 0, "look_side": "right"}
    keys |= {"start_time": "2022-01-04T17:06:11.75", "first_sample_time": 5.852e-3}
    image = bigsar.focus(
        bigsar.open(speckle((1200, 600)), keys, orbit=annotation), dem=folder / "Rome-30m-DEM.tif"
    )
    with rasterio.open(folder / "Rome-30m-DEM.tif") as raster:
        places = zip(
            image["longitude"].values.ravel()[::7], image["latitude"].values.ravel()[::7], strict=True
        )
        above = image["height"].values.ravel()[::7] - np.array(list(raster.sample(places)))[:, 0]
    report(geoid=above.mean(), spread=above.std(), relief=np.ptp(image["height"].values))
    assert above.mean() == pytest.approx(48.5, abs=0.7) and above.std() < 4


def test_a_dem_in_a_bucket(flown, plain, s3):
    remote = bigsar.focus(scene(flown), dem=f"{s3.upload(plain[0].parent)}/dem.tif")
    assert remote["height"].equals(bigsar.focus(scene(flown), dem=plain[0])["height"])


def test_an_aircrafts_ground_is_where_isce3_puts_it(real_data, tmp_path, report):
    """UAVSAR over Winnipeg: its own track and DEM, and isce3's place for each pixel of its image."""
    folder = Path(os.environ["BIGSAR_DATA"], "terrain")
    theirs = bigsar.open(folder / "winnipeg.h5")
    when, range_time = theirs["azimuth_time"].values, theirs["slant_range_time"].values
    states = np.transpose([theirs[f"orbit_{axis}"].values for axis in ("x", "y", "z", "vx", "vy", "vz")])
    track = orbits.write_table(tmp_path / "track.txt", theirs["orbit_time"].values, states)
    keys = {
        "carrier_frequency": 1.243e9,
        "prf": 100.0,
        "range_sampling_rate": 24e6,
        "chirp_rate": 2e13,
        "pulse_duration": 1e-6,
    }
    keys |= {
        "first_sample_time": range_time[0] + 1e-6,
        "start_time": when[5],
        "doppler_centroid": 0,
        "look_side": "left",
    }
    ours = bigsar.focus(bigsar.open(speckle((600, 200)), keys, orbit=track), dem=folder / "winnipeg_dem.tif")

    def at_ties(name):
        values = np.fromfile(folder / f"{name}.rdr", "<f8").reshape(250, 250)
        seconds = (ours["tie_azimuth_time"].values[:, None] - when[0]) / np.timedelta64(1, "s")
        ties = ours["tie_slant_range_time"].values
        places = np.stack(np.broadcast_arrays(seconds + ties / 2, ties), axis=-1)
        return interpn(((when - when[0]) / np.timedelta64(1, "s"), range_time), values, places)

    found = earth_fixed(*(ours[name].values for name in ("latitude", "longitude", "height")))
    apart = np.linalg.norm(found - earth_fixed(*map(at_ties, "yxz")), axis=-1)
    report(rms=np.sqrt(np.mean(apart**2)), most=apart.max())
    assert np.sqrt(np.mean(apart**2)) < 2
