import numpy as np
import pytest
from scipy.optimize import brentq

from bigsar.geometry.orbit import Orbit, checked_orbit
from tests.products import EARTH, fixed_state
from tests.radars import C

EPOCH = np.datetime64("2020-01-01", "ns")


def times(seconds):
    return EPOCH + np.rint(np.multiply(seconds, 1e9)).astype("timedelta64[ns]")


@pytest.mark.parametrize("knots", [np.arange(500, 1200, 60.0), np.arange(790, 810.0), np.array([800.0])])
@pytest.mark.parametrize(("longitude", "side"), [(4.0, "right"), (-10.0, "left")])
def test_a_ground_point_and_its_range_history(knots, longitude, side):
    """The point's closest approach and its hyperbola are found by brute force."""
    latitude, flattening = np.radians(48.5), 1 / 298.257223563
    squared = flattening * (2 - flattening)
    normal = EARTH / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    across = np.cos(latitude) * np.exp(1j * np.radians(longitude))
    point = normal * np.array([across.real, across.imag, (1 - squared) * np.sin(latitude)])
    closest = brentq(lambda t: np.dot(fixed_state(t)[0] - point, fixed_state(t)[1]), 700, 900, xtol=1e-12)
    ranges = [np.linalg.norm(fixed_state(closest + step)[0] - point) for step in (-0.5, 0, 0.5)]
    velocity = np.sqrt((ranges[0] ** 2 - 2 * ranges[1] ** 2 + ranges[2] ** 2) / 2) / 0.5

    knots = knots - 800 + round(closest)
    orbit = Orbit(times(knots), np.array([np.concatenate(fixed_state(t)) for t in knots]), side)
    found = orbit.geolocate(times([closest]), [2 * ranges[1] / C, 1e-3])
    np.testing.assert_allclose(np.array(found)[:, 0, 0], [48.5, longitude], atol=2e-7)
    assert np.isnan(found[0][0, 1])
    assert orbit.effective_velocity(times(closest), [2 * ranges[1] / C])[0] == pytest.approx(
        velocity, rel=1e-5
    )


def test_a_damaged_state_vector_is_dropped():
    states = np.array([np.concatenate(fixed_state(t)) for t in range(0, 600, 60)])
    states[4, 1] += 5000
    states[7] = np.nan
    kept = checked_orbit(times(np.arange(0, 600, 60)), states, "right").times
    np.testing.assert_array_equal(kept, times([0, 60, 120, 180, 300, 360, 480, 540]))
