"""The TOPS mode, on small simulated scenes."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.modes.settings import SolverSettings
from bigsar.modes.table import mode_of
from bigsar.tiling.resources import Resources
from tests.attempts import attempt, undisturbed
from tests.metrics import assert_plain_zeros, enl, error_db
from tests.radars import SMALL, SMALL_TOPS, C, speckle
from tests.stores import contents

SCENE = SMALL_TOPS | {"lines": 768, "pixels": 300}
PLACES = [(25.3, 80.2), (100, 130.6), (190.4, 200), (260.5, 105), (400.7, 240.3), (555, 160)]


def two_way_phase(image, pixel):
    return (
        -360
        * SCENE["carrier_frequency"]
        * np.interp(pixel, range(image.sizes["pixel"]), image["slant_range_time"])
    )


@pytest.fixture(scope="module")
def points():
    return bigsar.simulate(
        SCENE | {"point": [{"line": i, "pixel": j, "phase": 30} for i, j in PLACES]}
    ).compute()


@pytest.fixture(scope="module")
def image(points):
    return bigsar.focus(points).compute()


@pytest.fixture(scope="module")
def harbour():
    """Ships of a few scatterers each, on a calm sea."""
    random = np.random.default_rng(5)
    ships = random.uniform((20, 40), (560, 260), (14, 2))
    points = [
        {
            "line": i + di,
            "pixel": j + dj,
            "amplitude": random.uniform(0.2, 1),
            "phase": random.uniform(0, 360),
        }
        for i, j in ships
        for di, dj in random.normal(0, (1, 3), (4, 2))
    ]
    sea = {"line": -100, "pixel": -50, "lines": 800, "pixels": 400, "amplitude": 0.002}
    return bigsar.simulate(SCENE | {"point": points, "patch": sea, "noise": 0.02}).compute()


@pytest.mark.parametrize(
    "keys", [{}, {"doppler_centroid": 900.0}, {"image_sampling_rate": 160e6, "image_line_rate": 150}]
)
def test_quality_measures_ramped_targets_at_their_places(keys):
    targets = [{"line": i, "pixel": j, "phase": 30} for i, j in PLACES]
    image = bigsar.focus(bigsar.simulate(SCENE | keys | {"point": targets})).compute()
    for line, pixel in PLACES:
        found = bigsar.quality.point_target(image, (line, pixel))
        assert (found["line"], found["pixel"]) == pytest.approx((line, pixel), abs=0.02)
        assert (found["phase_at_point_deg"] - 30 - two_way_phase(image, pixel) + 180) % 360 == pytest.approx(
            180, abs=1
        )
        assert found["azimuth"]["pslr_db"] < -19 and found["range"]["pslr_db"] < -12.8


def test_quality_measures_a_target_on_a_join(image):
    join = int(np.flatnonzero(np.diff(image["burst"]))[0])
    places = [(join + 0.3, 100), (join + 0.8, 200), (join - 60, 100)]
    scene = bigsar.focus(
        bigsar.simulate(SCENE | {"point": [{"line": i, "pixel": j} for i, j in places]})
    ).compute()
    *cut, whole = (bigsar.quality.point_target(scene, place) for place in places)
    for found, (line, _) in zip(cut, places, strict=False):
        assert found["line"] == pytest.approx(line, abs=0.02)
        assert found["amplitude"] == pytest.approx(whole["amplitude"], rel=0.02)
        assert found["azimuth"]["width"] == pytest.approx(whole["azimuth"]["width"], rel=0.03)


def test_the_joined_image_is_even_and_its_bursts_are_whole_when_alone(points, image):
    assert np.ptp(np.diff(image["azimuth_time"]).astype(int)) <= 1
    assert np.unique(image["burst"]).tolist() == image["burst_number"].values.tolist() == [0, 1, 2]
    focused = image["fully_focused"].values[:, 60:-60]
    assert focused[8:-8].all() and not image["fully_focused"][:, :25].any()
    alone = [bigsar.focus(points, burst=k)["azimuth_time"].values for k in range(3)]
    assert alone[0][0] == image["azimuth_time"][0] and alone[2][-1] == image["azimuth_time"][-1]
    assert alone[0][-15] > alone[1][0] and np.isin(alone[1], image["azimuth_time"]).all()


def test_the_image_carries_what_deramps_it(harbour):
    """As docs/tops.md has it."""
    image = bigsar.focus(harbour, window="hann").compute()
    ramp = image[["burst_time", "burst_centroid", "centroid_rate"]].sel(burst_number=image["burst"])
    seconds = (image["azimuth_time"] - ramp["burst_time"]) / np.timedelta64(1, "s")
    flat = image["image"] * np.exp(
        -2j * np.pi * seconds * (ramp["burst_centroid"] + ramp["centroid_rate"] * seconds / 2)
    )
    for values, least, most in ((flat.values, 0, 1e-3), (image["image"].values, 0.05, 1)):
        power = (
            np.abs(
                np.fft.fft(
                    values[image["burst"] == 1] * np.hanning((image["burst"] == 1).sum())[:, None], axis=0
                )
            )
            ** 2
        )
        beyond = (
            np.abs(np.fft.fftfreq(len(power), 1 / image.attrs["image_line_rate"]))
            > 0.53 * image.attrs["doppler_bandwidth"]
        )
        assert least < power[beyond].sum() / power.sum() < most


def clutter(radar, bursts, pixels, seed=0):
    """Even ground by brute force: each pulse is a sum over scatterers, with the beam at their exact angles.

    Range is left white, and one range stands for all.
    """
    wavelength, speed, count = C / radar["carrier_frequency"], radar["velocity"], radar["burst_lines"]
    closest = C / 2 * (radar["first_sample_time"] + pixels / 2 / radar["range_sampling_rate"])
    times = np.arange(-3, 3 + bursts * radar["burst_cycle"], 1 / 700)
    ground, echoes = speckle((times.size, pixels), seed), []
    for burst in range(bursts):
        seconds = (np.arange(count) - (count - 1) / 2) / radar["prf"]
        middle = burst * radar["burst_cycle"] + (count - 1) / 2 / radar["prf"]
        near = np.abs(times - middle) < 2.9
        along = speed * (times[near] - middle - seconds[:, None])
        distance = np.hypot(closest, along)
        sine = along / distance - radar["doppler_centroid"] * wavelength / (2 * speed)
        steered = sine - np.sin(np.radians(radar["steering_rate"]) * seconds[:, None])
        beam = np.sinc(radar["antenna_length"] * steered / wavelength) * np.sinc(
            radar["element_length"] * sine / wavelength
        )
        echoes.append(
            (beam**2 * np.exp(-4j * np.pi * (distance - closest) / wavelength)).astype(np.complex64)
            @ ground[near]
        )
    return np.concatenate(echoes)


IW1 = {
    "carrier_frequency": 5.405e9,
    "prf": 1717.129,
    "range_sampling_rate": 64.345e6,
    "chirp_rate": 56.5e12,
    "pulse_duration": 1e-6,
    "first_sample_time": 5.34e-3,
    "velocity": 7190.0,
    "doppler_centroid": -40.0,
    "doppler_bandwidth": 327.0,
    "image_line_rate": 486.486,
    "antenna_length": 12.3 * 7190 / 7594,
    "element_length": 12.3 / 14 * 7190 / 7594,
    "steering_rate": 1.590368784 * 7594 / 7190,
    "burst_lines": 1400,
    "burst_cycle": 2.758277,
}


@pytest.mark.slow
def test_clutter_has_no_scallop_and_no_step_at_a_join(report):
    """IW1 at near range, on a straight track that has its Doppler rates. The centroid is estimated."""
    echo, levels = clutter(IW1, 3, 1600), {}
    for name, keys in {"removed": {}, "left": {"element_length": 0.001}}.items():
        image = bigsar.focus(bigsar.open(echo, IW1 | keys | {"doppler_centroid": "estimate"})).compute()
        assert image.attrs["doppler_centroid"] == pytest.approx(-40, abs=3)
        power = np.square(np.abs(image["image"].values[:, 120:-120])).mean(axis=1)
        levels[name] = 10 * np.log10(uniform_filter1d(power, 80))[40:-40]
    joins = np.flatnonzero(np.diff(image["burst"])) - 40
    step = np.abs(levels["removed"][joins + 41] - levels["removed"][joins - 40]).max()
    report(step=step, **{name: np.ptp(level) for name, level in levels.items()})
    assert np.ptp(levels["removed"]) < 0.15 and step < 0.06 and np.ptp(levels["left"]) > 0.6


def test_a_simulated_patch_focuses_like_its_points():
    values = np.zeros((580, 200), complex)
    for line, pixel in (cells := [(30, 70), (195, 120), (400, 160)]):
        values[line, pixel] = np.exp(0.5j)
    exact = bigsar.simulate(
        SCENE | {"point": [{"line": i, "pixel": j, "phase": np.degrees(0.5)} for i, j in cells]}
    )
    patch = bigsar.simulate(SCENE | {"reflectivity": {"image": values}})
    found, wanted = (bigsar.focus(raw)["image"].values[*np.transpose(cells)] for raw in (patch, exact))
    np.testing.assert_allclose(found, wanted, rtol=0.06)


@pytest.mark.parametrize("centroid", [-150.0, 0.0, 75.0])
def test_the_centroid_is_estimated_from_targets_that_are_seen_whole(centroid):
    """Most of these are also seen in a part of the beam, by the next burst or the one before."""
    points = [
        {"line": line, "pixel": 60 + 30 * k} for k, line in enumerate((100, 160, 170, 290, 345, 350, 490))
    ]
    raw = bigsar.simulate(SCENE | {"doppler_centroid": centroid, "point": points, "noise": 0.1})
    found = bigsar.open(raw, {"doppler_centroid": "estimate"}).attrs["doppler_centroid"]
    assert np.ravel(found)[-1] == pytest.approx(centroid, abs=4)


def test_noise_has_no_centroid():
    with pytest.warns(BigsarWarning, match="too noisy"):
        raw = bigsar.open(speckle((768, 100)), SMALL_TOPS | {"doppler_centroid": "estimate"})
    assert raw.attrs["doppler_centroid"] == 0


@pytest.mark.parametrize("options", [{}, {"window": "hamming:0.75"}, {"looks": 2, "range_looks": 3}])
def test_range_blocks_do_not_show(harbour, options):
    whole, tiled = (bigsar.focus(harbour, tile=(1, width), **options) for width in (999, 90))
    assert tiled["image"].data.numblocks == (3, 4)
    assert error_db(tiled["image"], whole["image"]) < -60


def test_looks_and_windows_work_on_the_deramped_band(points):
    ground = bigsar.open(clutter(SMALL_TOPS | {"antenna_length": 1.1}, 2, 400), SMALL_TOPS)
    single, four = (
        bigsar.focus(ground, looks=n, range_looks=n)["image"].values[10:-10, 40:-40] for n in (1, 2)
    )
    assert enl(np.abs(single)) == pytest.approx(1, abs=0.06) and enl(four) == pytest.approx(4, abs=0.3)
    assert np.mean(four**2) == pytest.approx(np.mean(np.abs(single) ** 2), rel=0.04)
    weighted = bigsar.focus(points, window="hamming").compute()
    for place in PLACES:
        found = bigsar.quality.point_target(weighted, place)
        assert found["azimuth"]["pslr_db"] < -35 and found["line"] == pytest.approx(place[0], abs=0.02)


PRIORS = [
    "l1",
    "lq",
    "adaptive",
    "tv",
    "wavelet",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("dct", "asr", "dictionary", "nonlocal")),
]


@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_fills_lost_pulses(harbour, prior, report):
    whole, gappy = bigsar.focus(harbour, burst=1)["image"].values, bigsar.subsample(harbour, azimuth=0.9)
    result = bigsar.reconstruct(gappy, burst=1, prior=prior, iterations=30).compute()
    report(
        gain=(
            gain := error_db(bigsar.focus(gappy, burst=1)["image"], whole) - error_db(result["image"], whole)
        )
    )
    assert gain > 8
    # The solution has the image's ramp and scale.
    assert error_db(result["sparse"], whole) < -4
    if prior == "l1":
        assert_plain_zeros(result["sparse"])


@pytest.mark.parametrize(
    "options", [{"looks": 2}, {"solver": "pursuit"}, {"sparsity": 0.01, "tile": (1, 150)}]
)
def test_the_other_ways_to_reconstruct(harbour, options):
    gappy, looks = bigsar.subsample(harbour, azimuth=0.9), options.get("looks", 1)
    whole, plain = (bigsar.focus(raw, looks=looks, burst=0)["image"].values for raw in (harbour, gappy))
    result = bigsar.reconstruct(gappy, burst=0, **options).compute()
    assert error_db(result["image"], whole) < error_db(plain, whole) - 6
    if "sparsity" in options:
        assert np.count_nonzero(result["sparse"]) == pytest.approx(0.01 * whole.size, rel=0.2)


def test_with_nothing_lost_reconstruct_gives_the_focused_image_and_coded_bursts_improve(harbour):
    whole = bigsar.focus(harbour)["image"].values
    assert error_db(bigsar.reconstruct(harbour, threshold=1, iterations=2)["image"], whole) < -60
    coded = bigsar.encode(harbour, bits_per_sample=2.5).compute()
    linear, solved = (error_db(verb(coded)["image"], whole) for verb in (bigsar.focus, bigsar.reconstruct))
    assert solved < linear - 1 < -7


def test_a_job_resumes_with_one_task_for_each_block_of_a_burst(tmp_path, harbour):
    bigsar.write(harbour, tmp_path / "raw.zarr")
    job, dest = bigsar.focus(tmp_path / "raw.zarr", tile=(1, 160)), tmp_path / "image.zarr"
    assert attempt(job, dest, tiles=2)["writing"] == 6
    assert attempt(job, dest)["writing"] == 4
    assert contents(dest) == undisturbed(job, tmp_path)
    xr.testing.assert_equal(xr.open_zarr(dest).compute(), job.compute())
    assert (
        attempt(bigsar.enhance(dest), tmp_path / "sparse.zarr", tiles=0)
        and (tmp_path / "sparse.zarr/job/record.json").exists()
    )


def test_the_plan_suits_the_workers_or_says_what_would():
    echoes = da.zeros((9 * 1400, 24_000), dtype=np.complex64, chunks=(256, -1))
    raw = bigsar.open(echoes, IW1 | {"pulse_duration": 52e-6, "chirp_rate": 1.08e12})
    mode, solving = mode_of(raw), SolverSettings.defaults()
    few, many = (mode.plan(None, None, Resources(workers, 1, 4_000_000_000)) for workers in (3, 60))
    assert few.count == 9 and 36 <= many.count <= 60
    for tile, settings, memory, message in [
        ((1, 24_000), solving, 2.5e9, r"a tile of \d+ × 24000 needs .*choose a tile such as"),
        (None, solving, 1.9e9, "give --threshold"),
        (None, None, 6e8, "even the narrowest block"),
    ]:
        with pytest.raises(BigsarError, match=message):
            mode.plan(tile, settings, Resources(2, 1, int(memory)))


def test_a_burst_that_is_absent_leaves_its_lines_empty(points, image, caplog):
    without = bigsar.focus(points.isel(line=points["burst"].values != 1)).compute()
    assert "that none has seen whole" in caplog.text
    xr.testing.assert_equal(without["azimuth_time"].variable, image["azimuth_time"].variable)
    assert error_db(without["image"][:180], image["image"][:180]) < -60
    assert not without["fully_focused"][230:350].any()


def test_what_makes_no_sense_is_refused_by_name(points, ships):
    echo = points["echo"].values
    for call, message in {
        lambda: bigsar.reconstruct(points, ambiguities=1): "ambiguities of TOPS bursts",
        lambda: bigsar.focus(points, algorithm="rda"): "chirp scaling only",
        lambda: bigsar.focus(points, balance=True): "these are TOPS bursts",
        lambda: bigsar.focus(points, looks=40): "too finely",
        lambda: bigsar.focus(points, burst=3): "no burst 3; it has 0, 1, 2",
        lambda: bigsar.focus(points, swath="IW1"): "no sub-swath IW1; it has none",
        lambda: bigsar.focus(ships, burst=0): "not in bursts",
        lambda: bigsar.focus(ships, calibration="x.xml"): "only to Sentinel-1's TOPS",
        lambda: bigsar.focus(points.isel(line=slice(0, 40))): "a target takes",
        lambda: bigsar.focus(points.drop_isel(line=[9])): "keep lost pulses as NaN",
        lambda: bigsar.focus(bigsar.open(echo, SMALL | {"steering_rate": 5})): "where its bursts are",
        lambda: bigsar.open(echo, SMALL | {"steering_rate": 5, "burst_lines": 256}): "add burst_cycle",
        lambda: bigsar.open(echo, SMALL_TOPS | {"burst_cycle": 0.1}): "burst_cycle, in seconds",
        lambda: bigsar.focus(bigsar.open(points, {"steering_rate": 0.0873})): "degrees a second",
        lambda: bigsar.focus(bigsar.open(points, {"steering_rate": 60})): "beyond the algorithm's validity",
        lambda: bigsar.focus(bigsar.open(points, {"doppler_bandwidth": 300})): "Hz of a target",
        lambda: bigsar.focus(bigsar.open(points, {"image_sampling_rate": 60e6})): "--range-looks",
        lambda: bigsar.simulate(SCENE | {"dither": 0.1}): "leave out dither",
    }.items():
        with pytest.raises(BigsarError, match=message):
            call()
