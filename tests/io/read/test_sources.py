import pickle

import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr

import bigsar
from tests.radars import SMALL, multichannel, speckle, write_toml

ECHO = np.rint(5 * speckle((40, 30)))
PAIRS = np.stack([ECHO.real, ECHO.imag], axis=-1)


def save_hdf5(path, values, matlab=False):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        file["prf"] = [[200.0]]
        stored = file.create_dataset("a/echo", data=values.T if matlab else values, compression="gzip")
        if matlab:
            stored.attrs["MATLAB_class"] = "double"
    if matlab:
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")


def misnamed(path, save):
    with path.open("wb") as stream:
        save(stream)


SAVERS = {
    "7.3.mat": lambda path: save_hdf5(
        path, ECHO.astype(complex).view([("real", "f8"), ("imag", "f8")]), True
    ),
    "7.3 pairs.mat": lambda path: save_hdf5(path, PAIRS, True),
    "plain.H5": lambda path: save_hdf5(path, ECHO.astype(">c16")),
    "half.h5": lambda path: save_hdf5(path, PAIRS.astype("f2").view([("r", "f2"), ("i", "f2")])[..., 0]),
    "pairs.hdf": lambda path: save_hdf5(path, PAIRS.astype(np.int16)),
    "npy.dat": lambda path: misnamed(path, lambda stream: np.save(stream, ECHO)),
    "npz.mat": lambda path: misnamed(path, lambda stream: np.savez(stream, ECHO)),
    "mat.bin": lambda path: misnamed(path, lambda stream: scipy.io.savemat(stream, {"x": ECHO})),
    "plain.npy": lambda path: np.save(path, ECHO),
    "double.npy": lambda path: np.save(path, ECHO.astype(">c16")),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(ECHO)),
    "pairs é.npy": lambda path: np.save(path, PAIRS.astype(np.int8)),
    "one.npz": lambda path: np.savez_compressed(path, raw=ECHO, prf=200.0, t=np.arange(40), notes={"a": 1}),
    "ONE.MAT": lambda path: scipy.io.savemat(path, {"raw": ECHO, "fc": 1e9, "who": "me"}, appendmat=False),
    "array.zarr": lambda path: zarr.create_array(path, data=PAIRS, chunks=(7, 9, 2)),
    "group.zarr": lambda path: zarr.open_group(path, zarr_format=2).create_array("x", data=ECHO),
    "xarray.zarr": lambda path: bigsar.open(ECHO, SMALL).to_zarr(path, consolidated=False),
    "image.zarr": lambda path: bigsar.write(bigsar.open(ECHO), path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_every_container_gives_the_same_echoes(tmp_path, name):
    SAVERS[name](tmp_path / name)
    raw = pickle.loads(pickle.dumps(bigsar.open(tmp_path / name, SMALL)))
    assert raw["echo"].chunks
    assert raw["echo"].values.dtype == np.complex64
    np.testing.assert_array_equal(raw["echo"], ECHO)


CHANNELS = np.stack([ECHO, ECHO[::-1], 1j * ECHO])
CHANNEL_PAIRS = np.stack([CHANNELS.real, CHANNELS.imag], axis=-1).astype(np.int8)
CHANNEL_SAVERS = {
    "plain.npy": lambda path: np.save(path, CHANNELS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(CHANNELS)),
    "pairs.npy": lambda path: np.save(path, CHANNEL_PAIRS),
    "fortran pairs.npy": lambda path: np.save(path, np.asfortranarray(CHANNEL_PAIRS)),
    "one.mat": lambda path: scipy.io.savemat(path, {"raw": CHANNELS, "fc": 1e9}),
    "array.zarr": lambda path: zarr.create_array(path, data=CHANNEL_PAIRS, chunks=(2, 7, 9, 2)),
    "turned.zarr": lambda path: (
        bigsar.open(CHANNELS, multichannel(SMALL))
        .transpose("line", "pixel", "channel")
        .to_zarr(path, consolidated=False)
    ),
    "store.zarr": lambda path: bigsar.write(
        bigsar.open(da.from_array(CHANNEL_PAIRS, (1, 16, 20, 2)), multichannel(SMALL)), path
    ),
}


@pytest.mark.parametrize("name", CHANNEL_SAVERS)
def test_every_container_gives_the_same_channels(tmp_path, name):
    CHANNEL_SAVERS[name](tmp_path / name)
    raw = bigsar.open(tmp_path / name, multichannel(SMALL) | {"line_gain_db": [20] * 40})
    assert raw["echo"].dims == ("channel", "line", "pixel")
    np.testing.assert_array_equal(raw["echo"], 10 * CHANNELS)
    np.testing.assert_array_equal(raw["echo"][1, 5:9, 20:], 10 * CHANNELS[1, 5:9, 20:])
    expected = bigsar.focus(bigsar.open(10 * CHANNELS, multichannel(SMALL)), tile=(50, 20))
    np.testing.assert_array_equal(bigsar.focus(raw, tile=(50, 20))["image"], expected["image"])


@pytest.mark.parametrize("array", [ECHO, PAIRS, da.from_array(PAIRS, 7)])
def test_arrays_and_their_coordinates(array):
    raw = bigsar.open(array, SMALL | {"start_time": "2002-06-16T04:00:00.5+02:00"})
    np.testing.assert_array_equal(raw["echo"], ECHO)
    assert raw["azimuth_time"].values[2] == np.datetime64("2002-06-16T02:00:00.51")
    assert raw["slant_range_time"].values[12] == pytest.approx(40.1e-6, rel=1e-12)


@pytest.mark.parametrize(("dtype", "values"), [("int8", PAIRS), (">i2", PAIRS), (">c8", ECHO)])
def test_flat_binary(tmp_path, dtype, values):
    path = tmp_path / "echo.raw"
    path.write_bytes(b"head!" + b"".join(b"abc" + line.astype(dtype).tobytes() for line in values))
    raw = bigsar.open(path, SMALL, dtype=dtype, width=30, header=5, line_header=3, lines=slice(4, None))
    np.testing.assert_array_equal(raw["echo"][:, 2:], ECHO[4:, 2:])
    for options, message in [
        ({}, "flat binary, give its --dtype"),
        ({"dtype": dtype}, "both"),
        ({"dtype": "bytes!", "width": 30}, "not a number"),
        ({"dtype": dtype, "width": 30}, "no whole number of lines"),
    ]:
        with pytest.raises(bigsar.BigsarError, match=message):
            bigsar.open(path, SMALL, **options)


def test_bias_is_removed_only_on_request_and_before_the_gain():
    params, biased = (
        SMALL | {"line_gain_db": [0] * 20 + [20] * 20},
        (PAIRS + np.array([120, 130])).astype(np.uint8),
    )
    assert bigsar.open(biased, params)["echo"][0, 0] == ECHO[0, 0] + 120 + 130j
    expected = bigsar.open(ECHO - ECHO.mean(), params)["echo"]
    np.testing.assert_allclose(bigsar.open(biased, params, remove_bias=True)["echo"], expected, atol=1e-3)


def test_gain_is_applied_once(tmp_path):
    (tmp_path / "gain.txt").write_text("20\n" * 10 + "0\n" * 30)
    params = write_toml(tmp_path / "radar.toml", SMALL | {"line_gain_db": "gain.txt"})
    bigsar.write(bigsar.open(ECHO, params), tmp_path / "raw.zarr")
    for again in (None, params):
        echo = bigsar.open(tmp_path / "raw.zarr", again)["echo"]
        np.testing.assert_array_equal(echo, np.concatenate([10 * ECHO[:10], ECHO[10:]]))


def test_params_override_a_store_and_keep_a_crop_in_place(tmp_path):
    crop = bigsar.open(ECHO, SMALL).isel(line=slice(5, None), pixel=slice(3, None))
    bigsar.write(crop, tmp_path / "raw.zarr")
    raw = bigsar.open(tmp_path / "raw.zarr", SMALL | {"velocity": 190})
    assert bigsar.focus(raw).attrs["velocity"] == 190
    xr.testing.assert_equal(raw, crop)
    assert bigsar.focus(bigsar.open(tmp_path / "raw.zarr", {"prf": 250})).attrs["prf"] == 250


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_files_however_they_were_saved(tmp_path, encoding):
    lines = [
        "# 0.5 µs",
        'line_gain_db = "gain.txt"',
        *(f"{key.upper()} = {value}" for key, value in SMALL.items()),
    ]
    (tmp_path / "radar.toml").write_bytes("\r\n".join(lines).encode(encoding))
    (tmp_path / "gain.txt").write_bytes(("20 \r\n" * 40 + "\r\n").encode(encoding))
    xr.testing.assert_equal(bigsar.open(ECHO, tmp_path / "radar.toml"), bigsar.open(10 * ECHO, SMALL))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"prf": None}, "missing key prf"),
        ({"velocty": 1}, "velocty; did you mean velocity"),
        ({"carrier_frequency": 9.6}, "carrier_frequency.*GHz"),
        ({"pulse_duration": 0.5}, "pulse_duration.*µs"),
        ({"first_sample_time": 40}, "first_sample_time"),
        ({"range_sampling_rate": 120}, "range_sampling_rate.*MHz"),
        ({"chirp_rate": 2e8}, "chirp_rate"),
        ({"chirp_rate": 0}, "chirp_rate"),
        ({"prf": "200"}, "prf"),
        ({"prf": -200}, "prf"),
        ({"velocity": float("nan")}, "velocity"),
        ({"velocity": [200, 201]}, "velocity.*pairs"),
        ({"velocity": [[40, 200], [41, 201]]}, "slant_range_time in velocity"),
        ({"velocity": 1.5}, "velocity"),
        ({"doppler_centroid": 9000}, "doppler_centroid"),
        ({"doppler_bandwidth": 900}, "doppler_bandwidth"),
        ({"start_time": "noon"}, "start_time"),
        ({"line_gain_db": [1, 2]}, "2 gains for 40"),
        ({"line_gain_db": "absent.txt"}, "absent.txt"),
    ],
)
def test_bad_parameters_are_named(change, named):
    with pytest.raises(bigsar.BigsarError, match=named):
        bigsar.focus(bigsar.open(ECHO, SMALL | change))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (ECHO.real, "real-valued"),
        (ECHO[:0], "empty"),
        (ECHO[0], "shape"),
        (ECHO * np.nan, "missing"),
    ],
)
@pytest.mark.parametrize("save", [np.save, np.savez])
def test_bad_arrays_are_named(tmp_path, array, cause, save):
    save(tmp_path / "bad", array)
    [path] = tmp_path.iterdir()
    with pytest.raises(bigsar.BigsarError, match=cause) as error:
        bigsar.open(path, SMALL)
    assert path.name in str(error.value)


@pytest.mark.parametrize("name", ["plain.npy", "one.npz", "ONE.MAT"])
@pytest.mark.parametrize("share", [0, 0.003, 0.6])
def test_truncated_files_are_named(tmp_path, name, share):
    SAVERS[name](tmp_path / name)
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(bigsar.BigsarError, match=name):
        bigsar.open(tmp_path / name, SMALL)


def test_several_candidates_need_a_choice(tmp_path):
    np.savez(tmp_path / "two.npz", hh=ECHO, hv=2 * ECHO)
    with pytest.raises(bigsar.BigsarError, match=r"hh, hv.*--variable"):
        bigsar.open(tmp_path / "two.npz", SMALL)
    np.testing.assert_array_equal(bigsar.open(tmp_path / "two.npz", SMALL, variable="hv")["echo"], 2 * ECHO)
