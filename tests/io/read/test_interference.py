"""`remove_interference`, against the image of the same echoes without any."""

import numpy as np
import pytest

import bigsar
from bigsar.dataset.stripmap import radar_attributes
from tests.interference import band, sweeps, tone
from tests.metrics import error_db
from tests.radars import C_BAND, SMALL, SMALL_TOPS, multichannel, speckle


def cleaned(raw, extra, **keys):
    dirty = raw.copy(data={"echo": (raw["echo"].values + extra).astype(np.complex64)})
    return bigsar.open(dirty, keys or None, remove_interference=True)


@pytest.fixture(scope="module")
def clutter():
    return bigsar.open(speckle((300, 4200)), C_BAND)


# For each kind: how to make it, and the share of the samples' worth that it fills.
KINDS = {
    "tone": (tone, 1 / 2100),
    "three tones": (lambda e: tone(e) + tone(e, 5, 0.3001, 4) + tone(e, 30, -0.0505, 5), 3 / 2100),
    "stable tone": (lambda e: np.broadcast_to(tone(e)[0], e.shape), 1 / 2100),
    "band": (band, 0.02),
    "wide band": (lambda e: band(e, width=0.1), 0.1),
    "tone in a fifth of the pulses": (
        lambda e: tone(e) * (abs(np.arange(300) - 90) < 30)[:, None],
        0.2 / 2100,
    ),
    "short pulses": (lambda e: sweeps(e, length=30, width=0.1), 30 / 4200 / 6),
    "sweeps": (sweeps, 320 / 4200 / 6),
    "sweeps at one range": (lambda e: sweeps(e, start=500), 320 / 4200 / 6),
    "sweeps in every pulse": (lambda e: sweeps(e, share=1, length=100), 100 / 4200),
    "long sweeps": (lambda e: sweeps(e, length=4000, width=0.7), 0.12 / 6),
}


@pytest.mark.parametrize("kind", KINDS)
def test_little_more_is_taken_out_than_it_fills(clutter, kind, report):
    make, share = KINDS[kind]
    echo = clutter["echo"].values
    raw = cleaned(clutter, extra := make(echo))
    error = 10 ** (error_db(np.nan_to_num(raw["echo"].values), echo) / 10)
    report(error=error / share, recorded=raw.attrs["interference_share"] / share)
    assert error < 2 * share + 0.001
    assert raw.attrs["interference_share"] == pytest.approx(error, rel=0.5, abs=0.001)
    assert raw.attrs["interference_power"] == pytest.approx(1 - 2 / np.mean(abs(echo + extra) ** 2), abs=0.03)


def test_gaps_stay_and_do_not_spread_a_tone(clutter):
    echo = clutter["echo"].values.copy()
    echo[::7], echo[:, 900:1100], echo[150:, :60] = np.nan, np.nan, np.nan
    found = cleaned(clutter.copy(data={"echo": echo}), tone(echo))["echo"].values
    np.testing.assert_array_equal(np.isnan(found), np.isnan(echo))
    assert error_db(found[~np.isnan(echo)], echo[~np.isnan(echo)]) < -22


def test_clean_echoes_and_bright_targets_are_left_alone(ships, clutter):
    stepped = clutter.copy(
        data={"echo": clutter["echo"].values * np.where(np.arange(300) < 101, 1, 4)[:, None]}
    )
    lone = bigsar.simulate(C_BAND | {"lines": 1200, "pixels": 700, "point": {"line": 610, "pixel": 40}})
    for raw in (ships, stepped, lone):
        np.testing.assert_array_equal(cleaned(raw, 0)["echo"], raw["echo"].astype(np.complex64))


@pytest.mark.parametrize(
    "radar", [SMALL, multichannel(SMALL) | {"lines": 170}, SMALL_TOPS], ids=["strip", "channels", "bursts"]
)
def test_reconstruct_fills_a_band_from_a_store_too(radar, tmp_path):
    random = np.random.default_rng(0)
    points = [{"line": random.uniform(60, 450), "pixel": random.uniform(40, 260)} for _ in range(15)]
    raw = bigsar.simulate({"lines": 512, "pixels": 300, "noise": 0.05, "point": points} | radar).compute()
    lines = raw["echo"].values.reshape(-1, 300)
    lazy, truth = cleaned(raw, band(lines, 15, 0.06).reshape(raw["echo"].shape)), bigsar.focus(raw)["image"]
    bigsar.write(lazy, tmp_path / "raw.zarr")
    solved = bigsar.reconstruct(tmp_path / "raw.zarr", tile=(200, 160)).compute()
    assert error_db(solved["image"], truth) < error_db(bigsar.focus(lazy)["image"], truth) - 6
    assert error_db(bigsar.reconstruct(lazy, tile=(200, 160))["image"], solved["image"]) < -60
    again = bigsar.open(tmp_path / "raw.zarr", remove_interference=True)
    np.testing.assert_array_equal(again["echo"], lazy["echo"])


def test_tiles_and_chunks_do_not_show(clutter):
    raw = cleaned(clutter, tone(echo := clutter["echo"].values) + sweeps(echo))
    chunked = bigsar.open(
        clutter.copy(data={"echo": (echo + tone(echo) + sweeps(echo)).astype("c8")}).chunk(100),
        remove_interference=True,
    )
    np.testing.assert_array_equal(chunked["echo"], raw["echo"])
    tiled, whole = (bigsar.focus(each, tile=(200, 1500))["image"] for each in (raw, raw.compute()))
    assert error_db(tiled, whole) < -100


@pytest.mark.slow
def test_english_bay(real_data, report):
    raw = real_data("english-bay").compute()
    echo, truth = raw["echo"].values, bigsar.focus(raw)["image"].values
    everything, steady = cleaned(raw, tone(echo) + band(echo) + sweeps(echo)), cleaned(raw, tone(echo))
    figures = {
        "focus": error_db(bigsar.focus(everything)["image"], truth),
        "reconstruct": error_db(bigsar.reconstruct(everything)["image"], truth),
        "tone": error_db(bigsar.focus(steady)["image"], truth),
    }
    keys = radar_attributes(raw) | {"doppler_centroid": "estimate"}
    centroids = [np.mean(bigsar.open(each, keys).doppler_centroid) for each in (raw, steady)]
    report(**figures, clean_centroid=centroids[0], centroid=centroids[1], share=everything.interference_share)
    assert figures["focus"] < -12 and figures["reconstruct"] < figures["focus"] - 2 and figures["tone"] < -25
    assert abs(centroids[1] - centroids[0]) < 30 and abs(centroids[1] - raw.doppler_centroid) < 30


@pytest.mark.parametrize("scene", ["english-bay", "ferry", "strip"])
def test_real_clean_echoes_hardly_change(real_data, scene, report):
    raw = real_data(scene).compute()
    change = error_db(np.nan_to_num(cleaned(raw, 0)["echo"].values), raw["echo"].values)
    report(change=change)
    assert change < -40
