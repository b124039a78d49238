"""Focusing along real orbits and over terrain, against echoes from exact light times."""

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.modes.table import mode_of
from tests import orbits
from tests.metrics import error_db, point_response
from tests.orbits import Pass, mountains
from tests.radars import L_BAND, C, multichannel, speckle
from tests.vancouver import WHOLE

NEAR, BEAM = 5.67e-3, 1300.0
RADAR = {key: value for key, value in L_BAND.items() if key != "velocity"} | {"first_sample_time": NEAR}
# An aperture of a third of a second, for tests that need not be long.
C_BAND = RADAR | {
    "carrier_frequency": 5.405e9,
    "doppler_centroid": 5000.0,
    "chirp_rate": -28e6 / 3e-6,
    "pulse_duration": 3e-6,
}


@pytest.fixture
def flown(tmp_path):
    return orbits.polar_pass(tmp_path, "left")


def simulated(track, radar, shape, targets, terrain, **keys):
    """`targets` are closest at these seconds and pixels."""
    targets = [(second, C / 2 * (NEAR + pixel / 32e6)) for second, pixel in targets]
    points = [
        dict(zip(("latitude", "longitude", "height"), track.place(*target, terrain), strict=True))
        for target in targets
    ]
    scene = {"lines": shape[0], "pixels": shape[1], "beam_bandwidth": BEAM, "point": points}
    return (
        bigsar.simulate(radar | track.keys | scene | keys).compute(),
        targets,
        [p["height"] for p in points],
    )


def worst_errors(image, radar, targets):
    """The pulse that meets a target at its closest approach was sent R/c before."""
    found = [point_response(image, radar | {"velocity": 7200}, t - r / C, r) for t, r in targets]
    return {
        "along": max(abs(r.offset[0]) for r in found) * 7200 / radar["prf"],
        "across": max(abs(r.offset[1]) for r in found) * C / 2 / radar["range_sampling_rate"],
        "phase": max(abs(r.phase) for r in found),
        "pslr": max(r.pslr.max() for r in found),
    }


def within_limits(worst):
    return worst["along"] <= 0.1 and worst["across"] <= 0.05 and worst["phase"] <= 3 and worst["pslr"] <= -13


@pytest.mark.slow
@pytest.mark.parametrize(
    ("carrier", "centroid"),
    [
        (1.27e9, 900.0),
        *(
            pytest.param(*case, marks=pytest.mark.exhaustive)
            for case in [(1.27e9, 0.0), (5.405e9, 0.0), (5.405e9, 900.0)]
        ),
    ],
)
def test_a_minute_of_the_alos_orbit_over_mountains(carrier, centroid, real_data, tmp_path, report):
    track = Pass(tmp_path, orbits.alos(), 720)
    radar = RADAR | {"carrier_frequency": carrier, "doppler_centroid": centroid}
    places = zip(np.linspace(3.6, 58, 17), 60 + 137.3 * np.arange(17) % 200, strict=True)
    raw, targets, heights = simulated(track, radar, (96_000, 640), places, mountains)
    assert (min(heights), max(heights)) == (0, 4500)
    dem = track.write_dem(tmp_path / "dem.tif", mountains, [-1, 63], [849e3, 853e3])
    tiled, whole = (bigsar.focus(raw, dem=dem, tile=tile).compute() for tile in ((12_000, 350), WHOLE))
    seams = error_db(tiled["image"], whole["image"])
    report(seams=seams, **(worst := worst_errors(tiled, radar, targets)))
    assert within_limits(worst) and seams < -60


@pytest.mark.slow
def test_ten_minutes_of_an_orbit_are_followed(tmp_path, report):
    """Only the tiles that hold a target are computed."""
    track = Pass(tmp_path, orbits.circular(np.arange(0, 1500, 30.0)), 500, middle=300)
    radar = RADAR | {"doppler_centroid": 900.0, "height": 700.0}
    targets = [(second, C / 2 * (NEAR + 150.3 / 32e6)) for second in (4.1, 222.2, 597.0)]
    points = [{"time": second, "slant_range": distance} for second, distance in targets]
    raw = bigsar.simulate(
        radar | track.keys | {"lines": 960_000, "pixels": 640, "beam_bandwidth": BEAM, "point": points}
    )
    report(**(worst := worst_errors(bigsar.focus(raw, tile=(4000, 10**6)), radar, targets)))
    assert within_limits(worst) and len(mode_of(raw).imager.geometry.sections) > 4


@pytest.fixture
def hills(flown, tmp_path):
    """Targets from the foot to the top of a slope, with echoes of 4400 lines and 300 pixels, and the DEM."""
    start = flown.place(2.3, 850e3, lambda *_: 0.0)[0]

    def slope(latitude, longitude):
        return np.clip(34_000 * (latitude - start), -100, 4400) + 0 * longitude

    places = [(2.75, 60.4), (3.5, 90.7), (4.4, 75.2)]
    raw, targets, heights = simulated(flown, C_BAND, (4400, 300), places, slope)
    assert np.ptp(heights) > 3000
    return raw, targets, flown.write_dem(tmp_path / "dem.tif", slope, [2, 5.5], [849e3, 852e3])


@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_terrain_under_a_squinted_beam(hills, algorithm, report):
    raw, targets, dem = hills
    tiled, whole = (
        bigsar.focus(raw, dem=dem, algorithm=algorithm, tile=tile).compute() for tile in ((1203, 161), WHOLE)
    )
    seams = error_db(tiled["image"], whole["image"])
    report(seams=seams, **(worst := worst_errors(tiled, C_BAND, targets)))
    assert within_limits(worst) and seams < -60
    assert worst_errors(bigsar.focus(raw).compute(), C_BAND, targets)["along"] > 5


@pytest.mark.slow
def test_clutter_shows_no_seams_and_keeps_its_power(hills, report):
    raw, _, dem = hills
    raw = raw.copy(data={"echo": speckle(raw["echo"].shape)})
    for options in ({}, {"looks": 3, "window": "hamming"}):
        tiled, whole = (
            bigsar.focus(raw, dem=dem, tile=tile, **options).compute() for tile in ((1203, 161), WHOLE)
        )
        seams, inside = error_db(tiled["image"], whole["image"]), whole["fully_focused"].values
        level = bigsar.focus(raw, **options)["image"].values
        gain = 10 * np.log10(
            np.mean(abs(whole["image"].values[inside]) ** 2) / np.mean(abs(level[inside]) ** 2)
        )
        report(seams=seams, gain=gain)
        assert seams < -60 and abs(gain) < 0.1


@pytest.mark.slow
def test_reconstruct_follows_the_terrain_too(hills, report):
    raw, targets, dem = hills
    full, gappy = bigsar.focus(raw, dem=dem).compute(), bigsar.subsample(raw, azimuth=0.6).compute()
    result = bigsar.reconstruct(gappy, dem=dem, threshold=0.5, tile=(2500, 10**6)).compute()
    error = error_db(result["image"], full["image"])
    report(error=error, **(worst := worst_errors(result, C_BAND, targets)))
    assert within_limits(worst) and error < -20
    peak = np.unravel_index(abs(full["image"].values).argmax(), full["image"].shape)
    assert abs(np.angle(result["sparse"].values[peak] / full["image"].values[peak], deg=True)) < 2


def test_channels_follow_the_terrain(flown, report):
    radar = multichannel(C_BAND | {"velocity": 7500.0}, 0.1, 2) | {"height": 3000.0}
    del radar["velocity"]
    raw, targets, _ = simulated(flown, radar, (1000, 300), [(2.9, 70.3)], lambda *_: 3000.0)
    report(**(worst := worst_errors(bigsar.focus(raw).compute(), C_BAND, targets)))
    assert worst["along"] <= 0.1 and worst["phase"] <= 3


def test_a_level_height_and_the_warning_without_one(flown, report):
    radar = RADAR | {"doppler_centroid": 900.0}
    raw, targets, _ = simulated(flown, radar, (5000, 500), [(3.3, 80.3)], lambda *_: 3000.0)
    with pytest.warns(BigsarWarning, match=r"terrain 2000 m high would be blurred.*--dem"):
        blurred = worst_errors(bigsar.focus(raw).compute(), radar, targets)
    sharp = worst_errors(bigsar.focus(bigsar.open(raw, {"height": 3000})).compute(), radar, targets)
    report(**sharp, moved=blurred["along"])
    assert within_limits(sharp) and 5 < blurred["along"] < 6.5


def test_a_velocity_of_the_users_own_asks_for_a_straight_track(flown):
    raw = simulated(flown, C_BAND, (600, 200), [(2.5, 50.0)], lambda *_: 0.0)[0]
    plain = bigsar.focus(bigsar.open(raw["echo"].values, C_BAND | {"velocity": 7140.0}))["image"].values
    for given in (bigsar.open(raw, {"velocity": 7140.0}), raw.assign_attrs(velocity=7140.0)):
        np.testing.assert_array_equal(bigsar.focus(given)["image"], plain)
    nudged = (np.array(raw.attrs["velocity"]) + np.array([0, 0.5])).tolist()
    assert not mode_of(raw.assign_attrs(velocity=nudged)).imager.geometry.sections
    # A store of the first release has no record of where its velocity came from.
    del raw.attrs["orbit_velocity"]
    assert mode_of(raw).imager.geometry.sections
    assert not mode_of(bigsar.open(raw, {"velocity": nudged})).imager.geometry.sections


def test_what_a_dem_needs_is_named(hills, tmp_path):
    raw, _, dem = hills
    with pytest.raises(BigsarError, match=r"has no orbit.*--orbit"):
        bigsar.focus(bigsar.open(speckle((64, 64)), L_BAND), dem=dem)
    with pytest.raises(BigsarError, match="give --dem too"):
        bigsar.focus(raw, geoid=dem)
    with pytest.raises(BigsarError, match="does not cover the scene's time"):
        bigsar.focus(bigsar.open(raw, {"start_time": "2000-01-02"}), dem=dem)
    with pytest.raises(BigsarError, match="do not reach the ground"):
        bigsar.focus(bigsar.open(raw, {"first_sample_time": 4e-3}), dem=dem)
    with pytest.raises(BigsarError, match="height, in metres"):
        bigsar.open(raw, {"height": 30_000})
