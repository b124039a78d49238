"""Real RADARSAT-1 echoes of Vancouver."""

import numpy as np
import pytest

import bigsar
from tests.measures import error_db

WHOLE = (10**6, 10**6)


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


def test_tiled_reconstruction_matches_one_piece_without_a_seam(real_data, report):
    gappy = bigsar.subsample(real_data("strip"), azimuth=0.8, seed=0)
    whole = bigsar.reconstruct(gappy, tile=WHOLE).compute()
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


def target_to_background(image, line, pixel):
    """Xu et al. (2019), eq. 25: the peak within a box over the mean amplitude of a frame around it."""
    box = abs(image[line - 60 : line + 61, pixel - 60 : pixel + 61])
    background = np.ones(box.shape, bool)
    background[40:81, 40:81] = False
    return 20 * np.log10(box[~background].max() / box[background].mean())


def test_english_bay_with_80_percent_of_its_pulses(real_data, report):
    raw = real_data("english-bay")
    gappy = bigsar.subsample(raw, azimuth=0.8, seed=0)
    full, result = bigsar.focus(raw).compute(), bigsar.reconstruct(gappy).compute()
    zero_filled, region = bigsar.focus(gappy)["image"].values, full["fully_focused"].values
    before, after = (
        error_db(x[region], full["image"].values[region]) for x in (zero_filled, result["image"].values)
    )
    # Model-labelled: three ships in the fully focused region.
    rises = [
        target_to_background(result["sparse"].values, *ship) - target_to_background(zero_filled, *ship)
        for ship in [(604, 1052), (768, 912), (900, 808)]
    ]
    report(zero_filling=before, reconstructed=after, least_tbr_rise=min(rises), most_tbr_rise=max(rises))
    assert before - after >= 4.5
    assert min(rises) >= 20


@pytest.mark.parametrize("share", [0.8, 0.3])
def test_forest_is_not_harmed(real_data, share, report):
    raw = real_data("strip").isel(line=slice(-1100, None))
    gappy = bigsar.subsample(raw, azimuth=share)
    full = bigsar.focus(raw).compute()
    region = full["fully_focused"].values
    before, after = (
        error_db(verb(gappy)["image"].values[region], full["image"].values[region])
        for verb in (bigsar.focus, bigsar.reconstruct)
    )
    report(gain=before - after)
    assert before - after > -0.1
