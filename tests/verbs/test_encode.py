import json
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import bigsar
from bigsar import BigsarError
from tests.commands import run
from tests.metrics import error_db
from tests.radars import C_BAND, multichannel, speckle
from tests.shen import RADAR


def on_disk(store):
    return sum(file.stat().st_size for file in Path(store).rglob("*") if file.is_file())


def town(shape=(256, 256), seed=0):
    """Clutter, with one pixel in a hundred 26 dB above it."""
    return speckle(shape, seed) * np.where(
        np.random.default_rng(seed + 9).random(shape) < 0.01, 20, 1
    ).astype("f4")


@pytest.mark.parametrize(("bits", "theory"), [(2, 4.40), (4, 9.30), (6, 14.62), (8, 20.22)])
def test_gaussian_samples_against_lloyd_max_theory(bits, theory, tmp_path, report):
    echo, figures = speckle((800, 1100)), {}
    for quantiser in ("scalar", "vector"):
        coded = bigsar.encode(bigsar.open(echo, C_BAND), bits_per_sample=bits, quantiser=quantiser)
        bigsar.write(coded, tmp_path / quantiser)
        figures[quantiser] = -error_db(bigsar.open(tmp_path / quantiser)["echo"], echo)
        assert on_disk(tmp_path / quantiser) * 8 / echo.size == pytest.approx(bits, rel=0.05)
    report(**figures)
    assert figures["scalar"] == pytest.approx(theory, abs=0.2)
    assert figures["vector"] > figures["scalar"] + 0.2 or bits == 2


@pytest.mark.parametrize("bits", [0.7, 2.6, 11.3])
@pytest.mark.parametrize("params", [None, C_BAND])
def test_a_fractional_budget_covers_everything_in_the_store(bits, params, tmp_path):
    source = bigsar.open(speckle((601, 977)), params)
    bigsar.write(bigsar.encode(source, bits_per_sample=bits, tile=(250, 400)), tmp_path / "c")
    assert on_disk(tmp_path / "c") * 8 / (601 * 977) == pytest.approx(bits, rel=0.05)
    name = "echo" if params else "image"
    error = error_db(bigsar.open(tmp_path / "c")[name].fillna(0), source[name])
    assert -3.01 * bits < error < {0.7: -0.95, 2.6: -5, 11.3: -28}[bits]  # The first is Shannon's bound.


def test_a_small_chip_is_not_ruined_by_its_metadata():
    coded = bigsar.encode(chip := speckle((64, 64)), bits_per_sample=6)
    assert coded["codes"].size <= 6 * chip.size / 8 and error_db(bigsar.open(coded)["image"], chip) < -13


@pytest.mark.parametrize("quantiser", ["scalar", "vector"])
@pytest.mark.parametrize("params", [None, C_BAND, multichannel(C_BAND, 0.2, 3)])
def test_missing_samples_stay_missing_and_zeros_stay_zero(params, quantiser, tmp_path):
    data = speckle((3, 130, 300) if params and "channel_offsets" in params else (390, 300))
    data[..., 17, :] = data[..., 40, 100:103] = np.nan
    data[..., 50:101, 33:152] = 0
    source, name = bigsar.open(data, params), "echo" if params else "image"
    coded = bigsar.encode(source, bits_per_sample=4, quantiser=quantiser, tile=(200, 150))
    bigsar.write(coded, tmp_path / "c")
    decoded = bigsar.open(tmp_path / "c")
    values = decoded[name].values
    assert np.array_equal(np.isnan(values), np.isnan(data)) and np.array_equal(values == 0, data == 0)
    assert error_db(np.nan_to_num(values), np.nan_to_num(data)) < -8
    for same in (coded, coded.compute(), xr.open_zarr(tmp_path / "c")):
        xr.testing.assert_identical(bigsar.open(same).compute(), decoded.compute())
    xr.testing.assert_equal(
        decoded[name].drop_vars(name, errors="ignore").coords.to_dataset(), source[name].coords.to_dataset()
    )
    window = {"line": slice(60, 120), "pixel": slice(140, 290)}
    assert np.array_equal(decoded[name].isel(window), values[..., 60:120, 140:290], equal_nan=True)


@pytest.mark.parametrize("params", [None, C_BAND])
def test_a_scene_of_zeros(params):
    coded = bigsar.encode(bigsar.open(np.zeros((256, 256), np.complex64), params), bits_per_sample=3)
    assert not bigsar.open(coded)["echo" if params else "image"].values.any()
    assert not bigsar.reconstruct(coded)["image"].values.any()


def test_dark_echoes_keep_their_own_signal_to_noise_ratio():
    echo = speckle((512, 512))
    echo[256:] *= 1e-4
    decoded = bigsar.open(bigsar.encode(bigsar.open(echo, C_BAND), bits_per_sample=4.2))["echo"].values
    assert error_db(decoded[256:], echo[256:]) < -9.1


@pytest.mark.parametrize("centre", [0, 0.4])
def test_bits_and_the_low_pass_block_go_to_the_band(centre):
    frequency = np.fft.fftfreq(384)
    band = (abs((frequency - centre + 0.5) % 1 - 0.5) < 0.25)[:, None] & (abs(frequency) < 0.25)
    image = np.fft.ifft2(speckle((384, 384)) * band).astype(np.complex64)
    # A quarter of the spectrum has it all, so two bits a sample are eight there.
    assert error_db(bigsar.focus(bigsar.encode(image, bits_per_sample=2))["image"], image) < -13.5
    hybrid = bigsar.encode(image, bits_per_sample=3, sampling="hybrid", keep=0.5)
    assert error_db(bigsar.focus(hybrid)["image"], image) < -15


@pytest.mark.parametrize(
    "options", [{}, {"prior": "adaptive"}, {"solver": "pursuit"}, {"solver": "pursuit", "prior": "wavelet"}]
)
def test_a_prior_helps_an_image_with_every_sample_or_half(options, report):
    image = town()
    for sampling, keep in (("full", None), ("random", 0.5), ("hybrid", 0.5)):
        coded = bigsar.encode(image, bits_per_sample=2.5, sampling=sampling, keep=keep).compute()
        solved, linear = bigsar.reconstruct(coded, **options).compute(), bigsar.focus(coded)
        errors = [error_db(x, image) for x in (linear["image"], solved["sparse"], solved["image"])]
        report(linear=errors[0], sparse=errors[1], projected=errors[2])
        assert errors[2] < min(errors[0] - (0.3 if options.get("prior") == "wavelet" else 1), errors[1])


def test_the_chosen_split_suits_the_scene():
    def error(image, keep):
        coded = bigsar.encode(image, bits_per_sample=2, sampling="random", keep=keep)
        return error_db(bigsar.reconstruct(coded)["image"], image)

    bright = np.where(abs(town()) > 5, 10, 1).astype("f4") * town()
    assert error(bright, None) < error(bright, 1) - 3
    assert error(speckle((256, 256)), None) < error(speckle((256, 256)), 0.5) - 0.7


@pytest.mark.parametrize(
    "options", [{}, {"looks": 2}, {"prior": "tv", "iterations": 4}, {"tile": (300, 300)}]
)
def test_a_prior_helps_stripmap_echoes_with_none_missing(ships, options, report):
    imaging = {key: options[key] for key in ("looks",) if key in options}
    coded = bigsar.encode(ships, bits_per_sample=3).compute()
    truth, linear = (bigsar.focus(raw, **imaging)["image"].values for raw in (ships, coded))
    gain = error_db(linear, truth) - error_db(bigsar.reconstruct(coded, **options)["image"], truth)
    report(gain=gain)
    assert gain > 1


def test_spotlight_phase_history_and_its_image(tmp_path):
    points = [{"x": x, "y": x * x / 20 - 9} for x in range(-20, 21, 5)]
    raw = bigsar.simulate(RADAR | {"lines": 256, "pixels": 256, "point": points, "noise": 0.3}).compute()
    truth = bigsar.focus(raw).compute()
    bigsar.write(bigsar.encode(raw, bits_per_sample=4, sampling="hybrid"), tmp_path / "c")
    linear, solved = (verb(tmp_path / "c")["image"] for verb in (bigsar.focus, bigsar.reconstruct))
    assert error_db(solved, truth["image"]) < error_db(linear, truth["image"]) - 5
    again = bigsar.reconstruct(bigsar.encode(truth, bits_per_sample=4))
    assert again["image"].dims == ("y", "x") and again["x"].equals(truth["x"])
    assert error_db(again["image"], truth["image"]) < -12


@pytest.mark.slow
def test_english_bay_at_two_bits(real_data, report):
    raw = real_data("english-bay").compute()
    truth, coded = bigsar.focus(raw)["image"].values, bigsar.encode(raw, bits_per_sample=2).compute()
    linear, solved = (error_db(verb(coded)["image"], truth) for verb in (bigsar.focus, bigsar.reconstruct))
    report(focus=linear, reconstruct=solved)
    assert solved < linear - 1


@pytest.mark.slow
def test_the_commands_on_a_real_image(real_data, tmp_path):
    np.save(tmp_path / "a.npy", np.load(Path(os.environ["BIGSAR_DATA"], "slc/skyscraper.npy"))[:256, :256])
    run(tmp_path, "encode a.npy c.zarr --bits-per-sample 2 --workers 1")
    run(tmp_path, "reconstruct c.zarr r.zarr --workers 1")
    assert json.loads(run(tmp_path, "info c.zarr --json").stdout)["settings"]["bits_per_sample"] == 2
    table = run(tmp_path, "rate-distortion a.npy a.png --bits-per-sample 2").stdout
    error = error_db(bigsar.open(tmp_path / "r.zarr")["image"], np.load(tmp_path / "a.npy"))
    assert f"{error:.1f}" in table.splitlines()[4]
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.size == (700, 500)


@pytest.mark.parametrize("damage", ["flip", "cut", "lose", "levels", "tile", "version"])
def test_a_damaged_store_is_named(damage, tmp_path):
    store = tmp_path / "c.zarr"
    bigsar.write(bigsar.encode(town(), bits_per_sample=4, tile=(128, 128)), store)
    chunk, root = store / "codes/c/2/0", json.loads((store / "zarr.json").read_text())
    if damage == "lose":
        chunk.unlink()
    elif damage in ("flip", "cut"):
        data = chunk.read_bytes()
        chunk.write_bytes(data[:-900] if damage == "cut" else data[:99] + bytes([data[99] ^ 1]) + data[100:])
    else:
        root["attributes"]["coding"][damage] = {"levels": "AAAA", "tile": [0, 128], "version": 2}[damage]
        (store / "zarr.json").write_text(json.dumps(root))
    for verb in (bigsar.focus, bigsar.reconstruct):
        with pytest.raises(BigsarError, match=r"c\.zarr.*(damaged|missing|upgrade)"):
            verb(store).compute()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits_per_sample": 0}, "above 0"),
        ({"bits_per_sample": 40}, "at most 16"),
        ({"bits_per_sample": 12, "quantiser": "vector"}, "at most 10"),
        ({"bits_per_sample": 0.01}, "too few beside the scales"),
        ({"bits_per_sample": 1, "sampling": "full"}, "needs 2 bits"),
        ({"bits_per_sample": 1, "keep": 0.8}, "raise --bits-per-sample to 1.6"),
        ({"bits_per_sample": 4, "sampling": "hybrid"}, "no low-pass block"),
        ({"bits_per_sample": 4, "sampling": "full", "keep": 0.5}, "leave out --keep"),
    ],
)
def test_an_impossible_budget(options, message):
    with pytest.raises(BigsarError, match=message):
        bigsar.encode(bigsar.open(speckle((256, 256)), C_BAND), **options)


def test_other_refusals():
    coded = bigsar.encode(town(), bits_per_sample=4, tile=(128, 128))
    gappy = bigsar.subsample(bigsar.open(speckle((512, 512)), C_BAND), range=0.5)
    for message, call in {
        "detected image": lambda: bigsar.encode(abs(town()), bits_per_sample=4),
        "listing the missing samples": lambda: bigsar.encode(gappy, bits_per_sample=1).compute(),
        "only a part": lambda: bigsar.open(coded.isel(packet=slice(2))),
        "whole packets": lambda: bigsar.reconstruct(bigsar.open(coded).isel(line=slice(99))),
        "looks applies only to echoes": lambda: bigsar.focus(coded, looks=2),
        "no magnitude prior": lambda: bigsar.reconstruct(coded, prior="tv"),
        "pursuit picks pixels": lambda: bigsar.reconstruct(coded, prior="lq", solver="pursuit"),
        "pursuit solves for one look": lambda: bigsar.reconstruct(gappy, looks=2, solver="pursuit"),
    }.items():
        with pytest.raises(BigsarError, match=message):
            call()
