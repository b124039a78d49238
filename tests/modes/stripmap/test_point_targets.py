"""Focusing against exact time-domain echoes and closed-form theory."""

import numpy as np
import pytest

import bigsar
from tests.metrics import at, point_response
from tests.radars import C_BAND, L_BAND, SMALL, X_BAND, C

_SWATH = [6.60e-3, 6.67e-3]
DRIFTING = C_BAND | {
    "velocity": np.transpose([_SWATH, [7069.0, 7055.0]]).tolist(),
    "doppler_centroid": np.transpose([_SWATH, [-6900.0, -7300.0]]).tolist(),
}
# The radar, the shape of its echoes, and a tile whose corner is near the middle target.
GEOMETRIES = {
    "C": (C_BAND, (1500, 1400), (760, 700)),
    "L": (L_BAND, (5000, 1100), (2500, 550)),
    "X": (X_BAND, (1500, 1200), (780, 600)),
    "drifting": (DRIFTING, (1500, 1400), (800, 700)),
}


def target(radar, line, pixel, **more):
    """The point whose echo is centred on this raw sample."""
    slant = radar["first_sample_time"] + pixel / radar["range_sampling_rate"] - radar["pulse_duration"] / 2
    velocity = at(radar["velocity"], slant)
    sine = C / radar["carrier_frequency"] * at(radar["doppler_centroid"], slant) / (2 * velocity)
    time = line / radar["prf"] + slant * C / 2 * sine / velocity
    return {"time": time, "slant_range": slant * C / 2 * np.sqrt(1 - sine**2), **more}


def scene(radar, shape, points, **more):
    return bigsar.simulate(radar | {"lines": shape[0], "pixels": shape[1], "point": points} | more)


def theoretical_width(radar, doppler_bandwidth):
    chirp = abs(radar["chirp_rate"]) * radar["pulse_duration"]
    return 0.8859 * np.array([radar["prf"] / doppler_bandwidth, radar["range_sampling_rate"] / chirp])


def worst_response(image, radar, points, band):
    responses = [point_response(image, radar, **point) for point in points]
    return {
        "position": max(abs(r.offset).max() for r in responses),
        "width": max(abs(r.width / theoretical_width(radar, band) - 1).max() for r in responses),
        "pslr": max(r.pslr.max() for r in responses),
        "phase": max(abs(r.phase) for r in responses),
    }


def meets_the_limits(worst):
    return (
        worst["position"] <= 0.05
        and worst["width"] <= 0.02
        and worst["pslr"] <= -12.9
        and worst["phase"] <= 0.5
    )


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_targets_across_the_swath_and_on_tile_borders(name, algorithm, report):
    radar, (lines, pixels), tile = GEOMETRIES[name]
    edge = radar["pulse_duration"] * radar["range_sampling_rate"] / 2 + 30
    points = [
        target(radar, lines / 2 - 150.3, edge + 0.4, phase=20),
        target(radar, lines / 2 + 150.6, pixels - edge - 0.2, phase=-130),
    ]
    grid = bigsar.focus(scene(radar, (lines, pixels), []))
    start = (grid["azimuth_time"].values[0] - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    on_corner = {
        "time": start + (tile[0] - 0.37) / radar["prf"],
        "slant_range": (grid["slant_range_time"].values[tile[1]] - 0.55 / radar["range_sampling_rate"])
        * C
        / 2,
        "phase": 75,
    }
    points.append(on_corner)
    image = bigsar.focus(
        scene(radar, (lines, pixels), points).compute(), tile=tile, algorithm=algorithm
    ).compute()

    report(**(worst := worst_response(image, radar, points, 0.8 * radar["prf"])))
    assert meets_the_limits(worst)


def test_full_radarsat_swath_keeps_its_phase(report):
    radar = C_BAND | {"chirp_rate": -0.72135e12, "pulse_duration": 41.75e-6}
    points = [target(radar, 550.2, pixel) for pixel in (720.3, 4600.5, 8560.7)]
    image = bigsar.focus(scene(radar, (1100, 9288), points)).compute()
    worst = max(abs(point_response(image, radar, **point).phase) for point in points)
    report(phase=worst)
    assert worst <= 0.25


@pytest.mark.parametrize("tile", [(10**6, 10**6), (200, 150)])
@pytest.mark.parametrize("place", [(-15, 150), (415, 150), (200, -12), (200, 312)])
def test_target_just_outside_leaves_no_wrapped_ghost(place, tile):
    inside = abs(bigsar.focus(scene(SMALL, (400, 300), [target(SMALL, 200, 150)]))["image"].values).max()
    raw = scene(SMALL, (400, 300), [target(SMALL, *place)]).compute()
    assert abs(raw["echo"]).max() > 0.99
    image = abs(bigsar.focus(raw, tile=tile)["image"].values)
    far_side = {-15: image[-100:], 415: image[:100], -12: image[:, -100:], 312: image[:, :100]}
    assert far_side[place[0] if place[0] != 200 else place[1]].max() < 1e-4 * inside


def test_grid_covers_every_target_centred_inside_the_data():
    image = bigsar.focus(scene(X_BAND, (900, 800), []))
    seconds = (image["azimuth_time"].values - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    corners = [target(X_BAND, line, pixel) for line in (0, 899) for pixel in (0, 799)]
    for key, values, step in (
        ("time", seconds, 1 / X_BAND["prf"]),
        ("slant_range", image["slant_range_time"].values * C / 2, C / 2 / X_BAND["range_sampling_rate"]),
    ):
        low, high = min(c[key] for c in corners), max(c[key] for c in corners)
        assert low - 2 * step <= values[0] <= low
        assert high <= values[-1] <= high + 2 * step
    np.testing.assert_allclose(seconds * X_BAND["prf"], np.rint(seconds * X_BAND["prf"]), atol=1e-5)


def test_fully_focused_marks_the_targets_whose_whole_echo_was_recorded():
    radar = SMALL | {"doppler_bandwidth": 150.0}
    mask = bigsar.focus(scene(radar, (300, 200), []))["fully_focused"].values

    def energy(line, pixel):
        return float((abs(scene(radar, (300, 200), [{"line": line, "pixel": pixel}])["echo"]) ** 2).sum())

    lines, pixels = np.flatnonzero(mask[:, 100]), np.flatnonzero(mask[150])
    for line, pixel, step in [
        (lines[0], 100, (-4, 0)),
        (lines[-1], 100, (4, 0)),
        (150, pixels[0], (0, -4)),
        (150, pixels[-1], (0, 4)),
    ]:
        whole = energy(150, int(pixel) - 2 * step[1])
        assert energy(int(line), int(pixel)) == pytest.approx(whole, rel=0.02)
        assert energy(int(line) + step[0], int(pixel) + step[1]) < 0.98 * whole


# Harris (1978), table 1: the 3 dB width in bins, and the highest sidelobe.
@pytest.mark.parametrize(("window", "width", "sidelobe"), [("hann", 1.44, -31.5), ("hamming", 1.30, -42.7)])
def test_windows_have_their_textbook_responses(window, width, sidelobe):
    radar = C_BAND | {"doppler_bandwidth": 900.0}
    point = target(radar, 500.3, 300.6)
    image = bigsar.focus(scene(radar, (1000, 600), [point], beam_bandwidth=1100), window=window)
    response = point_response(image, radar, **point)
    np.testing.assert_allclose(response.width, theoretical_width(radar, 900) * width / 0.8859, rtol=0.02)
    assert response.pslr.max() < sidelobe + 3
    assert abs(response.phase) < 1


def test_doppler_bandwidth_sets_the_resolution():
    radar = C_BAND | {"doppler_bandwidth": 600.0}
    point = target(radar, 500.3, 300.6)
    for beam in (600, 1100):
        image = bigsar.focus(scene(radar, (1000, 600), [point], beam_bandwidth=beam))
        width = point_response(image, radar, **point).width
        np.testing.assert_allclose(width, theoretical_width(radar, 600), rtol=0.02)


@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_focusing_preserves_energy(algorithm):
    raw = scene(X_BAND, (1400, 700), [target(X_BAND, 700, 350)]).compute()
    image = bigsar.focus(raw, tile=(500, 300), algorithm=algorithm)["image"].values
    assert np.sum(abs(image) ** 2) == pytest.approx(np.sum(abs(raw["echo"].values) ** 2), rel=0.01)


@pytest.mark.parametrize("squint", [2, 5, 8, 12, 20, 35])
@pytest.mark.parametrize("carrier", [1.3e9, 9.6e9])
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_any_squint_is_either_focused_or_refused(squint, carrier, algorithm):
    centroid = 2 * 150 * np.sin(np.radians(squint)) * carrier / C
    radar = X_BAND | {
        "carrier_frequency": carrier,
        "doppler_centroid": centroid,
        "prf": 400 * (carrier / 9.6e9) ** 0.7,
    }
    points = [target(radar, 900, pixel) for pixel in (200.3, 700.6)]
    try:
        image = bigsar.focus(scene(radar, (1800, 900), points), algorithm=algorithm).compute()
    except bigsar.BigsarError as error:
        assert "validity" in str(error)
        assert squint > 2
        return
    for point in points:
        response = point_response(image, radar, **point)
        assert abs(response.offset).max() < 0.05
        assert abs(response.phase) < 2
        assert response.pslr.max() < -12.5
