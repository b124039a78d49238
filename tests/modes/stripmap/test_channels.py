import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from tests.metrics import error_db, point_response
from tests.modes.stripmap.test_point_targets import DRIFTING
from tests.radars import C_BAND, SMALL, X_BAND, C, multichannel, speckle
from tests.vancouver import WHOLE

SHORT_C = C_BAND | {"chirp_rate": -30.116e6 / 3e-6, "pulse_duration": 3e-6}
RADARS = {"C": SHORT_C, "X": X_BAND, "drifting": DRIFTING}
POINTS = [{"line": 300.4, "pixel": 60.3}, {"line": 170.7, "pixel": 110, "amplitude": 0.5}]
PATCH = {"line": 200, "pixel": 40, "lines": 200, "pixels": 60, "amplitude": 0.05}


def scene(radar, lines=600, pixels=160, **keys):
    channels = len(radar.get("channel_offsets", [0]))
    return bigsar.simulate(radar | {"lines": lines // channels, "pixels": pixels} | keys).compute()


def ghost_db(image, even):
    """The largest difference from the image of a single channel at the full rate, against the peak."""
    image, even = image["image"].values, even["image"].values
    return 20 * np.log10(np.abs(image - even).max() / np.abs(even).max())


def imbalance_errors(image, gains, phases):
    found = image["channel_gain_db"].values, image["channel_phase_deg"].values
    return np.abs(np.subtract(found, [gains, phases])).max(axis=1)


def unbalanced(raw, gains, phases):
    factors = 10 ** (np.array(gains) / 20) * np.exp(1j * np.radians(phases))
    return raw.assign(echo=raw["echo"] * factors[:, None, None].astype(np.complex64))


@pytest.mark.parametrize(
    ("name", "count", "unevenness", "algorithm"),
    [("C", 3, 0.25, "csa"), ("C", 2, -0.25, "rda"), ("X", 3, 0.25, "csa"), ("drifting", 4, 0.15, "csa")],
)
def test_the_filter_bank_puts_a_target_in_place_without_ghosts(name, count, unevenness, algorithm, report):
    radar = RADARS[name]
    pixels = round(radar["pulse_duration"] * radar["range_sampling_rate"]) + 300
    raw = scene(
        multichannel(radar, unevenness, count), 1800, pixels, point=[{"line": 900.3, "pixel": pixels // 2}]
    )
    image = bigsar.focus(raw, algorithm=algorithm, tile=(900, 1000)).compute()
    times = image["azimuth_time"].values - np.datetime64("2000-01-01")
    assert np.diff(times).mean() / np.timedelta64(1, "s") == pytest.approx(1 / radar["prf"], rel=1e-5)
    time = times[0] / np.timedelta64(1, "s") + 900.3 / radar["prf"]
    distance = C / 2 * float(image["slant_range_time"][pixels // 2])
    response = point_response(image, radar, time, distance)
    alone = scene(radar, 1800, pixels, point=[{"time": time, "slant_range": distance}])
    even = bigsar.focus(alone, algorithm=algorithm).compute()
    single, ghost = point_response(even, radar, time, distance), ghost_db(image, even)
    report(ghost=ghost, offset=abs(response.offset).max(), phase=response.phase)
    assert ghost < -45
    assert abs(response.offset).max() < 0.02 and abs(response.phase) < 0.5
    assert response.peak == pytest.approx(single.peak, rel=0.005)
    assert bigsar.quality.point_target(image)["line"] == pytest.approx(900.3, abs=0.02)


def test_distant_receivers_in_any_order_keep_the_phase():
    """Their longer paths are a tenth of a wavelength, and their lags many pulses."""
    radar = multichannel(SHORT_C)
    radar["channel_offsets"] = (
        np.array(radar["channel_offsets"])[[2, 0, 1]] + 2 * 7062 / radar["prf"] * np.array([4, -2, 0])
    ).tolist()
    point = [{"time": -3.3, "slant_range": 993_500.0}]
    image = bigsar.focus(scene(radar, 1800, 320, point=point)).compute()
    response = point_response(image, SHORT_C, -3.3, 993_500.0)
    assert abs(response.phase) < 0.2 and abs(response.offset).max() < 0.02
    even = bigsar.focus(scene(SHORT_C, 1800, 320, point=point))["image"]
    assert float((abs(image["image"]) ** 2).sum()) == pytest.approx(float((abs(even) ** 2).sum()), rel=0.002)


def test_reconstruct_removes_the_ghosts_of_missing_pulses(report):
    point = [{"line": 900.3, "pixel": 128.4}]
    raw = scene(multichannel(SHORT_C), 1800, 256, point=point, noise=0.1)
    even = bigsar.focus(scene(SHORT_C, 1800, 256, point=point))
    gappy = bigsar.subsample(raw, azimuth=0.7).compute()
    assert (np.isnan(gappy["echo"][:, :, 0]).sum("line") == 180).all()
    focused, solved = (ghost_db(verb(gappy), even) for verb in (bigsar.focus, bigsar.reconstruct))
    report(focused=focused, solved=solved)
    assert solved < focused - 10


@pytest.mark.parametrize("options", [{}, {"looks": 2, "range_looks": 2}, {"window": "hann", "balance": True}])
def test_tiles_match_one_piece(options, report):
    raw = scene(multichannel(SMALL), 1500, point=POINTS, patch=[PATCH], noise=0.5)
    whole, tiled = (bigsar.focus(raw, tile=tile, **options)["image"] for tile in (WHOLE, (250, 100)))
    report(error=error_db(tiled, whole))
    assert error_db(tiled, whole) < (-55 if "looks" in options else -75)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"looks": 2},
        {"prior": "lq", "solver": "fista"},
        {"prior": "adaptive"},
        {"sparsity": 0.005, "algorithm": "rda"},
    ],
)
def test_reconstruct_nears_the_image_of_complete_even_echoes(options, report):
    radar = multichannel(SMALL)
    raw = scene(radar, point=POINTS, noise=0.02)
    truth = bigsar.focus(raw, looks=options.get("looks", 1))["image"]
    gappy = bigsar.subsample(raw, azimuth=0.7, range=0.9).compute()
    before = error_db(bigsar.focus(gappy, looks=options.get("looks", 1))["image"], truth)
    after = error_db(bigsar.reconstruct(gappy, tile=(310, 200), **options)["image"], truth)
    report(before=before, after=after)
    assert after < before - 7


def test_with_nothing_missing_reconstruct_gives_the_focused_image():
    raw = scene(multichannel(SMALL), point=POINTS, noise=0.02)
    assert error_db(bigsar.reconstruct(raw)["image"], bigsar.focus(raw)["image"]) < -40


@pytest.mark.parametrize("unevenness", [0.45, 0.49, 0.4995])
def test_nearly_singular_sampling_bounds_the_noise_and_keeps_a_narrow_beam(unevenness, report):
    radar = multichannel(SMALL, unevenness)
    noise = bigsar.open(speckle((600, 160)).reshape(3, 200, 160), radar)
    gain = float((abs(bigsar.focus(noise)["image"]) ** 2).sum() / (abs(noise["echo"]) ** 2).sum())
    narrow = scene(radar, point=POINTS[:1], antenna_length=6.0)
    ghost = ghost_db(bigsar.focus(narrow), bigsar.focus(scene(SMALL, point=POINTS[:1], antenna_length=6.0)))
    report(noise_db=10 * np.log10(gain), ghost=ghost)
    assert gain < 12 and ghost < -35


def test_surfaces_and_resampling_agree_with_exact_two_way_ranges():
    single = scene(SMALL, point=[{"line": 300, "pixel": 60}], antenna_length=4.5)
    made = bigsar.subsample(single, channels=3, unevenness=0.3)
    assert made["echo"].shape == (3, 200, 160) and made.attrs["prf"] == pytest.approx(200 / 3)
    assert np.diff(made.attrs["channel_offsets"]) == pytest.approx([2.6, 2.6])
    exact = scene(
        {key: made.attrs[key] for key in [*SMALL, "channel_offsets", "antenna_length"]},
        point=[{"line": 300, "pixel": 60}],
    )
    # The pulse's abrupt edges migrate through the samples, and are not band-limited.
    assert error_db(made["echo"], exact["echo"]) < -25
    assert error_db(bigsar.focus(made)["image"], bigsar.focus(single)["image"]) < -35
    picture = {"image": np.ones((1, 1), complex), "line": 300, "pixel": 60}
    surface = scene(
        {key: exact.attrs[key] for key in [*SMALL, "channel_offsets", "antenna_length"]},
        reflectivity=[picture],
    )
    assert abs(np.vdot(exact["echo"], surface["echo"]) / np.vdot(exact["echo"], exact["echo"]) - 1) < 0.08


@pytest.mark.parametrize(
    ("count", "unevenness", "keys"),
    [
        (3, 0.4, {"antenna_length": 2.5, "patch": [PATCH], "noise": 0.5}),
        (3, 0.0, {"antenna_length": 2.5, "point": POINTS, "noise": 0.3}),
        (2, 0.3, {"antenna_length": 3.0, "patch": [PATCH], "noise": 0.5}),
        (5, -0.1, {"antenna_length": 3.0, "patch": [PATCH], "noise": 0.5}),
    ],
)
@pytest.mark.parametrize("kept", [1.0, 0.7])
def test_imbalance_is_recovered(count, unevenness, keys, kept, report):
    patches = [PATCH | {"line": -100, "lines": 3200}] if "patch" in keys else []
    points = [point | {"line": point["line"] + 290 * k} for k in range(9) for point in keys.get("point", [])]
    raw = scene(multichannel(SMALL, unevenness, count), 3000, **keys | {"patch": patches, "point": points})
    gains, phases = np.array([0, 1, -1, 3, 0.5])[:count], np.array([0, 10, -10, 150, -80])[:count]
    gappy = bigsar.subsample(raw, azimuth=kept)
    image = bigsar.focus(unbalanced(gappy, gains, phases), balance=True).compute()
    errors = imbalance_errors(image, gains, phases)
    report(gain=errors[0], phase=errors[1])
    assert errors[0] < (0.1 if kept == 1 else 0.2) and errors[1] < (1 if kept == 1 else 2)
    assert error_db(image["image"], bigsar.focus(gappy)["image"]) < -28


@pytest.mark.parametrize("beam", [{}, {"antenna_length": 12.0}])
def test_imbalance_is_recovered_from_one_target_in_noise(beam, report):
    raw = scene(
        multichannel(SHORT_C, 0.4), 1800, 256, point=[{"line": 900.3, "pixel": 128}], noise=0.5, **beam
    )
    image = bigsar.focus(unbalanced(raw, [0, 1, -1], [0, 10, -10]), balance=True)
    gain, phase = imbalance_errors(image, [0, 1, -1], [0, 10, -10])
    report(gain=gain, phase=phase)
    assert gain < 0.1 and phase < 1


@pytest.mark.slow
def test_channels_from_the_real_strip(real_data, report):
    single = real_data("strip")
    made = bigsar.subsample(single, channels=3, unevenness=0.35).compute()
    image = bigsar.focus(unbalanced(made, [0, 1, -1], [0, 10, -10]), balance=True).compute()
    gain, phase = imbalance_errors(image, [0, 1, -1], [0, 10, -10])
    error = error_db(image["image"], bigsar.focus(single)["image"])
    report(gain=gain, phase=phase, error=error)
    assert gain < 0.1 and phase < 1 and error < -25


def test_a_selection_of_channels_keeps_their_offsets():
    raw = scene(multichannel(SMALL), point=POINTS, beam_bandwidth=40.0)
    assert error_db(bigsar.focus(raw.isel(channel=[2, 0, 1]))["image"], bigsar.focus(raw)["image"]) < -50
    for chosen, count in (([0, 2], 2), (2, 1)):
        image = bigsar.focus(raw.isel(channel=chosen))
        found, expected = (bigsar.quality.point_target(i)["azimuth_time"] for i in (image, bigsar.focus(raw)))
        assert len(image.attrs["channel_offsets"]) == count
        assert abs(np.datetime64(found) - np.datetime64(expected)) < np.timedelta64(
            1, "ms"
        )  # Left out, an offset moves it by 6.


@pytest.mark.parametrize(
    ("shape", "offsets", "message"),
    [
        ((3, 60, 80), [0, 2], "3 channels and channel_offsets lists 2"),
        ((3, 60, 80), None, "3 channels and channel_offsets is missing"),
        ((60, 80), [0, 2], "1 channel and channel_offsets lists 2"),
        ((60, 80, 3), [0, 1, 3], r"must be \(channel, line, pixel\)"),
        ((2, 60, 80), [1, 1], "coincide"),
        ((3, 60, 80), [0, 0.7, 4], "channels 0 and 2 coincide"),
        ((2, 60, 80), 2.4, "must list"),
        ((2, 60, 80), [0, 701], "too far"),
    ],
)
def test_offsets_that_do_not_suit_are_refused(shape, offsets, message):
    with pytest.raises(BigsarError, match=message):
        bigsar.focus(bigsar.open(speckle(shape), SMALL | {"channel_offsets": offsets}))


def test_what_cannot_be_balanced_or_resampled_is_refused(ships):
    noise = bigsar.open(speckle((3, 200, 160)), multichannel(SMALL))
    for call, message in {
        lambda: bigsar.focus(ships, balance=True): "only one",
        lambda: bigsar.focus(noise, balance=True).compute(): "too little signal",
        lambda: bigsar.subsample(noise, channels=2): "already",
        lambda: bigsar.subsample(ships, unevenness=0.2): "give both",
        lambda: bigsar.open(speckle((3, 20, 16))): "channel_offsets",
    }.items():
        with pytest.raises(BigsarError, match=message):
            call()
