import numpy as np
import pytest

import bigsar
from bigsar.arrays import Box
from bigsar.geometry.bands import Band
from bigsar.modes.settings import ImagingOptions
from bigsar.modes.table import mode_of
from bigsar.operators.tops import BurstOperator
from tests.orbits import mountains, polar_pass
from tests.radars import SMALL_TOPS, speckle

SATELLITE = {
    "carrier_frequency": 5.405e9,
    "prf": 1700.0,
    "range_sampling_rate": 28e6,
    "chirp_rate": 25e6 / 2e-6,
    "pulse_duration": 2e-6,
    "first_sample_time": 5.4e-3,
    "doppler_centroid": -30.0,
    "steering_rate": 1.6,
    "burst_lines": 700,
    "burst_cycle": 1.0,
    "image_sampling_rate": 33e6,
}


def operator_of(raw, beam=None, **options):
    swath = mode_of(raw, ImagingOptions(**options)).swath
    burst = swath.bursts[0]
    frame = burst.frame(Box(burst.valid_lines, burst.grid.image.pixels[20:80]), 0)
    return BurstOperator(swath.with_ground(burst, frame.image), frame, beam)


def adjoint_error(operator):
    """Over the inner product's typical size."""
    image = speckle(operator.frame.shape, 1)
    echoes = operator.echo_buffer(held := speckle(operator.frame.shape, 2))
    y, simulated = echoes.astype(np.complex128), operator.simulate(image.copy()).astype(np.complex128)
    operator.focus(echoes, held)
    return abs(np.vdot(y, simulated) - np.vdot(held.astype(np.complex128), image)) / np.linalg.norm(simulated)


def norm_squared(operator):
    image = speckle(operator.frame.shape)
    for _ in range(12):
        image /= np.linalg.norm(image)
        operator.focus(operator.simulate(image), image)
    return np.linalg.norm(image)


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        ({}, {"beam": Band(200, 200, 200)}),
        ({"image_sampling_rate": 120e6 * 13 / 9, "image_line_rate": 150.0}, {"looks": 3, "range_looks": 2}),
        ({"doppler_centroid": [[40e-6, 300], [41e-6, 330]], "velocity": [[40e-6, 200], [41e-6, 199]]}, {}),
    ],
)
def test_the_adjoint_is_exact_and_the_norm_is_within_its_bound(keys, options, report):
    operator = operator_of(bigsar.open(speckle((256, 150)), SMALL_TOPS | keys), **options)
    report(error=(error := adjoint_error(operator)), norm=(norm := norm_squared(operator)))
    assert error < 1e-5 and 0.95 < norm <= operator.bound


def test_on_an_orbit_over_mountains(tmp_path, report):
    flown = polar_pass(tmp_path)
    raw = bigsar.open(speckle((700, 120)), SATELLITE | {"look_side": "right"}, orbit=flown.file)
    dem = flown.write_dem(tmp_path / "dem.tif", mountains, (-2, 3), (808e3, 811e3))
    operator = operator_of(raw, dem=dem)
    report(error=(error := adjoint_error(operator)), norm=(norm := norm_squared(operator)))
    assert error < 1e-5 and 0.95 < norm <= operator.bound
