import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from bigsar.geometry.orbit import Orbit, checked_orbit
from tests import orbits
from tests.orbits import circular, earth_fixed, times
from tests.products import fixed_state
from tests.radars import C


@pytest.mark.parametrize("knots", [np.arange(500, 1200, 60.0), np.arange(790, 810.0), np.array([800.0, 801])])
@pytest.mark.parametrize(("longitude", "side", "height"), [(4.0, "right", 0), (-10.0, "left", 4000)])
def test_a_ground_point_and_its_range_history(knots, longitude, side, height):
    """The point's closest approach and its hyperbola are found by brute force."""
    point = earth_fixed(48.5, longitude, height)
    closest = brentq(lambda t: np.dot(fixed_state(t)[0] - point, fixed_state(t)[1]), 700, 900, xtol=1e-12)
    ranges = [np.linalg.norm(fixed_state(closest + step)[0] - point) for step in (-0.5, 0, 0.5)]
    velocity = np.sqrt((ranges[0] ** 2 - 2 * ranges[1] ** 2 + ranges[2] ** 2) / 2) / 0.5

    orbit = Orbit(*circular(knots - 800 + round(closest)), side)
    found = orbit.geolocate(times(closest), [2 * ranges[1] / C, 1e-3], height)
    np.testing.assert_allclose(np.array(found)[:, 0], [48.5, longitude], atol=2e-7)
    assert np.isnan(found[0][1])
    found = orbit.effective_velocity(times(closest), 2 * ranges[1] / C, height)
    assert found == pytest.approx(velocity, rel=1e-6)


def test_an_aircraft_is_not_taken_to_fall():
    start, velocity = (
        earth_fixed(10, 20, 12_000),
        earth_fixed(10.002, 20, 12_000) - earth_fixed(10, 20, 12_000),
    )
    for seconds in (np.array([0.0]), np.arange(0, 40.0, 5)):
        states = np.hstack([start + seconds[:, None] * velocity, np.tile(velocity, (seconds.size, 1))])
        found = Orbit(times(seconds), states, "left").effective_velocity(times(3), 2 * 15e3 / C)
        assert found == pytest.approx(np.linalg.norm(velocity), rel=1e-7)


def test_the_geolocation_grids_of_esa(real_data, report):
    """Each miss is resolved along the line of sight, and along the track."""
    in_range, in_time, highest = [], [], 0
    for root in orbits.annotations():

        def column(path, name, kind=float, root=root):
            return np.array([item.findtext(name) for item in root.iter(path)]).astype(kind)

        parts = [f"{vector}/{axis}" for vector in ("position", "velocity") for axis in "xyz"]
        states = np.transpose([column("orbit", name) for name in parts])
        orbit = Orbit(column("orbit", "time", "M8[ns]"), states, "right")
        when = column("geolocationGridPoint", "azimuthTime", "M8[ns]")
        range_time, height, *place = (
            column("geolocationGridPoint", name)
            for name in ("slantRangeTime", "height", "latitude", "longitude")
        )
        theirs, ours, later = (
            earth_fixed(*found, height)
            for found in (
                place,
                *(orbit.geolocate(times(step, when), range_time, height) for step in (0, 0.01)),
            )
        )
        path = orbit.trajectory(when[0], seconds := (when - when[0]) / np.timedelta64(1, "s"))
        sight, along = (ours - path.motion(seconds)) / (range_time * C / 2)[:, None], path.motion(seconds, 1)
        in_range.append(np.vecdot(theirs - ours, sight))
        in_time.append(0.01 * np.vecdot(theirs - ours, along) / np.vecdot(later - ours, along))
        highest = max(highest, height.max())
    report(range_m=np.abs(in_range).max(), time_us=1e6 * np.abs(in_time).max(), highest=highest)
    assert np.abs(in_range).max() < 0.02 and np.abs(in_time).max() < 5e-6 and highest > 2000


@pytest.mark.slow
def test_any_few_downlinked_state_vectors_give_the_effective_velocity(real_data, report):
    """The truth differentiates a cubic through all 26 velocities, which know of no gravity model."""
    when, states = orbits.downlinked()
    seconds, range_time = np.arange(26.0), 2 * 850e3 / C
    fit = np.polynomial.polynomial.polyfit(seconds, states[:, 3:], 3)
    acceleration = np.polynomial.polynomial.polyval(seconds, np.polynomial.polynomial.polyder(fit)).T
    ground = earth_fixed(*Orbit(when, states, "right").geolocate(when, range_time), 0)
    truth = np.sqrt(np.vecdot(states[:, 3:], states[:, 3:]) + np.vecdot(states[:, :3] - ground, acceleration))

    random = np.random.default_rng(0)
    sets = [np.sort(random.choice(26, size, replace=False)) for size in range(3, 27) for _ in range(8)]
    sets += [np.arange(start, 26, step) for step in range(1, 9) for start in range(step)]
    errors = []
    for chosen in [*map(list, itertools.combinations(range(26), 2)), *sets]:
        middle = (chosen[0] + chosen[-1]) // 2
        found = Orbit(when[chosen], states[chosen], "right").effective_velocity(when[middle], range_time)
        errors.append(abs(found - truth[middle]))
    report(worst=max(errors), sets=len(errors))
    assert max(errors) < 0.5


def test_a_hole_in_an_orbit_is_not_covered():
    orbit = Orbit(*circular(np.r_[0:100:10.0, 400:500:10.0]), "right")
    assert orbit.covers(times([-9, 55, 499])) and not orbit.covers(times([55, 250, 455]))


def test_a_damaged_state_vector_is_dropped():
    states = np.array([np.concatenate(fixed_state(t)) for t in range(0, 600, 60)])
    states[4, 1] += 5000
    states[7] = np.nan
    kept = checked_orbit(times(np.arange(0, 600, 60)), states, "right").times
    np.testing.assert_array_equal(kept, times([0, 60, 120, 180, 300, 360, 480, 540]))
