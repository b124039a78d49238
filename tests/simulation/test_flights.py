"""Simulated orbits, dithering and transmit gaps."""

import numpy as np
import pytest
from scipy.optimize import brentq

import bigsar
from bigsar import BigsarError
from tests import orbits
from tests.metrics import error_db
from tests.modes.stripmap.test_orbits import C_BAND, NEAR
from tests.products import fixed_state
from tests.radars import SMALL, C


@pytest.fixture
def flown(tmp_path):
    return orbits.polar_pass(tmp_path, "left")


def test_an_echo_has_the_light_time_of_the_orbit_in_closed_form(flown):
    place = flown.place(2.3, C / 2 * (NEAR + 1e-6), lambda *_: 2500.0)
    keys = C_BAND | flown.keys | {"lines": 400, "pixels": 200, "dither": 0.1}
    raw = bigsar.simulate(
        keys | {"point": dict(zip(("latitude", "longitude", "height"), place, strict=True))}
    )
    same = bigsar.simulate(
        keys | {"point": {"time": 2.3, "slant_range": C / 2 * (NEAR + 1e-6), "height": 2500}}
    )
    assert error_db(same["echo"], raw["echo"]) < -25  # The test's own orbit is good to about 0.1 mm.
    target, lag = orbits.earth_fixed(*place), raw["slant_range_time"].values

    def light_time(sent):
        def late(delay):
            return sum(np.linalg.norm(fixed_state(sent + at)[0] - target) for at in (0, delay)) - C * delay

        return brentq(late, 0, 1, xtol=1e-18)

    for line in (150, 237, 399):
        delay = light_time(600 + (raw["azimuth_time"].values[line] - orbits.START) / np.timedelta64(1, "s"))
        chirp = np.exp(
            1j * np.pi * C_BAND["chirp_rate"] * (lag - delay - 1.5e-6) ** 2 - 2j * np.pi * 5.405e9 * delay
        )
        assert error_db(raw["echo"][line], chirp * (lag >= delay) * (lag < delay + 3e-6)) < -60


def test_a_point_placed_by_its_pixel_lands_there(flown):
    point = {"line": 500, "pixel": 90}
    raw = bigsar.simulate(C_BAND | flown.keys | {"lines": 1000, "pixels": 256, "height": 800, "point": point})
    found = bigsar.quality.point_target(bigsar.focus(raw))
    assert (found["line"], found["pixel"]) == pytest.approx((500, 90), abs=0.005)


def test_gaps_are_where_later_pulses_are_sent():
    keys = SMALL | {"prf": 9e4, "pulse_duration": 0.5e-6, "velocity": 2e4, "lines": 60, "pixels": 2000}
    for dither in (0, 0.15):
        raw = bigsar.simulate(keys | {"dither": dither, "transmit_gaps": True})
        sent = (raw["azimuth_time"].values - orbits.START) / np.timedelta64(1, "s")
        assert np.ptp(np.diff(sent)) * 9e4 == pytest.approx(2 * dither, abs=1e-3)
        received = sent[:50, None] + raw["slant_range_time"].values
        since = received - sent[np.searchsorted(sent, received) - 1]
        lost, clear = (
            np.isnan(raw["echo"].values[:50]),
            (abs(since - 0.5e-6) > 1e-9) & ~np.isclose(received[..., None], sent, 0, 1e-9).any(axis=-1),
        )
        np.testing.assert_array_equal(lost[clear], since[clear] < 0.5e-6)
        assert (lost[1:] & lost[:-1]).any() == (not dither)


def test_a_surface_at_uneven_pulses_echoes_as_its_points_would():
    """The beam is wider than the PRF."""
    keys = SMALL | {"lines": 300, "pixels": 160, "antenna_length": 2.5}
    picture = {"image": np.array([[1j]]), "line": 150, "pixel": 80}

    def mismatch(**timing):
        surface, point = (
            bigsar.simulate(keys | timing | scatterer)["echo"]
            for scatterer in ({"reflectivity": picture}, {"point": {"line": 150, "pixel": 80, "phase": 90}})
        )
        return error_db(surface, point)

    assert mismatch(dither=0.15) < mismatch() + 0.2 < -12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"point": {"latitude": 1, "longitude": 2}}, "only under an orbit"),
        ({"dither": 15}, "between 0 and 0.5"),
        ({"dither": 0.1, "pulse_times": np.arange(8) / 200}, "only one"),
        ({"transmit_gaps": "yes"}, "true or false"),
        ({"dither": 0.1, "channel_offsets": [0, 1.3]}, "one channel only"),
    ],
)
def test_wrong_keys_are_named(keys, message):
    with pytest.raises(BigsarError, match=message):
        bigsar.simulate(SMALL | {"lines": 8, "pixels": 8} | keys)
