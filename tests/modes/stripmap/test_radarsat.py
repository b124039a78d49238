"""Real RADARSAT-1 echoes of Vancouver."""

import numpy as np
import pytest

import bigsar
from tests import gaps, vancouver
from tests.metrics import enl, error_db
from tests.vancouver import WHOLE, focused_error


def test_tiled_focusing_matches_one_piece(real_data, report):
    raw = real_data("strip")
    error = error_db(bigsar.focus(raw, tile=(1100, 700))["image"], bigsar.focus(raw, tile=WHOLE)["image"])
    report(error=error)
    assert error < -60


def test_ceos_offset(real_data, report):
    raw = real_data("strip")
    first = bigsar.focus(raw).compute()
    second = bigsar.focus(raw.isel(line=slice(100, None), pixel=slice(100, None))).compute()
    line = abs(first["azimuth_time"] - second["azimuth_time"][0]).values.argmin()
    pixel = abs(first["slant_range_time"] - second["slant_range_time"][0]).values.argmin()
    lines, pixels = np.nonzero(second["fully_focused"].values)
    phase = np.angle(
        second["image"].values[lines, pixels] * first["image"].values[lines + line, pixels + pixel].conj(),
        deg=True,
    )
    report(mean=phase.mean(), spread=phase.std())
    assert abs(phase.mean()) <= 0.1
    assert phase.std() <= 5.5


@pytest.mark.slow
def test_tiled_reconstruction_matches_one_piece_without_a_seam(real_data, report):
    gappy = bigsar.subsample(real_data("strip"), azimuth=0.8, seed=0)
    whole = bigsar.reconstruct(gappy, tile=WHOLE, threshold=33.0).compute()  # About the default
    tiled = bigsar.reconstruct(gappy, tile=(1800, 1000), threshold=float(whole["threshold"]))["image"].values
    whole = whole["image"].values
    borders = [np.s_[1790:1810], np.s_[3590:3610], np.s_[:, 990:1010]]
    sides = [
        np.s_[1780:1800],
        np.s_[1800:1820],
        np.s_[3580:3600],
        np.s_[3600:3620],
        np.s_[:, 980:1000],
        np.s_[:, 1000:1020],
    ]
    figures = {
        "error": error_db(tiled, whole),
        "error_at_borders": max(error_db(tiled[part], whole[part]) for part in borders),
        "step_db": max(
            abs(20 * np.log10(np.linalg.norm(tiled[s]) / np.linalg.norm(whole[s]))) for s in sides
        ),
    }
    report(**figures)
    assert figures["error"] < -25
    assert figures["error_at_borders"] < -25
    assert figures["step_db"] < 0.05


@pytest.mark.slow
def test_english_bay_with_80_percent_of_its_pulses(real_data, report):
    raw = real_data("english-bay")
    gappy = bigsar.subsample(raw, azimuth=0.8, seed=0)
    full, zero_filled = bigsar.focus(raw).compute(), bigsar.focus(gappy).compute()
    result = bigsar.reconstruct(gappy, tile=WHOLE).compute()
    before, after = focused_error(zero_filled, full), focused_error(result, full)
    rises = vancouver.ship_ratios(result["sparse"]) - vancouver.ship_ratios(zero_filled["image"])
    report(zero_filling=before, default=after, least_tbr_rise=min(rises), most_tbr_rise=max(rises))
    assert before - after >= 6
    assert min(rises) >= 20


@pytest.mark.slow
def test_the_adaptive_prior_beats_l1_on_english_bay(real_data, report):
    raw = real_data("english-bay")
    gappy, full = bigsar.subsample(raw, azimuth=0.8, seed=0), bigsar.focus(raw).compute()
    l1, adaptive = (
        focused_error(bigsar.reconstruct(gappy, **options).compute(), full)
        for options in (vancouver.PLAIN_L1, {"prior": "adaptive"})
    )
    report(l1=l1, adaptive=adaptive)
    assert l1 - adaptive >= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scene", "pattern", "least"),
    [
        ("english-bay", "half", 5.9),
        ("english-bay", "one of 100", 6.9),
        ("ferry", "runs of 8", 8.0),
        ("strip", "a fifth", 3.5),
        pytest.param("strip", "half", 2.15, marks=pytest.mark.exhaustive),
        pytest.param("strip", "every tenth", 4.0, marks=pytest.mark.exhaustive),
    ],
)
def test_defaults_beat_linear_prediction_and_plain_l1_on_land_and_water(
    real_data, scene, pattern, least, report
):
    raw = real_data(scene).compute()
    gappy, full = gaps.without_pulses(raw, pattern), bigsar.focus(raw).compute()
    results = {
        "default": bigsar.reconstruct(gappy),
        "l1": bigsar.reconstruct(gappy, **vancouver.PLAIN_L1),
        "linear": bigsar.focus(gaps.predicted_linearly(gappy)),
    }
    gains = vancouver.gains(results, bigsar.focus(gappy), full)
    report(**{f"{name}_{place}": gain for name in gains for place, gain in gains[name].items()})
    assert gains["default"]["all"] > least
    for place, gain in gains["default"].items():
        assert gain > max(gains["l1"][place] - 0.2, gains["linear"][place])


@pytest.mark.slow
def test_forest_with_few_pulses_is_not_harmed(real_data, report):
    raw = real_data("strip").isel(line=slice(-1100, None))
    gappy, full = bigsar.subsample(raw, azimuth=0.3), bigsar.focus(raw).compute()
    before, after = (
        focused_error(verb(gappy).compute(), full) for verb in (bigsar.focus, bigsar.reconstruct)
    )
    report(gain=before - after)
    assert before - after > -0.1


def test_raw_data_and_image_methods_agree_when_nothing_is_missing(real_data, report):
    difference = vancouver.equivalence(real_data("english-bay"))
    report(difference=difference)
    assert difference < -80


@pytest.mark.slow
def test_looks_smooth_open_water_without_a_seam(real_data, report):
    raw, (lines, pixels) = real_data("strip"), vancouver.WATER
    images = {
        count: abs(bigsar.focus(raw, looks=count, tile=(3132, 1060))["image"].values) for count in (1, 2, 4)
    }
    found = [enl(image[lines.start // n : lines.stop // n, pixels]) for n, image in images.items()]
    seam = error_db(images[4], bigsar.focus(raw, looks=4, tile=WHOLE)["image"])
    report(one=found[0], two=found[1], four=found[2], tiled=seam)
    assert found[1] > 1.7 * found[0]
    assert found[2] > 1.7 * found[1]
    assert seam < -60
