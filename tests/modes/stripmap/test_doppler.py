import numpy as np
import pytest

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.modes.settings import SolverSettings
from bigsar.modes.stripmap import doppler
from bigsar.modes.table import mode_of
from bigsar.tiling.resources import Resources
from tests.metrics import at, error_db, point_response
from tests.radars import C_BAND, SMALL, X_BAND, C, speckle

ESTIMATE = {"doppler_centroid": "estimate"}
SHORT = C_BAND | {"chirp_rate": -30.116e6 / 3e-6, "pulse_duration": 3e-6, "antenna_length": 15.0}


def estimated(raw):
    return bigsar.open(raw, ESTIMATE).attrs["doppler_centroid"]


def town(radar, lines=1500, pixels=700, **keys):
    """Clutter whose brightness changes every few samples."""
    blocks = np.exp(np.random.default_rng(1).normal(size=(lines // 8, pixels // 4)))
    picture = {"image": 0.01 * np.kron(blocks, np.ones((24, 4))), "line": -lines}
    return bigsar.simulate(
        radar | {"lines": lines, "pixels": pixels, "reflectivity": picture, "noise": 1.0} | keys
    ).compute()


@pytest.mark.parametrize("name", ["english-bay", "ferry", "strip"])
@pytest.mark.parametrize("kept", [1.0, 0.8])
def test_real_echoes(name, kept, real_data, report):
    raw = real_data(name)
    error = (
        np.atleast_2d(estimated(bigsar.subsample(raw, azimuth=kept)))[:, -1] - raw.attrs["doppler_centroid"]
    )
    report(error=abs(error).max())
    assert abs(error).max() < 60


@pytest.mark.parametrize(
    ("radar", "centroid"), [(SHORT, -7056.0), (SHORT, 2900.0), (SHORT, 620.0), (X_BAND, 450.0)]
)
def test_the_ambiguity_number_and_the_fine_centroid(radar, centroid):
    raw = town(radar | {"doppler_centroid": centroid})
    assert estimated(bigsar.subsample(raw, azimuth=0.7)) == pytest.approx(centroid, abs=0.02 * radar["prf"])


@pytest.mark.slow
def test_a_drifting_swath_meets_the_point_target_limits_everywhere(report):
    near = SHORT["first_sample_time"]
    far = near + 9288 / SHORT["range_sampling_rate"]
    radar = C_BAND | {
        "doppler_centroid": [[near, -6800.0], [far, -7100.0]],
        "velocity": [[near, 7069.0], [far, 7055.0]],
    }
    points = [
        {"time": -3.25 - 2.2e-5 * pixel, "slant_range": C / 2 * (near + pixel / 32.317e6), "phase": 30}
        for pixel in np.linspace(200, 8700, 7)
    ]
    raw = bigsar.simulate(radar | {"lines": 1500, "pixels": 9288, "point": points}).compute()
    found = estimated(raw)
    times = [2 * point["slant_range"] / C for point in points]
    assert at(found, times) == pytest.approx(at(radar["doppler_centroid"], times), abs=10)
    worst = np.zeros(4)
    for centroid in (radar["doppler_centroid"], found):
        image = bigsar.focus(bigsar.open(raw, {"doppler_centroid": centroid}), tile=(900, 2300)).compute()
        for point in points:
            response = point_response(image, radar, point["time"], point["slant_range"], 30)
            widths = response.width / (0.886 / np.array([0.8, 30.116 / 32.317])) - 1
            figures = (
                abs(response.offset).max(),
                abs(widths).max(),
                response.pslr.max() + 20,
                abs(response.phase),
            )
            worst = np.maximum(worst, figures)
    report(offset=worst[0], width=worst[1], pslr=worst[2] - 20, phase=worst[3])
    assert (worst < [0.02, 0.02, 20 - 12.9, 1]).all()


def test_an_estimate_that_is_unsure_says_so():
    even = {"line": -1500, "lines": 4500, "pixels": 400}
    raw = bigsar.simulate(
        SHORT | {"lines": 1024, "pixels": 300, "patch": even | {"pixel": -100, "pixels": 500}}
    )
    with pytest.warns(BigsarWarning, match="ambiguity number is unsure"):
        assert estimated(raw) == pytest.approx(-7056 + 6 * 1256.98, abs=20)
    with pytest.warns(BigsarWarning, match="too noisy"):
        assert estimated(bigsar.open(speckle((500, 300)), SHORT)) == 0


def with_tones(raw, lines=slice(None), strength=2.0):
    echo = raw["echo"].values.copy()
    tones = np.exp(2j * np.pi * np.outer([0.113, -0.27], np.arange(echo.shape[1]))).sum(axis=0)
    echo[lines] += strength * np.nanstd(echo) * tones * np.exp(1j * np.arange(len(echo)))[lines, None]
    return raw.copy(data={"echo": echo})


def test_a_tone_does_not_bias_the_estimate_and_is_named():
    clean = town(SHORT)
    with pytest.warns(BigsarWarning, match="--remove-interference"):
        assert estimated(with_tones(clean)) == pytest.approx(estimated(clean), abs=20)


def test_interference_that_comes_and_goes_is_removed(report):
    clean = bigsar.subsample(town(SHORT, pixels=1000), azimuth=0.9).compute()
    truth, raw = bigsar.focus(clean)["image"].values, with_tones(clean, np.r_[200:450, 900:907], 10.0)
    before, after, harm = (
        error_db(bigsar.focus(bigsar.open(source, remove_interference=removed))["image"], truth)
        for source, removed in ((raw, False), (raw, True), (clean, True))
    )
    report(before=before, after=after, harm=harm)
    assert before > 5 and after < -14 and harm < -40


def test_a_centroid_in_prfs_is_named_and_a_small_one_is_not():
    with pytest.raises(BigsarError, match="looks like a number of PRFs"):
        bigsar.focus(bigsar.open(town(SHORT), {"doppler_centroid": -5.6}))
    assert bigsar.focus(town(SMALL | {"doppler_centroid": 5.6}, 400, 200)).attrs["doppler_centroid"] == 5.6


# Over 9.5 s the centroid moves by more than half the PRF, and not evenly.
DRIFT = [[t, 400 * np.sin(0.3 * (t - 4))] for t in np.linspace(0, 9.5, 20).tolist()]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"window": "hamming"}])
def test_a_drifting_centroid_is_followed(options, report):
    radar = SHORT | {"doppler_centroid": 2900.0, "doppler_drift": DRIFT}
    points = [{"time": time, "slant_range": 994e3, "phase": 30} for time in np.linspace(2, 10.7, 12)]
    raw = bigsar.simulate(
        radar | {"lines": 12_000, "pixels": 300, "beam_bandwidth": 1000, "point": points}
    ).compute()
    whole, tiled = (
        bigsar.focus(raw, tile=tile, **options).compute() for tile in ((10**6, 10**6), (1700, 300))
    )
    found = []
    for point in points:
        # The beam's centre is on the target 1.5 to 1.9 s before its closest approach.
        centroid = 2900.0
        for _ in range(5):
            centroid = 2900 + at(DRIFT, point["time"] - centroid / 1774)
        found.append(point_response(tiled, radar | {"doppler_centroid": centroid}, **point))
    seams, peaks = error_db(tiled["image"], whole["image"]), [r.peak for r in found]
    report(
        seams=seams, offset=max(abs(r.offset).max() for r in found), phase=max(abs(r.phase) for r in found)
    )
    assert (
        seams < -60
        and max(abs(r.offset).max() for r in found) < 0.02
        and max(abs(r.phase) for r in found) < 1
    )
    assert max(r.pslr.max() for r in found) < (-23 if options else -13) and min(peaks) > 0.93 * max(peaks)


@pytest.mark.slow
def test_a_drift_is_estimated_and_kept_by_a_crop(monkeypatch, report):
    raw = town(SHORT | {"doppler_centroid": 2900.0, "doppler_drift": DRIFT}, 12_000, 300)
    seconds = np.linspace(2.2, 9.3, 30)

    def worst(attrs):
        start = (np.datetime64(attrs["start_time"]) - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
        return abs(
            attrs["doppler_centroid"]
            + at(attrs["doppler_drift"], seconds - start)
            - 2900
            - at(DRIFT, seconds)
        ).max()

    whole, crop = (bigsar.open(source, ESTIMATE) for source in (raw, raw.isel(line=slice(2500, None))))
    monkeypatch.setattr(
        doppler, "_MOST_SAMPLES", 1
    )  # As in a wide scene, where most stretches are only glanced at.
    errors = [worst(found.attrs) for found in (whole, bigsar.focus(crop), bigsar.open(raw, ESTIMATE))]
    report(whole=errors[0], crop=errors[1], glanced=errors[2])
    assert max(errors[:2]) < 25 and errors[2] < 60
    assert "doppler_drift" not in bigsar.open(whole, {"doppler_centroid": 2900.0}).attrs


@pytest.mark.parametrize("count", [1, 3, 8, 40])
def test_a_few_targets_are_not_taken_for_a_drift(count):
    random = np.random.default_rng(count)
    points = [{"line": random.uniform(600, 7400), "pixel": random.uniform(60, 140)} for _ in range(count)]
    raw = bigsar.simulate(SHORT | {"lines": 8000, "pixels": 200, "point": points, "noise": 0.1})
    assert "doppler_drift" not in bigsar.open(raw, ESTIMATE).attrs


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["short chirp", "coded", "dithered"])
def test_reconstruct_across_sections(kind, report):
    radar = SMALL | {"pulse_duration": 3e-6, "chirp_rate": 1e14 / 3, "doppler_drift": [[0, -10], [2, 10]]}
    points = [{"line": 70 + 31.3 * k, "pixel": 200 + 137.7 * k} for k in range(9)]
    scene = radar | {"lines": 400, "pixels": 1500, "antenna_length": 5.0, "point": points}
    raw = bigsar.simulate(scene | ({"dither": 0.1} if kind == "dithered" else {})).compute()
    source = bigsar.subsample(raw, azimuth=0.7).compute()
    source = bigsar.encode(source, bits_per_sample=10) if kind == "coded" else source
    mode = mode_of(source)
    assert len(mode.imager.geometry.sections) > 3
    assert bool(mode.plan(None, SolverSettings.defaults(), Resources(1, 1, 10**10)).budget.short) == (
        kind != "coded"
    )
    want = bigsar.focus(bigsar.simulate(scene))["image"][:380].values
    result = bigsar.reconstruct(source, threshold=0.3, tile=(230, 10**6)).compute()
    report(error=(error := error_db(result["image"][:380], want)))
    assert error < -22


def test_looks_across_sections():
    raw = bigsar.open(speckle((601, 100)), SMALL | {"doppler_drift": [[0, -20], [3, 20]]})
    whole, tiled = (bigsar.focus(raw, looks=3, tile=tile).compute() for tile in ((10**6, 10**6), (100, 70)))
    assert error_db(tiled["image"], whole["image"]) < -60 and tiled["fully_focused"].equals(
        whole["fully_focused"]
    )
    single = bigsar.focus(raw)["fully_focused"].values
    np.testing.assert_array_equal(whole["fully_focused"], single[::3])


@pytest.mark.parametrize("degrees", [21, 23, 26, -35])
def test_the_centroid_at_high_squint(degrees):
    """The textbook's airborne radar at C band. The first search ends at about 22°."""
    centroid = 2 * 150 * np.sin(np.radians(degrees)) * 5.3e9 / 299_792_458
    radar = {"carrier_frequency": 5.3e9, "prf": 200.0, "range_sampling_rate": 60e6, "velocity": 150.0}
    radar |= {
        "chirp_rate": 20e12,
        "pulse_duration": 2.5e-6,
        "first_sample_time": 129e-6,
        "doppler_centroid": centroid,
    }
    along, closest = (np.arange(1024)[:, None] - 512) * 0.75, 20e3 * np.cos(np.radians(degrees))
    echo = 0
    for ahead, further in ((0, 0), (30, 75)):
        offset = along - ahead - 20e3 * np.sin(np.radians(degrees))
        distance = np.hypot(offset, closest + further) / 299_792_458
        lag, doppler = (
            129e-6 + np.arange(640) / 60e6 - 2 * distance,
            -300 * 5.3e9 * offset / distance / 299_792_458**2,
        )
        lit = (abs(doppler - centroid) < 40) & (lag >= 0) & (lag < 2.5e-6)
        echo = echo + lit * np.exp(1j * np.pi * (20e12 * (lag - 1.25e-6) ** 2 - 4 * 5.3e9 * distance))
    found = bigsar.open(echo, radar | {"doppler_centroid": "estimate"}).attrs["doppler_centroid"]
    assert np.ravel(found)[-1] == pytest.approx(centroid, abs=10)
