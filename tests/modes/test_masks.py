"""`coverage` and `fully_focused`, against the samples that a simulated target really echoes in."""

import numpy as np
import pytest
import xarray as xr

import bigsar
from bigsar.io.read.stored_arrays import ChunkReader
from tests.radars import SMALL, SMALL_TOPS, multichannel, speckle

STRIP = SMALL | {"lines": 400, "pixels": 300, "doppler_bandwidth": 150.0, "beam_bandwidth": 150.0}
SCENES = {"strip": STRIP, "channels": multichannel(STRIP) | {"lines": 133}}


def spoil(echo, kind):
    echo, random = echo.copy(), np.random.default_rng(0)
    lines = echo.shape[-2]
    if kind == "run":
        echo[..., lines * 2 // 5 : lines // 2, :] = np.nan
    elif kind == "pulses":
        echo[..., random.random(lines) < 0.3, :] = np.nan
    elif kind == "samples":
        echo[random.random(echo.shape) < 0.5] = np.nan
    elif kind == "window":
        echo[..., lines // 2 :, :100] = np.nan
    return echo


def place_of(image, raw):
    single = bigsar.focus(raw, no_check=True)["image"]
    assert single.shape == image["image"].shape
    return np.unravel_index(abs(single.values).argmax(), single.shape)


@pytest.mark.parametrize("kind", ["none", "run", "pulses", "samples", "window"])
@pytest.mark.parametrize("name", SCENES)
def test_coverage_is_the_share_of_a_targets_echo_that_is_left(name, kind):
    for line, pixel in [(150, 90), (190, 200), (230, 85)]:
        raw = bigsar.simulate(SCENES[name] | {"point": {"line": line, "pixel": pixel}}).compute()
        lit, spoilt = raw["echo"].values != 0, spoil(raw["echo"].values, kind)
        image = bigsar.focus(raw.copy(data={"echo": spoilt}), tile=(90, 70), no_check=True)
        share = np.isfinite(spoilt[lit]).mean()
        assert float(image["coverage"][place_of(image, raw)]) == pytest.approx(share, abs=0.035)


def test_coverage_of_bursts():
    scene = SMALL_TOPS | {"lines": 512, "pixels": 200, "doppler_bandwidth": 100.0}
    for line in (60, 130, 250, 330):
        raw = bigsar.simulate(scene | {"point": {"line": line, "pixel": 90}}).compute()
        power = (abs(raw["echo"].values) ** 2).sum(axis=1)
        middle, spoilt = int(power.argmax()), raw["echo"].values.copy()
        spoilt[middle + 1 : middle // 256 * 256 + 256] = np.nan
        whole, half = bigsar.focus(raw), bigsar.focus(raw.copy(data={"echo": spoilt}), no_check=True)
        place = place_of(whole, raw)
        assert whole["coverage"][place] == 1 and whole["fully_focused"][place]
        assert float(half["coverage"][place]) == pytest.approx(0.5, abs=0.06)
        assert not half["fully_focused"][place]


@pytest.fixture(scope="module")
def noise():
    return bigsar.open(speckle((500, 400)), SMALL)


@pytest.mark.parametrize("kind", ["pulses", "samples", "run", "window"])
def test_only_long_runs_are_not_fully_focused(noise, kind):
    whole = bigsar.focus(noise).compute()
    gappy = noise.copy(data={"echo": spoil(noise["echo"].values, kind)})
    image, inside = bigsar.focus(gappy).compute(), whole["fully_focused"].values
    assert (whole["coverage"].values[inside] == 1).all() and whole["coverage"].min() < 0.3
    mask, shares = image["fully_focused"].values, image["coverage"].values
    if kind == "run":
        clear = abs(shares - 0.75) > 0.02
        np.testing.assert_array_equal(mask[clear], (inside & (shares > 0.75))[clear])
    elif kind == "window":
        assert not mask[shares < 0.45].any() and mask[inside & (shares == 1)].all()
    else:
        np.testing.assert_array_equal(mask, inside)
    names = ["coverage", "fully_focused"]
    xr.testing.assert_allclose(bigsar.focus(gappy, tile=(130, 75))[names], image[names], atol=1e-6)
    looked = bigsar.focus(gappy, looks=2, range_looks=2)
    np.testing.assert_allclose(looked["coverage"], shares[::2, ::2], atol=1e-6)


def test_lines_that_were_dropped_count_as_lost(noise):
    marked = bigsar.focus(noise.copy(data={"echo": spoil(noise["echo"].values, "run")}))
    dropped = bigsar.focus(noise.isel(line=np.r_[:200, 250:500]), tile=(130, 400))
    xr.testing.assert_allclose(dropped[["coverage", "fully_focused"]], marked[["coverage", "fully_focused"]])


@pytest.mark.parametrize("verb", [bigsar.focus, bigsar.reconstruct])
@pytest.mark.parametrize("kind", ["run", "window"])
def test_stored_masks_are_the_same_and_take_no_reading_of_their_own(noise, verb, kind, tmp_path, monkeypatch):
    bigsar.write(noise.copy(data={"echo": spoil(noise["echo"].values, kind)}), tmp_path / "raw")
    result, reads, read = verb(tmp_path / "raw", tile=(200, 150)), [], ChunkReader.read_into
    monkeypatch.setattr(ChunkReader, "read_into", lambda *given: reads.append(given[1]) or read(*given))
    result.get("threshold", result["image"][0, 0]).compute()

    def reads_to_write(part, name):
        reads.clear()
        bigsar.write(part, tmp_path / name)
        return len(reads)

    assert reads_to_write(result, "all") == reads_to_write(
        result.drop_vars(["coverage", "fully_focused"]), "image"
    )
    for name in ("coverage", "fully_focused"):
        np.testing.assert_array_equal(bigsar.open(tmp_path / "all")[name], result[name])


@pytest.mark.parametrize("prior", ["l1", "adaptive", "tv"])
def test_no_prior_writes_where_nothing_was_measured(ships, prior):
    echo = ships["echo"].values.copy()
    echo[120:300] = np.nan
    result = bigsar.reconstruct(
        ships.copy(data={"echo": echo}), prior=prior, iterations=5, no_check=True
    ).compute()
    unseen = result["coverage"].values == 0
    assert unseen.sum() > 10_000 and result["sparse"].values.any()
    assert not result["sparse"].values[unseen].any() and not result["image"].values[unseen].any()


@pytest.mark.parametrize("prior", ["lq", "adaptive", "wavelet", "dct", "tv", "asr", "dictionary", "nonlocal"])
@pytest.mark.parametrize("blank", [np.nan, 0])
def test_no_prior_writes_into_an_images_margin(prior, blank):
    image = np.pad(speckle((60, 70)), ((30, 0), (0, 9)), constant_values=blank)
    sparse = bigsar.enhance(image, prior=prior, tile=(40, 40))["sparse"].values
    assert sparse[30:, :70].any() and not sparse[:30].any() and not sparse[:, 70:].any()
