"""The check names each kind of mistake, and raises no false alarm."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import xarray as xr
from PIL import Image

import bigsar
from bigsar import BigsarError, BigsarWarning
from bigsar.cli.demo import harbour
from bigsar.dataset.stripmap import radar_attributes
from tests import interference
from tests.commands import Command, run
from tests.radars import C_BAND, L_BAND, SMALL, SMALL_TOPS, X_BAND, multichannel, speckle, write_toml

SCENES = ["english-bay", "ferry", "strip"]


def village(radar, lines=900, pixels=700, count=40, seed=0):
    """Exact echoes of points all over the scene and beyond its ends, in noise."""
    random = np.random.default_rng(seed)
    points = [
        {"line": random.uniform(-0.2, 1.2) * lines, "pixel": random.uniform(0, pixels)}
        | {"amplitude": random.uniform(0.3, 1), "phase": random.uniform(0, 360)}
        for _ in range(count)
    ]
    return bigsar.simulate(
        radar | {"lines": lines, "pixels": pixels, "noise": 1.0, "point": points}
    ).compute()


@pytest.fixture(scope="module")
def echo():
    return village(X_BAND, count=300)["echo"].values


def said(raw, verb=bigsar.focus, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        verb(raw, **options)
    return [str(each.message) for each in caught if each.category is BigsarWarning]


def integers(echo, rms):
    return np.rint(echo[..., None].view(np.float32) * rms / echo.real.std())


def compressed(echo):
    rate, pulse = X_BAND["range_sampling_rate"], X_BAND["pulse_duration"]
    replica = np.exp(1j * np.pi * X_BAND["chirp_rate"] * (np.arange(pulse * rate) / rate - pulse / 2) ** 2)
    return np.fft.ifft(np.fft.fft(echo, 1024) * np.fft.fft(replica, 1024).conj())[:, : echo.shape[1]]


def with_zeros(echo, lines):
    echo = echo.copy()
    echo[lines] = 0
    return echo


# For each: what is done to the samples, the keys that are wrong, the quantity, and words of the remedy.
MISTAKES = {
    "chirp's sign": (None, {"chirp_rate": -5e13}, "chirp_rate", "sign of chirp_rate$"),
    "chirp 5% off": (None, {"chirp_rate": 5.25e13}, "chirp_rate", r"is [45](\.\d+)?e\+13"),
    "pulse too short": (None, {"pulse_duration": 1.2e-6}, "bandwidth", "pulse_duration"),
    "velocity": (None, {"velocity": 153.0}, "velocity", "of 1(50|49.9)"),
    "centroid": (None, {"doppler_centroid": 610.0}, "doppler_centroid", "is 4[3-6]. Hz"),
    "conjugated": (np.conj, {}, "conjugated", "conjugated = true$"),
    "swapped": (lambda e: e.imag + 1j * e.real, {}, "conjugated", "conjugated = true$"),
    "conjugated, with its own chirp": (np.conj, {"chirp_rate": -5e13}, "conjugated", "other sign"),
    "transposed": (np.transpose, {}, "transposed", "transposed = true"),
    "compressed": (compressed, {}, "range_compressed", "range_compressed = true"),
    "real": (lambda e: e.real + 0j, {}, "samples", "video_offset"),
    "unsigned": (lambda e: (integers(e, 20) + 128).clip(0, 255).astype("u1"), {}, "bias", "--remove-bias"),
    "signed as unsigned": (lambda e: integers(e, 20).astype("i1").view("u1"), {}, "samples", "--dtype"),
    "floats' bytes": (lambda e: e.byteswap(), {}, "samples", "byte order"),
    "integers' bytes": (lambda e: integers(e, 900).astype("i2").byteswap(), {}, "samples", "byte order"),
    "small integers' bytes": (lambda e: integers(e, 60).astype("i2").byteswap(), {}, "samples", "byte order"),
    "clipped": (lambda e: integers(e, 20).clip(-18, 18), {}, "saturation", "clipped"),
    "a run of zeros": (lambda e: with_zeros(e, slice(300, 380)), {}, "zero_lines", "zero_lines_missing"),
    "lines of zeros": (lambda e: with_zeros(e, slice(3, None, 7)), {}, "zero_lines", "zero_lines_missing"),
    "a tone": (lambda e: e + interference.tone(e), {}, "interference", "--remove-interference"),
    "sweeps": (lambda e: e + interference.sweeps(e, length=100), {}, "interference", "--remove-interference"),
}


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_mistake_is_named_alone_with_its_remedy(kind, echo):
    change, keys, name, words = MISTAKES[kind]
    raw = bigsar.open(change(echo) if change else echo, X_BAND | keys)
    report = bigsar.check(raw)
    assert list(report["mistakes"]) == [name] and report["measures"][name]["verdict"] == "mistake"
    with pytest.warns(BigsarWarning, match=words) as caught:
        bigsar.focus(raw)
    assert len(caught) == 1
    assert not said(raw, no_check=True)


def test_the_measures_are_the_simulated_radars(echo):
    report = json.loads(json.dumps(bigsar.check(bigsar.open(echo, X_BAND)), allow_nan=False))
    measured = {name: measure["measured"] for name, measure in report["measures"].items()}
    assert not report["mistakes"]
    assert measured["chirp_rate"] == pytest.approx(5e13, rel=2e-3)
    assert measured["bandwidth"] == pytest.approx(100e6, rel=0.08)
    assert measured["velocity"] == pytest.approx(150, rel=1e-3)
    assert measured["doppler_centroid"] == pytest.approx(450, abs=15)
    assert measured["conjugated"] is measured["transposed"] is measured["range_compressed"] is False


def test_a_centroid_whole_prfs_off_is_named_by_its_range_walk():
    raw = village(C_BAND, 1400, 900).assign_attrs(doppler_centroid=-7056 + 2 * C_BAND["prf"])
    assert bigsar.check(raw)["measures"]["doppler_ambiguity"]["measured"] == -6
    assert "doppler_centroid" in said(raw, bigsar.reconstruct)[0]


@pytest.mark.parametrize("radar", [SMALL, C_BAND])
@pytest.mark.parametrize("share", [1, 0.6])
def test_noise_cannot_tell(radar, share):
    report = bigsar.check(bigsar.subsample(bigsar.open(speckle((1200, 800)), radar), azimuth=share))
    assert not report["mistakes"]
    for name in ("chirp_rate", "bandwidth", "velocity", "doppler_centroid", "conjugated", "transposed"):
        assert report["measures"][name]["verdict"] == "cannot tell"
    assert report["measures"]["lost_lines"]["measured"] == pytest.approx(1 - share)


GAPS = [{}, {"azimuth": 0.6}, {"azimuth": 0.6, "sampling": "uniform"}, {"azimuth": 0.5, "range": 0.4}]


@pytest.mark.parametrize("gaps", GAPS, ids=str)
@pytest.mark.parametrize(
    "scene",
    [
        SMALL | {"point": {"line": 200, "pixel": 100}},
        SMALL | {"point": {"line": -20, "pixel": 5}},
        SMALL | {"point": [{"line": 180 + 12 * i, "pixel": 90 + 10 * j} for i in range(3) for j in range(3)]},
        SMALL | {"patch": {"line": 100, "pixel": 120, "lines": 150, "pixels": 90}},
        L_BAND | {"point": {"line": -900, "pixel": 120}, "noise": 0.1},
        multichannel(SMALL) | {"point": {"line": 300, "pixel": 100}},
        SMALL_TOPS | {"lines": 512, "point": {"line": 300, "pixel": 100}, "noise": 0.1},
    ],
    ids=["point", "point at a corner", "grid", "patch", "part of an aperture", "channels", "bursts"],
)
def test_no_false_alarm_on_simulated_scenes(scene, gaps):
    raw = bigsar.subsample(bigsar.simulate({"lines": 400, "pixels": 240} | scene), **gaps).compute()
    assert not bigsar.check(raw)["mistakes"] and not said(raw)


def test_no_false_alarm_on_the_demo():
    assert not bigsar.check(bigsar.simulate(harbour()).compute())["mistakes"]


def test_bursts_are_checked_and_parts_are_named():
    raw = village(SMALL_TOPS, 768, 240, 200)
    tree = xr.DataTree.from_dict({"IW1/VV": raw, "IW1/VH": raw.assign(echo=raw["echo"].conj())})
    parts = bigsar.check(tree)["parts"]
    assert not parts["IW1/VV"]["mistakes"] and list(parts["IW1/VH"]["mistakes"]) == ["conjugated"]
    assert parts["IW1/VV"]["measures"]["velocity"]["measured"] == pytest.approx(200, rel=0.01)
    assert [message[:7] for message in said(tree)] == ["IW1/VH:"]


def test_the_command_prints_json_and_draws(echo, tmp_path):
    np.save(tmp_path / "echo.npy", echo.conj())
    write_toml(tmp_path / "radar.toml", X_BAND)
    source = "echo.npy --params radar.toml"
    assert list(json.loads(run(tmp_path, f"check {source} --json").stdout)["mistakes"]) == ["conjugated"]
    assert "Likely mistake" in run(tmp_path, f"check {source} --picture c.png").stdout
    assert np.ptp(np.asarray(Image.open(tmp_path / "c.png"))) > 200
    assert "conjugated" in Command(tmp_path, f"focus {source} a.zarr").finish(quiet=False).stderr
    assert "Warning" not in run(tmp_path, f"focus {source} b.zarr --no-check").stderr
    with pytest.raises(BigsarError, match="no raw echoes"):
        bigsar.check(tmp_path / "a.zarr")


@pytest.mark.parametrize("centroid", [450.0, "estimate"])
def test_the_velocity_is_estimated_with_no_first_guess(echo, centroid):
    raw = bigsar.open(echo, X_BAND | {"velocity": "estimate", "doppler_centroid": centroid})
    assert raw.attrs["velocity"] == pytest.approx(150, rel=5e-4) and raw.attrs["velocity_estimated"]
    assert "velocity_estimated" not in bigsar.open(raw, {"velocity": 150.0}).attrs


@pytest.mark.parametrize(
    ("change", "cause"), [(lambda e: speckle(e.shape), "contrast"), (np.conj, "conjugated")]
)
def test_a_velocity_that_cannot_be_estimated_is_refused(echo, change, cause):
    with pytest.raises(BigsarError, match=cause):
        bigsar.open(change(echo), X_BAND | {"velocity": "estimate"})


@pytest.mark.slow
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("share", [1, 0.6])
def test_real_scenes(real_data, scene, share):
    raw = bigsar.subsample(real_data(scene), azimuth=share).compute()
    assert not bigsar.check(raw)["mistakes"] and not said(raw)
    for key, step in {"chirp_rate": 0.02, "velocity": 0.01, "doppler_centroid": 0.4 * raw.prf / 7000}.items():
        for sign in (-1, 1):
            wrong = raw.assign_attrs({key: raw.attrs[key] * (1 + sign * step)})
            assert [key in message for message in said(wrong)] == [True]
        assert list(bigsar.check(wrong)["mistakes"]) == [key]


def test_the_other_real_and_third_party_echoes(real_data):
    data = Path(os.environ["BIGSAR_DATA"])
    for path in [*data.glob("alos-l0b/*.h5"), *data.glob("nisar-l0b/*_DATA*.h5"), data / "gotcha"]:
        with warnings.catch_warnings(action="ignore"):  # Of the centroid, where there is only noise.
            raw = bigsar.subsample(path)
        for share in (1, 0.6):
            assert not bigsar.check(bigsar.subsample(raw, azimuth=share))["mistakes"], path.name


@pytest.mark.slow
@pytest.mark.parametrize("scene", SCENES)
def test_the_estimated_velocity_of_real_scenes(real_data, scene, report):
    given = real_data(scene).compute()
    found = bigsar.open(given["echo"].values, radar_attributes(given) | {"velocity": "estimate"})

    def sharpness(raw):
        """Of the image on a grid twice as fine, so that it does not matter where the samples fall."""
        image = bigsar.focus(raw, no_check=True)["image"].values
        # Squint moves the spectrum off centre along both axes.
        centre = raw.doppler_centroid / raw.prf, -2.09e6 / raw.range_sampling_rate
        spectrum = np.roll(
            scipy.fft.fft2(image), np.rint((0.5 - np.array(centre)) * image.shape).astype(int), (0, 1)
        )
        power = (
            abs(scipy.fft.ifft2(spectrum, [scipy.fft.next_fast_len(2 * n) for n in image.shape])).astype(
                float
            )
            ** 2
        )
        return np.mean(power**2) / power.mean() ** 2

    error, gain = np.mean(found.velocity) / given.velocity - 1, sharpness(found) / sharpness(given)
    report(percent=100 * error, sharpness=gain)
    assert abs(error) < 1e-3 and gain > 1


@pytest.mark.parametrize("noise", [0.3, 1, 3])
def test_no_false_alarm_on_weak_real_echoes(real_data, noise):
    """Bright land at far range tilts English Bay's spectrum by 10 dB, so noise hides one end of its band."""
    raw = real_data("english-bay").compute()
    level = np.float32(np.sqrt(noise * np.mean(abs(raw["echo"].values) ** 2) / 2))
    raw["echo"] += level * speckle(raw["echo"].shape)
    assert not bigsar.check(raw)["mistakes"] and not said(raw)
