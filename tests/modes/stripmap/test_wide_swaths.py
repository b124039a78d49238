"""Swaths too wide for one reference range, against exact time-domain echoes."""

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from bigsar.modes.table import mode_of
from bigsar.operators.stripmap.migration import Approximation
from tests.metrics import error_db
from tests.modes.stripmap.test_point_targets import meets_the_limits, scene, target, worst_response
from tests.radars import C

# NISAR's 77 MHz mode. Its velocity falls across the swath, and not in a straight line.
NISAR = {
    "carrier_frequency": 1.2575e9,
    "prf": 1650.0,
    "range_sampling_rate": 96e6,
    "chirp_rate": 3.08e12,
    "pulse_duration": 25e-6,
    "first_sample_time": 2 * 885e3 / C,
    "velocity": [[5.88e-3 + 1.15e-3 * x, 7075 - 42 * x - 8 * x * x] for x in np.linspace(0, 1, 9).tolist()],
    "doppler_centroid": 1000.0,
}
# Like UAVSAR, with a short aperture.
AIRBORNE = {
    "carrier_frequency": 1.2575e9,
    "prf": 300.0,
    "range_sampling_rate": 100e6,
    "chirp_rate": -80e6 / 4e-6,
    "pulse_duration": 4e-6,
    "first_sample_time": 2 * 3e3 / C,
    "velocity": 221.0,
    "doppler_centroid": 60.0,
}


def on_a_border(raw, radar, line, pixel):
    """A target between the two pixels, near this one, at which range blocks meet."""
    kept = Approximation.of(mode_of(raw).imager.geometry).blocks.kept
    point = target(radar, line, pixel)
    border = round(
        (2 * point["slant_range"] / C - radar["first_sample_time"]) * radar["range_sampling_rate"] / kept
    )
    point["slant_range"] = (
        C / 2 * (radar["first_sample_time"] + (border * kept - 0.5) / radar["range_sampling_rate"])
    )
    return point


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["csa", pytest.param("rda", marks=pytest.mark.exhaustive)])
def test_the_77_mhz_swath(algorithm, report):
    """The filter is that of the whole swath, and only the tiles that hold a target are computed."""
    shape, band = (6400, 105_000), 1200.0
    empty = scene(NISAR, shape, [])
    points = [target(NISAR, 3200.3, pixel, phase=40) for pixel in (1300.4, 52_500.7, 103_600.2)]
    points += [on_a_border(empty, NISAR, 3150.6, pixel) for pixel in (2000, 26_000, 102_800)]
    raw = scene(NISAR, shape, points, beam_bandwidth=band)
    image = bigsar.focus(raw, algorithm=algorithm, tile=(10**6, 3000))
    report(**(worst := worst_response(image, NISAR, points, band)))
    assert meets_the_limits(worst)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["csa", "rda"])
def test_an_airborne_swath_in_any_tiles(algorithm, report):
    shape, band = (3000, 5000), 200.0
    points = [target(AIRBORNE, 1500.3, pixel) for pixel in (260.4, 2500.7, 4700.2)]
    points.append(on_a_border(scene(AIRBORNE, shape, []), AIRBORNE, 1400.6, 4400))
    raw = scene(AIRBORNE, shape, points, beam_bandwidth=band).compute()
    whole, tiled = (
        bigsar.focus(raw, algorithm=algorithm, tile=tile).compute()
        for tile in ((10**6, 10**6), (10**6, 1100))
    )
    seams = error_db(tiled["image"], whole["image"])
    report(seams=seams, **(worst := worst_response(tiled, AIRBORNE, points, band)))
    assert meets_the_limits(worst) and seams < -60


def test_chirp_scaling_that_is_refused_names_range_doppler():
    """The textbook's airborne radar, squinted by 21.9°."""
    radar = AIRBORNE | {
        "carrier_frequency": 5.3e9,
        "prf": 200.0,
        "range_sampling_rate": 60e6,
        "chirp_rate": 20e12,
        "pulse_duration": 2.5e-6,
        "first_sample_time": 129.3e-6,
        "velocity": 150.0,
        "doppler_centroid": 1978.0,
    }
    raw = bigsar.open(np.ones((64, 640), np.complex64), radar)
    with pytest.raises(BigsarError, match="--algorithm rda"):
        bigsar.focus(raw)
    assert bigsar.focus(raw, algorithm="rda").attrs["algorithm"] == "rda"
    with pytest.raises(BigsarError, match="validity") as refusal:
        bigsar.focus(bigsar.open(raw, {"carrier_frequency": 2.6e9}))
    assert "rda" not in str(refusal.value)
