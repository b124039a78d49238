"""Raw products, packed by writers that follow their specifications."""

import json
import os
import pickle
import sys
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bigsar
from bigsar import BigsarError
from bigsar.io.read.missions import baq, records
from tests import products
from tests.commands import Command, run
from tests.metrics import error_db
from tests.products import CLOCK, changed, pulses_of
from tests.radars import C, speckle

RADARSAT_RATE = 129.2683e6 / 4
# For each format: the samples in a step of its window, and what it must say of the radar.
FORMATS = {
    "sentinel1": (
        16,
        {
            "carrier_frequency": 5.405e9,
            "prf": CLOCK / 19_499,
            "range_sampling_rate": 66.728395e6,
            "chirp_rate": 22_000 * CLOCK**2 / 2**21,
            "pulse_duration": 150 / CLOCK,
            "first_sample_time": (10 * 19_499 + 5271 + 40) / CLOCK - 0.434e-6,
            "range_delay": 0.434e-6,
        },
    ),
    "radarsat": (
        6,
        {
            "carrier_frequency": 5.3e9,
            "prf": 1256.98,
            "range_sampling_rate": 32.317e6,
            "chirp_rate": -0.72135e12,
            "first_sample_time": 6.5956e-3 - 4.04e-6,
        },
    ),
    "alos": (
        8,
        {
            "carrier_frequency": 1.27e9,
            "prf": 2150.538,
            "range_sampling_rate": 16e6,
            "chirp_rate": -3.5e12,
            "first_sample_time": 2 * 847_166 / C,
        },
    ),
    "nisar": (0, {"prf": 2000, "range_sampling_rate": 16e6, "first_sample_time": 2 * (847_166 - 57.125) / C}),
}


def odd_samples(shape):
    return (2 * np.floor(np.clip(3 * speckle(shape).view(np.float32), -8, 7.9)) + 1).view(np.complex64)


def pack(kind, folder, pulses, cut=0, **options):
    """Returns the product, and the file that holds its echoes."""
    folder.mkdir(exist_ok=True)
    if kind == "nisar":
        products.nisar(file := folder / "l0b", pulses, **options)
        return file, file
    names = {"sentinel1": "s1a-s1-raw-s-vv.dat", "radarsat": "DAT_01.001", "alos": "IMG-HH-ALPSRP01-H1.0__A"}
    data = getattr(products, kind)(pulses, **options)
    (file := folder / names[kind]).write_bytes(data[: len(data) - cut])
    if kind == "radarsat":
        (folder / "LEA_01.001").write_bytes(products.leader(b"RSAT-1", inertial=True))
    if kind == "alos":
        (folder / "LED-ALPSRP01-H1.0__A").write_bytes(products.leader(b"ALOS"))
    return folder, file


def unpacked(kind, pulses):
    step = FORMATS[kind][0]
    width = pulses[0].samples.size
    plain = np.full(
        (pulses[-1].number + 1, width + step * max(p.shift for p in pulses)), np.nan, np.complex64
    )
    for pulse in pulses:
        if not pulse.flagged:
            gain_db = 0 if kind == "nisar" else pulse.gain_db  # These echoes do not follow its attenuation.
            values = pulse.samples / 2 + 0.25j if kind == "alos" else pulse.samples
            plain[pulse.number, step * pulse.shift :][:width] = values * 10 ** (gain_db / 20)
            plain[pulse.number, : 8 * pulse.shift * (kind == "nisar")] = np.nan
    return plain


def troubled(samples):
    """Invalid pulses at the start, lost ones, a moved window and a step in gain."""
    pulses = changed(changed(pulses_of(samples), 60, shift=2), 90, gain_db=9)
    pulses = [replace(pulse, flagged=pulse.number in (0, 1, 50)) for pulse in pulses]
    return [pulse for pulse in pulses if pulse.number not in (20, 33, 34, 35, 36, 100)]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_troubled_product_gives_the_image_of_the_plain_array(kind, tmp_path, monkeypatch, caplog):
    samples = odd_samples((140, 300))
    if folder := os.environ.get("BIGSAR_DATA"):
        samples = scipy.io.loadmat(f"{folder}/radarsat1-english-bay/CDdata1.mat")["data"][:140, :300]
    pulses, native = troubled(samples), kind != "nisar"
    product, _ = pack(kind, tmp_path / "product é", pulses, cut=100)
    monkeypatch.setattr(records, "_BLOCK", 20_000)
    raw = pickle.loads(pickle.dumps(bigsar.open(product, {"doppler_centroid": 100.0})))
    assert ("truncated" in caplog.text) == native
    plain = unpacked(kind, pulses[: len(pulses) - native])
    assert np.array_equal(np.isnan(raw["echo"]), np.isnan(plain))
    np.testing.assert_allclose(raw["echo"].fillna(0), np.nan_to_num(plain), rtol=1e-6)
    np.testing.assert_allclose(
        raw["echo"][55:95, 7:40].fillna(0), np.nan_to_num(plain[55:95, 7:40]), rtol=1e-6
    )
    for key, value in FORMATS[kind][1].items():
        assert raw.attrs[key] == pytest.approx(value, rel=1e-5), key
    start = np.datetime64("2020-06-15T16:24:09" if kind == "sentinel1" else "2007-01-02T00:10")
    assert abs(raw["azimuth_time"].values[0] - start) < np.timedelta64(8, "ms")

    keys = {
        key: raw.attrs[key] for key in [*FORMATS["sentinel1"][1], "doppler_centroid"] if key != "range_delay"
    }
    keys["velocity"] = 7100.0  # Both then fly a straight track.
    image = bigsar.focus(bigsar.open(raw, {"velocity": 7100.0}))
    assert error_db(image["image"], bigsar.focus(bigsar.open(plain, keys))["image"]) < -100
    # Over the equator, flying north; NISAR's looks left.
    assert abs(image["latitude"]).max() < 1
    assert (image["longitude"] * (1 if native else -1) > 3).all() and abs(image["longitude"]).max() < 7
    assert 7080 < np.array(raw.attrs["velocity"])[:, 1].mean() < 7160


@pytest.mark.parametrize("kind", FORMATS)
def test_a_prf_change_is_timed_and_either_part_can_be_taken(kind, tmp_path):
    pulses = changed(pulses_of(odd_samples((130, 96))), 70, slower=1)
    product, _ = pack(kind, tmp_path, pulses)
    given, rates = {"doppler_centroid": 0, "height": 0}, []
    for part in (slice(70), slice(70, None)):
        raw = bigsar.open(product, given, lines=part)
        np.testing.assert_array_equal(raw["echo"], unpacked(kind, pulses)[part])
        rates.append(bigsar.focus(raw).attrs["prf"])
        assert bigsar.focus(bigsar.open(product, given).isel(line=part)).attrs["prf"] == pytest.approx(
            rates[-1]
        )
    assert 0.94 < rates[1] / rates[0] < 0.98
    whole = bigsar.open(product, given)
    intervals = np.diff(whole["azimuth_time"].values) / np.timedelta64(1, "s")
    np.testing.assert_allclose(np.delete(intervals, 69), np.repeat(np.divide(1, rates), [69, 59]), atol=2e-9)
    # The echoes in flight at the change are timed as if they had all been sent at the new rate.
    assert intervals[69] == pytest.approx(1 / rates[0], abs=1e-9 if kind in ("alos", "nisar") else 2e-4)
    assert bigsar.focus(whole).attrs["prf"] == pytest.approx(1 / intervals.mean())


def test_lines_after_a_large_change_of_the_prf_keep_their_own_times(tmp_path):
    """Ten pulses are in flight, and the interval grows by a thirteenth."""
    product, _ = pack("sentinel1", tmp_path, changed(pulses_of(odd_samples((130, 48))), 70, slower=3))
    whole, after = (
        bigsar.open(product, lines=lines)["azimuth_time"].values for lines in (None, slice(70, None))
    )
    assert (np.diff(whole) > np.timedelta64(250, "us")).all() and (whole[80:] == after[10:]).all()


def test_a_window_that_moves_by_part_of_a_sample_is_interpolated(tmp_path, monkeypatch):
    monkeypatch.setattr(products, "S1_STEP", 1)
    tone = np.rint(400 * np.exp(0.5j * (np.arange(200) + np.array([[0]] * 4 + [[16 / 9]] * 4))))
    product, _ = pack("sentinel1", tmp_path, changed(pulses_of(tone), 4, shift=1), modes=(0,))
    echo = bigsar.open(product)["echo"].values[:, 30:170]
    assert error_db(echo[7], echo[0]) < -40


def test_alos_gain_of_either_sign_is_undone(tmp_path):
    samples = odd_samples((20, 200))
    weaker = np.concatenate(
        [samples[:10], 2 * np.floor(samples[10:].view(np.float32) / 6).view(np.complex64) + 1 + 1j]
    )
    pulses = changed(pulses_of(weaker), 10, gain_db=9)
    first, second = (bigsar.open(pack("alos", tmp_path / str(s), pulses, sign=s)[0])["echo"] for s in (-1, 1))
    for echo in (first, second):
        np.testing.assert_allclose(echo, unpacked("alos", pulses), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "options", "name"),
    [
        ("sentinel1", {"ecc": 8}, "TOPS"),
        ("sentinel1", {"swaths": (1, 2, 3)}, "TOPS"),
        ("sentinel1", {"ecc": 9}, "wave mode"),
        ("radarsat", {"beams": 3}, "ScanSAR"),
        ("alos", {"scan": 2}, "ScanSAR"),
    ],
)
def test_other_modes_are_refused_by_name(kind, options, name, tmp_path):
    with pytest.raises(BigsarError, match=name):
        bigsar.open(pack(kind, tmp_path, pulses_of(odd_samples((40, 48))), **options)[0])


def test_polarisations(tmp_path):
    samples = odd_samples((12, 48))
    pulses, crossed = pulses_of(samples), pulses_of(-samples)
    safe, _ = pack("sentinel1", tmp_path / "S1A.SAFE", pulses)
    (safe / "a-vh.dat").write_bytes(products.sentinel1(crossed, receive="H"))
    (safe / "manifest.safe").write_text("<xml/>")
    folder, file = pack("alos", tmp_path / "alos", pulses)
    file.with_name(file.name.replace("HH", "HV")).write_bytes(products.alos(crossed))
    l0b, _ = pack("nisar", tmp_path, pulses)
    for product, first, second in (
        (safe / "manifest.safe", "VV", "vh"),
        (folder, "HH", "HV"),
        (l0b, "HH", "HV"),
    ):
        default, other = bigsar.open(product), bigsar.open(product, variable=second)
        assert (default.attrs["polarization"], other.attrs["polarization"]) == (first, second.upper())
        assert not np.array_equal(default["echo"], other["echo"], equal_nan=True)
        with pytest.raises(BigsarError, match=f"it has {first}, {second.upper()}"):
            bigsar.open(product, variable="RH")
    assert bigsar.open(folder / "LED-ALPSRP01-H1.0__A").attrs["polarization"] == "HH"


def test_what_a_product_lacks_is_named(tmp_path):
    pulses = pulses_of(odd_samples((12, 48)))
    for kind, message in {"radarsat": "missing key velocity", "alos": "needs its leader"}.items():
        folder, file = pack(kind, tmp_path / kind, pulses)
        next(folder.glob("LE*")).unlink()
        with pytest.raises(BigsarError, match=message):
            bigsar.focus(file)
        given = {"velocity": 7100, "doppler_centroid": 0} | (
            {"range_sampling_rate": 16e6} if kind == "alos" else {}
        )
        assert bigsar.focus(bigsar.open(file, given)).attrs["velocity"] == 7100


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    product, _ = pack("nisar", tmp_path, pulses_of(odd_samples((12, 48))))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(BigsarError, match="pip install h5py"):
        bigsar.open(product)


def test_a_long_index_reports_its_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(records, "_SECONDS_BETWEEN_REPORTS", 0)
    with caplog.at_level("INFO", "bigsar"):
        bigsar.open(pack("alos", tmp_path, pulses_of(odd_samples((12, 48))))[0])
    assert "indexing IMG-HH" in caplog.text


@pytest.mark.parametrize("kind", FORMATS)
def test_products_in_a_bucket(kind, tmp_path, s3):
    product, _ = pack(kind, tmp_path, troubled(odd_samples((110, 48))))
    remote = bigsar.open(s3.upload(tmp_path) + str(product).removeprefix(str(tmp_path)))
    assert remote.compute().identical(bigsar.open(product).compute())


@pytest.mark.parametrize("name", ["000000-noise", "000008-txcal", "000408-echo"])
def test_real_sentinel1_packets(name, real_data):
    file = Path(os.environ["BIGSAR_DATA"], "sentinel1-packets", f"{name}.dat")
    packet, reference = np.fromfile(file, np.uint8), np.load(file.with_suffix(".npz"))["udf"]
    ours = np.empty_like(reference)
    assert baq.decode(packet[68:], int(packet[37] & 31), ours)
    np.testing.assert_allclose(ours, reference, rtol=2e-7)
    if "echo" not in name:
        with pytest.raises(BigsarError, match="no echoes"):
            bigsar.open(file)
        return
    raw = bigsar.open(file)
    np.testing.assert_allclose(raw["echo"][0], reference * 10 ** (6 / 20), rtol=1e-6)
    found = [raw.attrs[key] for key in ("chirp_rate", "pulse_duration", "prf")]
    assert found == pytest.approx([1.344933e12, 44.1724e-6, 1 / 519.4923e-6], rel=1e-6)


@pytest.mark.slow
def test_the_real_alos_file_focuses_with_no_parameters(real_data, tmp_path):
    [file] = Path(os.environ["BIGSAR_DATA"], "alos-l0b").iterdir()
    (tmp_path / "product").symlink_to(file)
    assert (
        "give --dem" in Command(tmp_path, "focus product image.zarr --workers 1").finish(quiet=False).stderr
    )
    facts = json.loads(run(tmp_path, "info image.zarr --json").stdout)
    assert facts["radar"]["doppler_centroid"] == pytest.approx(60, abs=10)
    assert np.array(facts["radar"]["velocity"])[:, 1] == pytest.approx(7204, abs=1.5)
    # The product's own polygon starts at 2.13° S, 57.36° W, on the line where the whole scene does.
    assert facts["extent"]["longitude"][0] == pytest.approx(-57.44, abs=0.1)
    run(tmp_path, "export image.zarr image.tif --values db --stac")
    assert json.loads((tmp_path / "image.json").read_text())["properties"]["datetime"].startswith(
        "2011-01-13T02:34"
    )

    def contrast(**wrong):
        power = (
            abs(
                bigsar.focus(bigsar.open(file, {"doppler_centroid": 60.0, "height": 0} | wrong))["image"][
                    :, 250:-250
                ]
            )
            ** 2
        )
        smooth = power.coarsen(line=100, pixel=4, boundary="trim").mean().values
        return smooth.std() / smooth.mean()

    assert contrast() > 1.2 * contrast(chirp_rate=5.185e11)


@pytest.fixture(scope="module")
def small_products(tmp_path_factory):
    pulses = changed(pulses_of(odd_samples((70, 48))), 30, shift=1)
    return {
        kind: pack(kind, tmp_path_factory.mktemp(kind), pulses)[0]
        for kind in ("sentinel1", "radarsat", "alos")
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sentinel1", "radarsat", "alos"])
@settings(max_examples=120, suppress_health_check=[HealthCheck.too_slow])
@given(data=st.data())
def test_damage_gives_echoes_or_a_message(kind, small_products, data):
    file = data.draw(st.sampled_from(sorted(small_products[kind].iterdir())))
    whole = file.read_bytes()
    random = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    damaged = np.frombuffer(whole, np.uint8).copy()
    places = random.integers(len(whole), size=data.draw(st.sampled_from([0, 3, 50, 1000, 5000])))
    damaged[places] = random.choice([0, 255, 45, 57, *random.integers(256, size=6)], places.size)
    start, stop = np.sort(random.integers(len(whole), size=2))
    forms = [
        damaged,
        damaged[:stop],
        np.r_[damaged[:start], damaged[stop:]],
        np.r_[damaged[:stop], damaged[start:]],
    ]
    file.write_bytes(data.draw(st.sampled_from(forms)).tobytes())
    tracemalloc.start()
    try:
        with suppress(BigsarError):
            echo = bigsar.open(small_products[kind])["echo"].compute(scheduler="sync")
            assert not np.isinf(echo).any()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
        file.write_bytes(whole)


def test_radarsat_lines_that_only_the_clock_shows_to_be_lost(tmp_path):
    """The clock passes midnight, and one record's time is damaged."""
    pulses = [pulse for pulse in pulses_of(odd_samples((160, 48))) if pulse.number not in (20, 21, 22, 140)]
    product, _ = pack("radarsat", tmp_path, pulses, numbered=False)
    np.testing.assert_array_equal(bigsar.open(product)["echo"], unpacked("radarsat", pulses))


@pytest.mark.parametrize("units", [(1e-3, 1e-3), (1e-3, 1), (1, 1), (1, 1e-3)])
def test_a_leader_in_any_units(units, tmp_path):
    product, _ = pack("radarsat", tmp_path, pulses_of(odd_samples((20, 48))))
    expected = bigsar.open(product).attrs["velocity"]
    (product / "LEA_01.001").write_bytes(products.leader(b"RSAT-1", inertial=True, units=units))
    np.testing.assert_allclose(bigsar.open(product).attrs["velocity"], expected)


@pytest.mark.parametrize("with_leader", [False, True])
def test_ersdacs_palsar_is_not_taken_for_radarsat(with_leader, tmp_path):
    lines = bytearray(products.alos(pulses_of(odd_samples((20, 48))))[720:])
    lines[68:72] = (27_000).to_bytes(4)
    (tmp_path / "a.raw").write_bytes(products.radarsat(pulses_of(odd_samples((1, 48))))[:16_252] + lines)
    if with_leader:
        (tmp_path / "a.ldr").write_bytes(products.leader(b"ALOS"))
    with pytest.raises(BigsarError, match="ERSDAC"):
        bigsar.open(tmp_path)


def test_nisar_attenuation_is_undone_where_the_echoes_follow_it(tmp_path):
    samples = odd_samples((20, 200))
    samples[10:] = 2 * np.floor(samples[10:].view(np.float32) / 6).view(np.complex64) + 1 + 1j
    product, _ = pack("nisar", tmp_path, changed(pulses_of(samples), 10, gain_db=9))
    with h5py.File(product, "r+") as file:
        file["science/LSAR/RRSD/swaths/frequencyA/txH/rxH/attenuation"][[0, 4, 15]] = np.full((3, 1), np.nan)
    samples[10:] *= 10 ** (9 / 20)
    np.testing.assert_allclose(bigsar.open(product)["echo"], samples, rtol=1e-6)


def test_nisar_diagnostic_modes_are_refused(real_data):
    files = list(Path(os.environ["BIGSAR_DATA"], "nisar-l0b").glob("*_DM*.h5"))
    assert len(files) == 2
    for file in files:
        with pytest.raises(BigsarError, match="diagnostic mode"):
            bigsar.open(file)
