"""Where things land on a map: against isce3 on real data, and against exact echoes over mountains."""

import os
from pathlib import Path

import numpy as np
import pytest

import bigsar
from bigsar.maps.scenes import scenes_of
from bigsar.maps.views import sight_of
from tests import orbits
from tests.mapped import Frame, at_places, bounds_about, closest, degrees_of, flown, hills_about, peak_in
from tests.modes.stripmap.test_orbits import C_BAND, simulated
from tests.orbits import earth_fixed
from tests.radars import C
from tests.takes import IW1, IW2, Take, write_product


@pytest.fixture(scope="module")
def winnipeg(real_data):
    """The image, the DEM, and isce3's latitude, longitude, height and incidence of each pixel."""
    folder = Path(os.environ["BIGSAR_DATA"], "terrain")
    kinds = {"y": "<f8", "x": "<f8", "z": "<f8", "inc": "<f4"}
    known = [np.fromfile(folder / f"{name}.rdr", kind).reshape(250, 250) for name, kind in kinds.items()]
    return bigsar.open(folder / "winnipeg.h5"), folder / "winnipeg_dem.tif", *known


def metres_off(lines, pixels, incidence):
    """On the ground, from each pixel's own indices."""
    own = np.indices(lines.shape)
    return np.hypot((lines - own[0]) * 6.006, (pixels - own[1]) * 6.2457 / np.sin(np.radians(incidence)))


def test_at_isce3s_heights(winnipeg, report):
    image, _, latitude, longitude, height, incidence = winnipeg
    [scene] = scenes_of({"": image}).values()
    sight = sight_of(scene.view, latitude, longitude, height)
    off = metres_off(*scene.swaths[0].lattice.indices(sight.along, sight.range), incidence)
    report(metres=off.max(), degrees=(angle := np.abs(np.degrees(np.arccos(sight.cosine)) - incidence).max()))
    assert off.max() < 0.001 and angle < 0.001


def test_from_the_dem_as_isce3(winnipeg, report):
    """Images whose intensity is their line, or their pixel, show what each cell of the map took."""
    image, dem, latitude, longitude, _, incidence = winnipeg
    maps = [
        bigsar.geocode(image.assign(image=(("line", "pixel"), np.sqrt(ramp))), dem=dem, spacing=2).compute()
        for ramp in np.indices((250, 250), np.float32)
    ]
    lines, pixels = (at_places(mapped, "intensity", latitude, longitude) for mapped in maps)
    # The outermost pixels have no neighbour beyond them for the ramp to run on to.
    off = metres_off(lines, pixels, incidence)[1:-1, 1:-1]
    angle = np.abs(at_places(maps[0], "incidence_angle", latitude, longitude) - incidence)[1:-1, 1:-1]
    report(metres=off.max(), rms=np.sqrt(np.mean(off**2)), degrees=angle.max())
    assert off.max() < 0.5 and angle.max() < 0.01


def cells_off(image, dem, place, track, resolution, folder, **options):
    """How far a target lands from its place in an exported GeoTIFF, in cells of resolution along both axes.

    `resolution` is in seconds and in metres of range. The ground turns both of those into metres.
    """
    latitude, longitude, terrain = place
    mapped = bigsar.geocode(image, dem=dem, bounds=bounds_about(latitude, longitude, 90), **options)
    bigsar.export(mapped, folder / "map.tif", values="intensity", overwrite=True)
    places = np.transpose([(latitude, longitude), peak_in(folder / "map.tif")])
    seconds, ranges, _ = closest(track, earth_fixed(*places, terrain(*places)))
    return np.abs(np.diff([seconds, ranges])[:, 0] / resolution)


def slope_from(start):
    """From 0 to 4500 m, northwards over 15 km, with ridges across it."""

    def terrain(latitude, longitude):
        rise = np.clip((latitude - start) / 0.135, 0, 1)
        return 2250 * (1 - np.cos(np.pi * rise)) + 60 * np.sin(np.pi * rise) ** 2 * np.sin(330 * longitude)

    return terrain


@pytest.mark.slow
@pytest.mark.parametrize("side", ["left", "right"])
def test_stripmap_targets_from_0_to_4500_m(side, tmp_path, report):
    track = orbits.polar_pass(tmp_path, side)
    terrain = slope_from(track.place(2.8, 850e3, lambda *_: 0.0)[0])
    places = [(2.75, 60.4), (3.5, 80.7), (3.9, 100.2), (4.4, 71.5), (5.4, 90.9)]
    raw, targets, heights = simulated(track, C_BAND, (6000, 300), places, terrain)
    assert (min(heights), max(heights)) == (0, 4500)
    dem = track.write_dem(tmp_path / "dem.tif", terrain, [2, 6.5], [849e3, 852e3], step=1 / 3600)
    image, resolution = bigsar.focus(raw, dem=dem).compute(), (0.886 / 1300, 0.886 * C / 2 / 28e6)
    places = [(*track.place(*target, terrain)[:2], terrain) for target in targets]
    worst = {
        f"{values}_{spacing}": np.max(
            [
                cells_off(image, dem, at, track, resolution, tmp_path, values=values, spacing=spacing)
                for at in places
            ]
        )
        for values, spacing in (("intensity", 1), ("intensity", 2), ("complex", 1))
    }
    report(**worst)
    assert max(worst.values()) < 0.04

    # The phase of the range is gone, though the spectrum lies three PRFs from zero.
    mapped = [
        bigsar.geocode(image, dem=dem, values="complex", spacing=0.1, bounds=bounds_about(*at[:2], 1))
        for at in places
    ]
    phases = []
    for each, at in zip(mapped, places, strict=True):
        cell = np.unravel_index(
            np.hypot(*np.subtract(degrees_of(each), np.reshape(at[:2], (2, 1, 1)))).argmin(),
            each["image"].shape,
        )
        own = [axis[cell] for axis in degrees_of(each)]
        points = np.array([earth_fixed(*place, terrain(*place)) for place in (at[:2], own)])
        seconds, ranges, _ = closest(track, points)
        turns = 5000 * np.diff(seconds) + 2 * np.diff(ranges) * C_BAND["carrier_frequency"] / C
        phases.append(np.angle(each["image"].values[cell] * np.exp(-2j * np.pi * turns), deg=True))
    report(phase=np.abs(phases).max())
    assert np.abs(phases).max() < 3


@pytest.mark.slow
def test_tops_targets_from_0_to_4500_m(tmp_path, report):
    """From packets, in two sub-swaths that are joined. Some lie at the ends of bursts, or on their join."""
    swaths, track = (IW1.narrow(420, 110), IW2.narrow(420, 110)), orbits.polar_pass(tmp_path)
    take = Take(swaths, 2, moves=(0,))
    terrain = slope_from(take.target(0, swaths[0], 0.1, 100).place[0])
    seconds = [(0, -1.2), (0, 0.6), (0, 1.2), (0, 1.379), (1, -0.9), (1, 0.1), (1, 1.25)]
    targets = [
        take.target(cycle, swath, second, 30 + 23.3 * k, terrain)
        for swath in swaths
        for k, (cycle, second) in enumerate(seconds)
    ]
    heights = [terrain(*target.place) for target in targets]
    assert (min(heights), max(heights)) == (0, 4500)
    product = write_product(tmp_path / "product.SAFE", vv=take.packets(targets))
    dem = track.write_dem(tmp_path / "dem.tif", terrain, (-2, 7), (799e3, 852e3), step=1 / 2400)
    bigsar.write(bigsar.focus(product, dem=dem), image := tmp_path / "image.zarr")
    resolution, worst = (0.886 / 327, 0.886 * C / 2 / 56.5e6), {}
    for values, spacing in (("intensity", 1), ("complex", 1)):
        found = [
            cells_off(
                image,
                dem,
                (*target.place, terrain),
                track,
                resolution,
                tmp_path,
                values=values,
                spacing=spacing,
            )
            for target in targets
        ]
        worst[values] = np.max(found)
    report(**worst)
    assert max(worst.values()) < 0.1


@pytest.mark.parametrize(
    "crs", [None, "EPSG:4326", "EPSG:3857", "+proj=lcc +lat_1=30 +lat_2=45 +units=us-ft +datum=WGS84"]
)
@pytest.mark.parametrize(
    ("second", "side"), [(600, "left"), (2300, "right")], ids=["ascending", "descending"]
)
def test_each_cell_takes_its_own_part_of_the_image(second, side, crs, tmp_path):
    frame = Frame(flown(tmp_path, second, side), (120, 100))
    terrain = hills_about(*frame.middle()[:2], 15)
    dem, found = frame.write_dem(tmp_path / "dem.tif", terrain, 0.03), []
    for ramp in np.indices(frame.shape, np.float32):
        mapped = bigsar.geocode(frame.image(np.sqrt(ramp)), dem=dem, crs=crs, spacing=4).compute()
        found.append(mapped["intensity"].values)
    places = degrees_of(mapped)
    lines, pixels = frame.indices(*places, terrain(*places))
    inside = (np.abs(lines - 59.5) < 58.5) & (np.abs(pixels - 49.5) < 48.5)
    assert np.abs(np.subtract(found, (lines, pixels)))[:, inside].max() < 0.03
    assert np.isnan(found[0][(np.abs(lines - 59.5) > 60.3) | (np.abs(pixels - 49.5) > 50.3)]).all()
    wider = bigsar.geocode(
        frame.image(np.sqrt(ramp)), dem=dem, crs=crs, spacing=4, bounds=bounds_about(*frame.middle()[:2], 900)
    )
    assert wider["intensity"].count() == mapped["intensity"].count()
    assert np.diff(mapped["y"]).max() < 0 < np.diff(mapped["x"]).min()
