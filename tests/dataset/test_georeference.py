import numpy as np
import pytest
import xarray as xr

from bigsar.dataset.georeference import with_orbit
from bigsar.dataset.stripmap import time_coordinates
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.times import time_after
from tests.products import fixed_state
from tests.radars import SMALL

EPOCH, RANGE_TIME = np.datetime64("2020-01-01", "ns"), 5.6e-3


def test_only_an_image_focused_here_is_moved_by_half_the_round_trip():
    """Radar parameters, which --params adds to another processor's image, must not move it."""
    orbit = Orbit(
        time_after(EPOCH, np.arange(20)),
        np.array([np.concatenate(fixed_state(t)) for t in range(20)]),
        "right",
    )
    grid = xr.Dataset(coords=time_coordinates(time_after(EPOCH, [10.0]), np.array([RANGE_TIME])))
    for attrs, seconds in [({}, 10), (SMALL, 10), (SMALL | {"algorithm": "csa"}, 10 + RANGE_TIME / 2)]:
        expected = orbit.geolocate(time_after(EPOCH, [seconds]), [RANGE_TIME])[0].item()
        found = with_orbit(grid.assign_attrs(attrs), orbit)["latitude"].item()
        assert found == pytest.approx(expected, abs=1e-9)  # Half the round trip is 2e-4°.
