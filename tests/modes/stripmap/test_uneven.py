"""Dithered pulses, changes of the PRF and absent lines."""

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.dataset.stripmap import radar_attributes
from bigsar.jobs.recipe import recipe_of
from bigsar.operators.stripmap import uneven
from tests import dithering, orbits, products
from tests.commands import run
from tests.metrics import error_db
from tests.modes.stripmap.test_doppler import SHORT, estimated, town
from tests.modes.stripmap.test_orbits import NEAR, RADAR, within_limits, worst_errors
from tests.modes.stripmap.test_point_targets import scene, target, worst_response
from tests.orbits import mountains
from tests.radars import C_BAND, SMALL, C, multichannel, ships, speckle, write_toml
from tests.vancouver import WHOLE, focused_error

# The lines of each scene: all of English Bay, and the strip's mountains.
REAL = {"english-bay": slice(None), "strip": slice(3500, None)}


def dithered(raw, band=0.8, noise=0):
    """Uneven echoes with gaps, the image of the even and complete ones, and six-pulse resampling's error."""
    keys = radar_attributes(raw)
    prf, centroid = keys["prf"], keys["doppler_centroid"] / keys["prf"]
    lines = dithering.sawtooth(raw.sizes["line"])
    lines = lines[lines < raw.sizes["line"] - 1]
    even, echo = dithering.limited(raw["echo"].values, centroid, band, lines)
    even, echo = (
        even[: int(lines[-1]) + 1],
        dithering.with_gaps(echo + noise * echo.std() / 2**0.5 * speckle(echo.shape)),
    )
    full = bigsar.focus(bigsar.open(even, keys)).compute()

    def resampled_error(correlation):
        resampled = dithering.six_pulse_resampling(echo, lines, len(even), centroid, correlation)
        return focused_error(bigsar.focus(bigsar.open(resampled, keys)), full)

    errors = {"six_pulses": resampled_error(dithering.measured_correlation(even, centroid))}
    if "antenna_length" in keys:
        scale = 2 * keys["velocity"] / prf / keys["antenna_length"]
        errors["antenna_model"] = resampled_error(lambda lag: dithering.antenna_correlation(scale * lag))
    return bigsar.open(echo, keys | {"pulse_times": lines / prf}), full, errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("english-bay", {"threshold": 3.0, "iterations": 12}),
        *(pytest.param(name, {}, marks=pytest.mark.exhaustive) for name in REAL),
    ],
)
def test_real_echoes_beside_six_pulse_resampling(name, options, real_data, monkeypatch, report):
    """The reference is given the true correlation, which bigsar has to find."""
    raw, full, errors = dithered(real_data(name).isel(line=REAL[name]))
    errors["focus"] = focused_error(bigsar.focus(raw), full)
    errors["reconstruct"] = focused_error(bigsar.reconstruct(raw, **options).compute(), full)
    monkeypatch.setattr(uneven, "_PULSES", 6)
    errors["focus_with_six"] = focused_error(bigsar.focus(raw), full)
    report(**errors)
    assert abs(errors["focus_with_six"] - errors["six_pulses"]) < 0.3
    assert errors["focus"] < errors["six_pulses"] and errors["reconstruct"] < errors["focus"] - 3


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "band", "noise"),
    [("english-bay", 0.97, 0), ("strip", 0.97, 0), ("ferry", 0.8, 0), ("strip", 0.8, 0.15)],
)
def test_real_echoes_with_a_full_band_or_with_noise(name, band, noise, real_data, report):
    raw, full, errors = dithered(real_data(name).isel(line=REAL.get(name, slice(None))), band, noise)
    errors["focus"] = focused_error(bigsar.focus(raw), full)
    errors["reconstruct"] = focused_error(bigsar.reconstruct(raw).compute(), full)
    report(**errors)
    # With noise, both verbs end at the noise's own level, and `reconstruct` is 0.16 dB behind.
    assert errors["reconstruct"] - (0.2 if noise else 0) < errors["focus"] < errors["six_pulses"]


def test_a_sparse_scene_that_fills_the_prf(report):
    """With no oversampling to draw on, it is the prior that gains."""
    points = [{"line": 70 + 21.3 * k, "pixel": 40 + 37.7 * k % 160, "phase": 50 * k} for k in range(12)]
    keys = SMALL | {"lines": 400, "pixels": 240, "point": points, "beam_bandwidth": 186, "noise": 0.02}
    full = bigsar.focus(bigsar.simulate(keys | {"noise": 0})).compute()
    raw = bigsar.simulate(keys | {"dither": 0.15}).compute()
    raw["echo"].data = dithering.with_gaps(raw["echo"].values)
    lines = slice(full.sizes["line"] - 2)
    linear, sparse, tiled = (
        error_db(result["image"][lines], full["image"][lines])
        for result in (bigsar.focus(raw), bigsar.reconstruct(raw), bigsar.reconstruct(raw, tile=(150, 130)))
    )
    report(linear=linear, sparse=sparse, tiled=tiled)
    assert max(sparse, tiled) < linear - 6


@pytest.mark.parametrize("rates", [(1256.98, 1220.0), (1200.0, 1500.0)])
def test_a_target_on_a_change_of_the_prf(rates, tmp_path, report):
    seconds = np.cumsum(np.r_[0, np.repeat(np.divide(1, rates), [600, 599])])
    np.savetxt(tmp_path / "times.txt", seconds)
    keys = {key: value for key, value in C_BAND.items() if key != "prf"}
    radar = keys | {"prf": 1199 / seconds[-1]}
    point = target(radar, seconds[600] * radar["prf"], 300.6, phase=70)
    echo = scene(keys, (1200, 600), [point], pulse_times=seconds, beam_bandwidth=950)["echo"].values
    raw = bigsar.open(echo, write_toml(tmp_path / "radar.toml", keys | {"pulse_times": "times.txt"}))
    image = bigsar.focus(raw, tile=(610, 600)).compute()
    assert image.attrs["prf"] == pytest.approx(radar["prf"])
    report(**(worst := worst_response(image, radar, [point], 950)))
    assert (
        worst["position"] <= 0.01
        and worst["width"] <= 0.02
        and worst["pslr"] <= -13
        and worst["phase"] <= 0.5
    )


def test_tiles_do_not_show_and_the_grid_is_that_of_the_prf(report):
    radar = SMALL | {"doppler_centroid": [[40e-6, 100.0], [42e-6, 160.0]], "prf": 220.0}
    seconds = 0.5 + dithering.sawtooth(700) / 200
    raw = bigsar.open(dithering.with_gaps(speckle((700, 300))), radar | {"pulse_times": seconds})
    whole, tiled = (bigsar.focus(raw, tile=tile).compute() for tile in (WHOLE, (130, 110)))
    report(seams=(seams := error_db(tiled["image"], whole["image"])))
    assert seams < -60
    lines = (whole["azimuth_time"] - raw["azimuth_time"][0]).values / np.timedelta64(1, "s") * 220
    np.testing.assert_allclose(lines, round(lines[0]) + np.arange(lines.size), atol=1e-5)


def test_absent_lines_are_predicted_or_solved_for(report):
    full = bigsar.focus(raw := ships()).compute()
    kept = np.flatnonzero((np.random.default_rng(0).random(400) < 0.85) | (np.arange(400) % 399 == 0))
    absent, marked = raw.isel(line=kept), raw.where(xr.DataArray(np.isin(np.arange(400), kept), dims="line"))
    zeros, predicted, solved = (
        error_db(result["image"], full["image"])
        for result in (bigsar.focus(marked), bigsar.focus(absent), bigsar.reconstruct(absent))
    )
    report(zeros=zeros, predicted=predicted, solved=solved)
    assert solved < predicted - 6 and predicted < zeros - 1
    assert bigsar.focus(absent)["azimuth_time"].equals(full["azimuth_time"])


def test_a_hole_longer_than_a_tile():
    raw = bigsar.open(speckle((1500, 100)), SMALL)
    absent = raw.isel(line=np.r_[0:200, 1300:1500])
    want = bigsar.focus(raw)["image"].values
    for verb in (bigsar.focus, bigsar.reconstruct):
        image = verb(absent, tile=(200, 200))["image"].values
        assert error_db(image[:60], want[:60]) < -40 and abs(image[600:900]).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"looks": 2},
        {"solver": "pursuit"},
        {"prior": "adaptive"},
        {"prior": "tv"},
        {"sparsity": 0.01},
        {"algorithm": "rda"},
    ],
)
def test_each_method_takes_uneven_pulses(options):
    points = [{"line": 100.3, "pixel": 50.6}, {"line": 150.8, "pixel": 70.1}]
    keys = SMALL | {"lines": 256, "pixels": 128, "point": points, "antenna_length": 5.0}
    imaging = {key: options[key] for key in options.keys() & {"looks", "algorithm"}}
    want = bigsar.focus(bigsar.simulate(keys), **imaging)["image"][:120]
    raw = bigsar.simulate(keys | {"dither": 0.15, "noise": 0.01}).compute()
    raw["echo"].data = dithering.with_gaps(raw["echo"].values, 0.15)
    linear = error_db(bigsar.focus(raw, **imaging)["image"][:120], want)
    assert error_db(bigsar.reconstruct(raw, **options)["image"][:120], want) < min(linear - 1, -15)


@pytest.mark.slow
def test_uneven_times_survive_a_store_and_coding(tmp_path):
    raw = bigsar.simulate(
        SMALL | {"lines": 256, "pixels": 128, "point": {"line": 128, "pixel": 64}, "dither": 0.15}
    )
    want = bigsar.focus(raw)["image"].values
    bigsar.write(raw, tmp_path / "raw")
    bigsar.write(bigsar.focus(tmp_path / "raw"), tmp_path / "image")
    np.testing.assert_allclose(bigsar.open(tmp_path / "image")["image"], want, atol=1e-4)
    for coding in ({}, {"sampling": "random"}):
        coded = bigsar.encode(tmp_path / "raw", bits_per_sample=8, **coding)
        assert error_db(bigsar.reconstruct(coded, tile=(140, 200))["image"], want) < -17


def test_a_dataset_made_by_hand_keeps_its_times():
    seconds = dithering.sawtooth(64) / 200
    made = xr.Dataset(
        {"echo": (("line", "pixel"), speckle((64, 64)))}, {"azimuth_time": ("line", orbits.times(seconds))}
    )
    for keys in (SMALL, {key: value for key, value in SMALL.items() if key != "prf"}):
        assert bigsar.open(made, keys)["azimuth_time"].equals(made["azimuth_time"])
    moved = bigsar.open(bigsar.open(made, SMALL), {"start_time": "2021-01-01"})["azimuth_time"]
    np.testing.assert_array_equal(moved, orbits.times(seconds, np.datetime64("2021-01-01", "ns")))


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (np.r_[0:20, 19:39], "repeats at line 20"),
        (np.r_[0:20, 21, 20, 22:40], "runs backwards at line 21"),
        (np.r_[39:-1:-1], "runs backwards at line 1"),
    ],
)
def test_times_that_do_not_rise_are_named(order, message, tmp_path):
    raw = bigsar.open(speckle((40, 48)), SMALL)
    with pytest.raises(BigsarError, match=message):
        bigsar.focus(raw.isel(line=order))
    with pytest.raises(BigsarError, match=message):
        bigsar.open(speckle((40, 48)), SMALL | {"pulse_times": order / 200})
    products.nisar(tmp_path / "l0b", products.pulses_of(np.ones((40, 48))), dither=0.2)
    with h5py.File(tmp_path / "l0b", "r+") as file:
        times = file["science/LSAR/RRSD/swaths/frequencyA/txH/UTCtime"]
        times[:] = times[:][order]
    with pytest.raises(BigsarError, match=message):
        bigsar.open(tmp_path / "l0b")


def test_a_steady_product_with_one_wrong_stamp_says_so(tmp_path):
    products.nisar(tmp_path / "l0b", products.pulses_of(np.ones((40, 48))))
    with h5py.File(tmp_path / "l0b", "r+") as file:
        times = file["science/LSAR/RRSD/swaths/frequencyA/txH/UTCtime"]
        times[20] = times[19]
    with pytest.warns(BigsarWarning, match="repeats or runs backwards at line 20"):
        assert np.isnan(bigsar.open(tmp_path / "l0b")["echo"].values).all(axis=1).sum() == 1


def test_what_uneven_pulses_cannot_do_is_named():
    times = {"pulse_times": dithering.sawtooth(64) / 200}
    raw = bigsar.open(speckle((64, 64)), SMALL | times)
    with pytest.raises(BigsarError, match="leave out --ambiguities"):
        bigsar.reconstruct(raw, ambiguities=1)
    with pytest.raises(BigsarError, match="leave out --channels"):
        bigsar.subsample(raw, channels=2)
    with pytest.raises(BigsarError, match="one channel only"):
        bigsar.focus(bigsar.open(speckle((3, 64, 64)), multichannel(SMALL) | times))
    for seconds, message in (
        (np.arange(64) * 5.0, "check its unit"),
        (np.arange(63) / 200, "63 times for 64"),
        (np.r_[0:32, 1e6 : 1e6 + 32] / 200, "jumps by .* at line 32"),
    ):
        with pytest.raises(BigsarError, match=message):
            bigsar.focus(bigsar.open(speckle((64, 64)), SMALL | {"pulse_times": seconds}))


@pytest.mark.parametrize(
    ("centroid", "timing"),
    [
        (-7056.0, {"dither": 0.15}),
        (2900.0, {"dither": 0.03}),
        (-7056.0, {"pulse_times": np.cumsum(np.repeat([1 / 1280, 1 / 1230], 750))}),
    ],
)
def test_the_centroid_of_uneven_pulses(centroid, timing):
    assert estimated(town(SHORT | {"doppler_centroid": centroid}, **timing)) == pytest.approx(
        centroid, abs=25
    )


@pytest.mark.slow
def test_a_dithered_left_looking_l0b_needs_no_parameters(tmp_path, report):
    """The transmit gaps cross the swath, and the transmitter leaks into five samples beside each."""
    track = orbits.polar_pass(tmp_path, "left")
    radar = RADAR | {
        "prf": 1910.0,
        "doppler_centroid": 1000.0,
        "range_sampling_rate": 6e6,
        "chirp_rate": 2e11,
        "pulse_duration": 25e-6,
    }
    targets = [(3.2 + 0.13 * k, C / 2 * (NEAR + (150.3 + 220 * k) / 6e6)) for k in range(5)]
    points = [
        dict(zip(("latitude", "longitude", "height"), track.place(*at, mountains), strict=True))
        for at in targets
    ]
    keys = {
        "lines": 7000,
        "pixels": 1400,
        "beam_bandwidth": 1300,
        "dither": 0.15,
        "transmit_gaps": True,
        "noise": 0.1,
    }
    raw = bigsar.simulate(radar | track.keys | keys | {"point": points}).compute()
    lost = np.isnan(raw["echo"].values)
    assert lost.any(axis=0).mean() > 0.8 and not (lost[1:] & lost[:-1]).any()
    products.nisar_of(tmp_path / "l0b.h5", raw, leak=5)
    track.write_dem(tmp_path / "dem.tif", mountains, [1, 7], [848e3, 886e3])
    assert "ellipsoid" in run(tmp_path, "focus l0b.h5 image.zarr --dem dem.tif --workers 1").stderr
    image = bigsar.open(tmp_path / "image.zarr").compute()
    worst = worst_errors(image, radar | {"prf": image.attrs["prf"]}, targets)
    report(
        **worst,
        centroid=np.mean(np.atleast_2d(image.attrs["doppler_centroid"])[:, -1]),
        margin=image["gap_margin"].item(),
    )
    assert worst["along"] <= 0.1 and worst["across"] <= 0.2 and worst["phase"] <= 3 and worst["pslr"] <= -13
    assert image["gap_margin"] == 5 and image.attrs["look_side"] == "left"


@pytest.mark.slow
def test_an_l0b_whose_prf_changes_focuses_as_one(tmp_path, report):
    track = orbits.polar_pass(tmp_path, "left")
    radar = {key: value for key, value in RADAR.items() if key != "prf"} | {"doppler_centroid": 0.0}
    seconds = np.cumsum(np.r_[0, np.repeat([1 / 1650, 1 / 1910], [2500, 2699])])
    on_the_change = seconds[2500], C / 2 * (NEAR + 80.3 / 32e6)
    point = {"time": on_the_change[0], "slant_range": on_the_change[1]}
    keys = {"lines": 5200, "pixels": 500, "pulse_times": seconds, "beam_bandwidth": 1300, "point": point}
    products.nisar_of(tmp_path / "l0b.h5", bigsar.simulate(radar | track.keys | keys).compute())
    image = bigsar.focus(bigsar.open(tmp_path / "l0b.h5", {"height": 0})).compute()
    report(**(worst := worst_errors(image, radar | {"prf": image.attrs["prf"]}, [on_the_change])))
    assert within_limits(worst)


@pytest.mark.slow
@given(
    st.integers(3, 300), st.integers(1, 120), st.integers(40, 300), st.integers(20, 200), st.integers(0, 9)
)
@settings(max_examples=15)
def test_any_shape_and_any_tiles(lines, pixels, tile_lines, tile_pixels, seed):
    intervals = np.random.default_rng(seed).choice([0.6, 1.0, 1.3, 9.0], lines, p=[0.3, 0.4, 0.28, 0.02])
    raw = bigsar.open(speckle((lines, pixels)), SMALL | {"pulse_times": np.cumsum(intervals) / 200})
    whole, tiled = (
        bigsar.focus(raw, tile=tile)["image"].values for tile in (WHOLE, (tile_lines, tile_pixels))
    )
    solved = bigsar.reconstruct(raw, threshold=1e6, iterations=1, tile=(tile_lines, tile_pixels))
    assert error_db(tiled, whole) < -55 and error_db(solved["image"], whole) < -40


def test_other_pulse_times_or_another_dem_make_another_job(tmp_path):
    track = orbits.polar_pass(tmp_path)
    keys = RADAR | {"look_side": "right"}

    def identity(cycle, height):
        dem = track.write_dem(
            tmp_path / "dem.tif", lambda north, east: height + 0 * (north + east), [0.6], [850e3]
        )
        times = {"pulse_times": np.r_[dithering.sawtooth(60, cycle=cycle), 64] / 1600}
        return recipe_of(
            bigsar.focus(bigsar.open(speckle((61, 64)), keys | times, orbit=track.file), dem=dem)
        ).settings

    assert identity(7, 0) == identity(7, 0) and identity(7, 0) not in (identity(9, 0), identity(7, 100))
