"""Spotlight images from CPHD, with targets whose echoes come from their places on the Earth."""

import json

import numpy as np
import pytest
from rasterio import Affine

import bigsar
from tests.io.read.test_cphd import pytestmark, write  # noqa: F401
from tests.mapped import bounds_about, degrees_of, peak_in
from tests.orbits import earth_fixed, write_heights
from tests.radars import C

CENTRE = (47.1, 11.3, 850.0)


def slope(latitude, longitude):
    return CENTRE[2] + 20_000 * (longitude - CENTRE[1]) - 25_000 * (latitude - CENTRE[0]) + 6


def axes():
    """East, north and up at the centre."""
    steps = np.array([[0, 1e-4, 0], [1e-4, 0, 0], [0, 0, 1]])
    found = earth_fixed(*(CENTRE + steps).T) - earth_fixed(*(CENTRE - steps).T)
    return found / np.linalg.norm(found, axis=1, keepdims=True)


def collection(folder, places, antenna, heading):
    """`antenna` is in metres east, north and up from the centre, and `heading` is half its path."""
    centre = earth_fixed(*CENTRE)
    targets = [earth_fixed(*place) - centre for place in places]
    return write(folder / "pass.cphd", geometry=(centre, antenna @ axes(), heading @ axes(), targets))


@pytest.mark.parametrize(
    ("antenna", "heading"),
    [([-4e5, 0, 5e5], [0, 4e3, 0]), ([3e5, 3e5, 5e5], [1e3, -4e3, 100]), ([2e3, -7e3, 5e3], [60, 0, 0])],
    ids=["broadside", "squinted", "airborne"],
)
def test_targets_on_a_slope(antenna, heading, tmp_path, report):
    places = [
        (*at, slope(*at)) for at in np.add(CENTRE[:2], [(6e-5, 1e-4), (-1.6e-4, -1e-4), (-1e-4, 1.5e-4)])
    ]
    image = bigsar.focus(collection(tmp_path, places, np.array(antenna), np.array(heading))).compute()
    steps = np.arange(-40, 40) * 1e-4
    transform = Affine(1e-4, 0, CENTRE[1] + steps[0] - 5e-5, 0, -1e-4, CENTRE[0] - steps[0] + 5e-5)
    dem = write_heights(tmp_path / "dem.tif", slope(CENTRE[0] - steps[:, None], CENTRE[1] + steps), transform)
    metres, phases = [], []
    for place in places:
        options = {"dem": dem, "spacing": 0.1, "bounds": bounds_about(*place[:2], 5)}
        bigsar.export(bigsar.geocode(image, **options), tmp_path / "map.tif", overwrite=True)
        metres.append(
            np.linalg.norm(earth_fixed(*peak_in(tmp_path / "map.tif"), place[2]) - earth_fixed(*place))
        )
        # The phase runs on at the carrier's rate from the target to the nearest cell.
        mapped = bigsar.geocode(image, values="complex", **options).compute()
        cells = earth_fixed(*degrees_of(mapped), slope(*degrees_of(mapped)))
        nearest = np.linalg.norm(cells - earth_fixed(*place), axis=-1).argmin()
        ranges = np.linalg.norm(
            [cells.reshape(-1, 3)[nearest], earth_fixed(*place)] - earth_fixed(*CENTRE) - antenna @ axes(),
            axis=1,
        )
        phases.append(
            np.angle(
                mapped["image"].values.flat[nearest] * np.exp(4j * np.pi * 9.59525e9 / C * np.diff(ranges)),
                deg=True,
            )
        )
    report(metres=max(metres), phase=np.abs(phases).max())
    assert max(metres) < 0.05 and np.abs(phases).max() < 3

    whole = bigsar.geocode(image, dem=dem, radiometry="gamma").compute()
    assert whole.attrs["crs"] == "EPSG:32632" and whole.attrs["spacing"] == 1
    assert not whole["layover_shadow"].any()
    normal = np.array([-20_000 / 75_900, 25_000 / 111_190, 1])
    sight = np.array(antenna) / np.linalg.norm(antenna)
    slant = np.cross(sight, heading) / np.linalg.norm(np.cross(sight, heading))
    assert np.nanmedian(whole["illuminated_area"]) == pytest.approx(
        abs(normal @ sight / (normal @ slant)), rel=0.02
    )
    assert np.nanmedian(whole["incidence_angle"]) == pytest.approx(np.degrees(np.arccos(sight[2])), abs=0.1)


def test_with_no_dem_the_ground_is_at_the_centres_height(tmp_path):
    place = (CENTRE[0] + 1e-4, CENTRE[1] - 2e-4, CENTRE[2])
    bigsar.write(
        bigsar.focus(collection(tmp_path, [place], np.array([-4e5, 0, 5e5]), np.array([0, 4e3, 0]))),
        tmp_path / "image",
    )
    bigsar.export(bigsar.geocode(tmp_path / "image", spacing=0.2), tmp_path / "map.tif", stac=True)
    assert np.linalg.norm(earth_fixed(*peak_in(tmp_path / "map.tif"), place[2]) - earth_fixed(*place)) < 0.05
    found = json.loads((tmp_path / "map.json").read_text())["properties"]
    assert (found["datetime"], found["sar:frequency_band"], found["sar:polarizations"]) == (
        "2024-03-01T10:00:00.000000Z",
        "X",
        ["VV"],
    )

    with pytest.raises(bigsar.BigsarError, match="no orbit and no scene_centre"):
        bigsar.geocode(bigsar.open(tmp_path / "image").drop_attrs())
