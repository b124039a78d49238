"""Echoes that were saved by other conventions focus as the plain ones do."""

import dask.array as da
import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from tests.metrics import error_db
from tests.radars import SMALL, C, multichannel


@pytest.fixture(scope="module")
def echo(ships):
    return ships["echo"].values


def as_source(kind, array, folder):
    np.save(folder / "echo.npy", array)
    return {"file": folder / "echo.npy", "array": array, "dask": da.from_array(array, 70)}[kind]


@pytest.mark.parametrize("kind", ["file", "array", "dask"])
def test_layouts_are_undone_once(kind, echo, tmp_path):
    expected = echo.copy()
    expected[[0, 7, 8, 200]] = np.nan
    keys = SMALL | {"transposed": True, "conjugated": True, "zero_lines_missing": True}
    raw = bigsar.open(as_source(kind, np.nan_to_num(expected).conj().T, tmp_path), keys)
    np.testing.assert_array_equal(raw["echo"], expected)
    tiled = (bigsar.focus(each, tile=(150, 90)) for each in (raw, bigsar.open(expected, SMALL)))
    assert next(tiled).equals(next(tiled))
    bigsar.write(raw, tmp_path / "raw.zarr")
    assert bigsar.open(tmp_path / "raw.zarr", keys).equals(raw)


def test_channels_are_transposed_each_by_itself(ships):
    channels = bigsar.subsample(ships, channels=3)["echo"].values
    raw = bigsar.open(channels.swapaxes(1, 2).copy(), multichannel(SMALL, 0) | {"transposed": True})
    np.testing.assert_array_equal(raw["echo"], channels)


def point_echoes(times, carrier=0.0):
    """A target at line 150 and pixel 80, of phase 40°, at these fast times. It is pulse or range history."""
    along, closest = (np.arange(300)[:, None] - 150) / SMALL["prf"] * 200, C / 2 * (40e-6 + 80 / 120e6)
    distance = np.hypot(along, closest)
    lit = abs(-2 * 200 * along / distance * 9.6e9 / C - 130) < 80
    return times - 2 * distance / C, lit * np.exp(
        2j * np.pi * (1 / 9 - 2 * distance * 9.6e9 / C + carrier * times)
    )


def assert_target(image):
    seconds = (image["azimuth_time"].values - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    place = (
        abs(seconds * 200 - 150).argmin(),
        abs(image["slant_range_time"].values - 40e-6 - 80 / 120e6).argmin(),
    )
    found = bigsar.quality.point_target(image, place)
    assert (found["line"], found["pixel"]) == pytest.approx(place, abs=0.05)
    assert (found["phase_at_point_deg"] + 360 * 9.6e9 * (40e-6 + 80 / 120e6)) % 360 == pytest.approx(
        40, abs=3
    )
    assert found["range"]["width"] == pytest.approx(0.886 * 1.2, rel=0.06)


@pytest.mark.parametrize("offset", [60e6, -60e6, 303e6])
@pytest.mark.parametrize("flat", [False, True])
def test_offset_video_gives_the_targets_place_and_phase(offset, flat, tmp_path):
    lag, history = point_echoes(40e-6 + np.arange(481) / 240e6, offset)
    video = (history * (lag >= 0) * (lag < 0.5e-6) * np.exp(1j * np.pi * 2e14 * (lag - 0.25e-6) ** 2)).real
    keys = SMALL | {"range_sampling_rate": 240e6, "video_offset": offset}
    np.rint(128 + 100 * video + np.random.default_rng(0).normal(0, 2, video.shape)).astype("u1").tofile(
        tmp_path / "video"
    )
    layout = {"dtype": "u1", "width": 481, "remove_bias": True} if flat else {}
    raw = bigsar.open(tmp_path / "video" if flat else video, keys, **layout)
    assert raw["echo"].shape == (300, 241) and raw.attrs["range_sampling_rate"] == 120e6
    assert_target(bigsar.focus(raw).compute())
    assert bigsar.open(raw, keys).identical(raw)


def test_compressed_echoes_give_the_targets_place_and_phase():
    lag, history = point_echoes(40e-6 + np.arange(200) / 120e6)
    lines = (history * np.sinc(100e6 * lag)).astype(np.complex64)
    lines[3] = np.nan
    raw = bigsar.open(lines, SMALL | {"range_compressed": True})
    assert np.isnan(raw["echo"].values).all(axis=1).tolist() == [line == 3 for line in range(300)]
    assert_target(image := bigsar.focus(raw).compute())
    crop = bigsar.open(lines, SMALL).isel(pixel=slice(30, None))
    assert_target(bigsar.focus(bigsar.open(crop, {"range_compressed": True})).compute())
    assert error_db(bigsar.focus(raw, tile=(100, 70))["image"], image["image"]) < -60


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"conjugated": "yes"}, "true or false"),
        ({"video_offset": 15.0, "range_sampling_rate": 240e6}, "mirror image"),
        ({"chirp_rate": 0}, "range_compressed"),
        ({"range_sampling_rate": 1e6}, "phase history"),
    ],
)
def test_refusals_point_the_way(echo, keys, cause):
    with pytest.raises(BigsarError, match=cause):
        bigsar.open(echo, SMALL | keys)
    with pytest.raises(BigsarError, match="video_offset"):
        bigsar.open(echo.real, SMALL)
