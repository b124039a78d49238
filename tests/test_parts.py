"""Products of several parts, through every verb; and frames that are given together."""

import json
import shutil

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image

import bigsar
from bigsar import BigsarError
from bigsar.io.reader import reader_of
from tests import products
from tests.attempts import attempt, undisturbed
from tests.commands import run
from tests.io.read.test_missions import odd_samples, pack
from tests.metrics import error_db
from tests.orbits import polar_pass
from tests.products import pulses_of
from tests.radars import SMALL, SMALL_TOPS, multichannel, speckle
from tests.stores import contents
from tests.takes import IW1, IW2, Take, write_product

NAMES = ["IW1/VV", "IW1/VH", "IW2/VV", "IW2/VH"]
TAKE = Take((IW1.narrow(200, 110), IW2.narrow(200, 110)), 2, moves=(0, -45), squint=1e-4)


def leaves(tree):
    return [node.path.strip("/") for node in tree.leaves]


@pytest.fixture(scope="module")
def packets():
    """The cross-polarised echoes are of other targets, so that alone they would show another centroid."""
    co, cross = (
        [TAKE.target(k, swath, second, 15) for swath in TAKE.swaths for k in (0, 1)] for second in (0.3, -1.7)
    )
    return {"vv": list(TAKE.packets(co)), "vh": list(TAKE.packets(cross, receive="H"))}


@pytest.fixture(scope="module")
def product(packets, tmp_path_factory):
    """The file of VH starts a little later."""
    return write_product(
        tmp_path_factory.mktemp("parts") / "iw.SAFE", vv=packets["vv"], vh=packets["vh"][14:]
    )


@pytest.fixture(scope="module")
def stored(product):
    bigsar.write(bigsar.focus(product, variable="all"), product.parent / "image.zarr")
    return product.parent / "image.zarr"


def test_choosing_parts(product, stored):
    assert leaves(bigsar.open(product)) == ["IW1/VV", "IW2/VV"]
    assert leaves(bigsar.open(product, variable="vh, vv", swath="IW2")) == NAMES[2:]
    assert leaves(bigsar.open(product, variable=["IW1/VH", "IW2/VV"])) == NAMES[1:3]
    assert leaves(bigsar.open(stored)) == leaves(bigsar.open(stored, variable="image")) == NAMES
    assert leaves(bigsar.open(stored / "IW2")) == ["VV", "VH"]
    for source, options in [
        (product, {"swath": "IW2", "variable": "VH"}),
        (stored, {"variable": "IW2/VH"}),
        (stored / "IW2/VH", {"variable": "VH", "swath": "IW2"}),
    ]:
        part = bigsar.open(source, **options)
        assert isinstance(part, xr.Dataset) and (part.attrs["swath"], part.attrs["polarization"]) == (
            "IW2",
            "VH",
        )
    with pytest.raises(BigsarError, match="takes one part, and the source has IW1/VV, IW1/VH"):
        bigsar.quality.statistics(stored)
    with pytest.raises(BigsarError, match="no polarisation 'VV'; it has VH"):
        bigsar.focus(part, variable="VV")
    with pytest.raises(BigsarError, match=r"^IW1/VV: .*too finely"):
        bigsar.focus(product, looks=60)


def test_xarray_opens_the_tree_and_each_group_is_a_store(stored, product):
    tree = xr.open_datatree(stored)
    assert sorted(leaves(tree)) == sorted(NAMES)
    assert not list(stored.glob("job")) and tree.attrs["bigsar_format"] == 1
    for name in NAMES:
        xr.testing.assert_equal(xr.open_zarr(stored / name), tree[name].to_dataset())
    assert reader_of(bigsar.open(stored / NAMES[0])["image"].data)
    assert leaves(bigsar.enhance(tree)) == NAMES
    # Sub-swaths lie on one lattice.
    first, second = (tree[name] for name in NAMES[::2])
    assert np.isin(second["azimuth_time"][:2000], first["azimuth_time"]).all()
    pixels = (
        float(second["slant_range_time"][0] - first["slant_range_time"][0])
        * first.attrs["image_sampling_rate"]
    )
    assert pixels == pytest.approx(round(pixels), abs=1e-6)


def test_polarisations_share_a_grid_however_they_are_run(product, stored, tmp_path):
    together = bigsar.open(stored)
    assert together["IW2/VH"].attrs["doppler_centroid"] == pytest.approx(27.4, abs=3)
    bigsar.write(bigsar.open(product, swath="IW1", variable="VH"), tmp_path / "alone.zarr")
    bigsar.write(bigsar.open(product, variable="all"), tmp_path / "all.zarr")
    for source, options in [
        (product, {"variable": "VH", "swath": "IW1"}),
        (product / "s1a-iw-raw-s-vh.dat", {"swath": "IW1"}),
        (tmp_path / "alone.zarr", {}),
        (tmp_path / "all.zarr/IW1/VH", {}),
    ]:
        apart = bigsar.focus(source, **options)
        xr.testing.assert_equal(
            apart.coords.to_dataset(), together["IW1/VV"].to_dataset().coords.to_dataset()
        )
        assert error_db(apart["image"], together["IW1/VH"]["image"]) < -80
    described = bigsar.open(bigsar.open(product, swath="IW1", variable="VH"), {"height": 10}, burst=0)
    assert bigsar.focus(described).attrs["doppler_centroid"] == apart.attrs["doppler_centroid"]


def test_a_tree_is_one_job_that_resumes_and_is_replaced_only_when_whole(place, tmp_path, ships):
    parts = {"HH": ships, "B/HH": ships.isel(pixel=slice(120))}
    bigsar.write(xr.DataTree.from_dict(parts), tmp_path / "raw.zarr")
    options, dest = {"iterations": 2, "tile": (250, 300)}, f"{place}/image.zarr"
    job = bigsar.reconstruct(tmp_path / "raw.zarr", **options)
    before = attempt(job, dest, tiles=3)
    for source in (dest, f"{dest}/HH"):
        with pytest.raises(BigsarError, match="unfinished"):
            bigsar.open(source)
    for other, message in [
        (options | {"tile": (200, 300)}, "tile of B/HH"),
        (options | {"prior": "lq"}, "prior of"),
        (options | {"variable": "HH"}, "choice of parts"),
    ]:
        with pytest.raises(BigsarError, match=f"was started .*{message}"):
            attempt(bigsar.reconstruct(tmp_path / "raw.zarr", **other), dest)
    after = attempt(job, dest)
    assert after["writing"] == before["writing"] - 3 == 1 and "choosing the threshold" not in after
    assert contents(dest) == (whole := undisturbed(job, tmp_path))

    focused = bigsar.focus(tmp_path / "raw.zarr", tile=(250, 300))
    attempt(focused, dest, tiles=1, overwrite=True)
    assert contents(dest) == whole
    assert attempt(focused, dest, overwrite=True)["writing"] == 3
    assert contents(dest) == undisturbed(focused, tmp_path)
    for target, message in [
        (tmp_path / "raw.zarr/HH", "overlaps the source"),
        (f"{dest}/B/HH", "is a part of"),
    ]:
        with pytest.raises(BigsarError, match=message):
            bigsar.write(bigsar.focus(tmp_path / "raw.zarr/HH"), target, overwrite=True)


def test_a_strangers_file_in_a_group_is_never_lost(stored, tmp_path, ships):
    shutil.copytree(stored, tmp_path / "image.zarr")
    (tmp_path / "image.zarr/IW2/VV/notes.txt").write_text("mine")
    with pytest.raises(BigsarError, match=r"holds IW2/VV/notes.txt"):
        bigsar.write(ships, tmp_path / "image.zarr", overwrite=True)


@pytest.mark.slow
def test_the_commands_take_whole_products(product, tmp_path):
    facts = json.loads(run(tmp_path, f"info {product} --variable all --json").stdout)
    assert list(facts["parts"]) == NAMES and list(facts["parts"]["IW2/VH"]["bursts"]) == ["0", "1"]
    assert (
        "raw.zarr/IW2/VH: echoes"
        in run(tmp_path, f"ingest {product} raw.zarr --variable all --burst 1").stdout
    )
    assert (
        "IW2/VV: threshold"
        in run(tmp_path, "reconstruct raw.zarr out.zarr --variable VV --threshold 50 --iterations 3").stdout
    )
    assert "IW1/VV: threshold" in run(tmp_path, "enhance out.zarr points.zarr").stdout
    run(tmp_path, "quicklook out.zarr out.png --variable sparse")
    assert "out_IW2_VV.tif" in run(tmp_path, "export out.zarr out.tif --values db --stac").stdout
    assert "it has IW1, IW2" in run(tmp_path, f"focus {product} image.zarr --swath IW3", status=1).stderr


def test_pictures_and_geotiffs_of_a_tree(stored, tmp_path):
    bigsar.quicklook(stored, tmp_path / "all.png", variable="VV,VH", size=600)
    with Image.open(tmp_path / "all.png") as picture:
        tree, (width, height) = bigsar.open(stored), picture.size
    wide = sum(tree[name].sizes["pixel"] for name in NAMES[::2]) / (2 * tree[NAMES[0]].sizes["line"])
    assert 540 < height <= 600 and width / height == pytest.approx(wide, rel=0.1)
    (tmp_path / "image_IW2_VH.tif").touch()
    with pytest.raises(BigsarError, match=r"image_IW2_VH.tif exists"):
        bigsar.export(stored, tmp_path / "image.tif")
    assert not (tmp_path / "image_IW1_VV.tif").exists()
    bigsar.export(stored, tmp_path / "image.tif", variable="VH", overwrite=True)
    with rasterio.open(tmp_path / "image_IW2_VH.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), tree["IW2/VH"]["image"])
        assert raster.gcps[0]


def test_four_polarisations_that_are_sent_in_turn_share_a_grid(tmp_path):
    """V is sent half a pulse interval after H. Both see one target, which must come out the same."""
    radar = SMALL | {
        "first_sample_time": 5.6e-3,
        "prf": 2000.0,
        "carrier_frequency": 9.6e9,
        "doppler_centroid": 400.0,
    }
    scene = (
        radar
        | polar_pass(tmp_path, "left").keys
        | {"lines": 1200, "pixels": 128, "point": {"time": 0.4, "slant_range": 839_450}}
    )
    del scene["velocity"]
    first = bigsar.simulate(scene).compute()
    later = bigsar.simulate(
        scene
        | {
            "start_time": "2000-01-01T00:00:00.000250",
            "point": {"time": 0.4 - 2.5e-4, "slant_range": 839_450},
        }
    ).compute()
    path, other = products.nisar_of(tmp_path / "quad.h5", first), products.nisar_of(tmp_path / "v.h5", later)
    band = "science/LSAR/RRSD/swaths/frequencyA"
    with h5py.File(path, "r+") as file, h5py.File(other) as source:
        source.copy(f"{band}/txH", file[band], "txV")
        file.move(f"{band}/txV/rxH", f"{band}/txV/rxV")
        file.move(f"{band}/txV/rxV/HH", f"{band}/txV/rxV/VV")
        source.copy(band, file, band[:-1] + "B")
    given = {"doppler_centroid": 400.0, "height": 0}
    assert leaves(bigsar.open(path, variable="all")) == ["HH", "VV", "B/HH"]
    assert bigsar.open(path, swath="B").attrs["range_delay"] < bigsar.open(path).attrs["range_delay"]
    hh, vv = (bigsar.focus(bigsar.open(path, given, variable=name)) for name in ("HH", "VV"))
    np.testing.assert_array_equal(hh["azimuth_time"], vv["azimuth_time"])
    assert abs(vv.attrs["pulse_offset"]) == pytest.approx(2.5e-4)
    assert error_db(vv["image"], hh["image"]) < -25


def test_a_cross_polarised_file_of_alos_follows_the_one_beside_it(tmp_path):
    """Alone, its echoes would show another centroid. Its file also starts later."""
    noise = speckle((301, 96))
    for name, sign, first in (("HH", 1, 0), ("HV", 1j, 3)):
        samples = 2 * np.floor(np.clip(2 * (noise[1:] + sign * noise[:-1]).view(np.float32), -8, 7.9)) + 1
        data = products.alos(pulses_of(samples.view(np.complex64)))
        (tmp_path / f"IMG-{name}-ALPSRP01-H1.0__A").write_bytes(
            data[:720] + data[720 + first * (432 + 192) :]
        )
    (tmp_path / "LED-ALPSRP01-H1.0__A").write_bytes(products.leader(b"ALOS"))
    hh, hv = (bigsar.focus(bigsar.open(file, {"height": 0})) for file in sorted(tmp_path.glob("IMG-*")))
    assert hv.attrs["polarization"] == "HV" and abs(hv.attrs["doppler_centroid"]) < 30
    xr.testing.assert_equal(hh.coords.to_dataset(), hv.coords.to_dataset())


@pytest.mark.parametrize("kind", ["sentinel1", "alos", "nisar"])
def test_frames_of_a_product_give_the_whole_pass(kind, tmp_path):
    pulses = products.changed(pulses_of(odd_samples((260, 96))), 170, shift=2 * (kind != "nisar"))
    whole = pack(kind, tmp_path, pulses)[0]
    frames = [bigsar.open(whole, lines=span) for span in (slice(180, None), slice(0, 100), slice(80, 175))]
    joined, expected = bigsar.open(frames), bigsar.open(whole)
    assert reader_of(joined["echo"].data)
    np.testing.assert_array_equal(
        joined["echo"], expected["echo"].where(~expected["line"].isin(range(175, 180)))
    )
    assert abs(joined["azimuth_time"] - expected["azimuth_time"]).max() < np.timedelta64(60, "us")
    np.testing.assert_allclose(joined["slant_range_time"], expected["slant_range_time"], rtol=1e-9)


@pytest.mark.parametrize(
    "cuts",
    [
        ((1, "IW1", 700), (1, "IW1", 700)),
        ((1, "IW2", 900), (0, "IW2", 100)),
        ((0, "IW2", 1560), (1, "IW1", 0)),
    ],
)
def test_slices_of_a_data_take_give_its_image(cuts, packets, stored, tmp_path):
    """The second slice's window lies a part of a sample from the first's in IW2."""
    first = write_product(tmp_path / "first", lambda *at: at < cuts[0], **packets)
    second = write_product(tmp_path / "second", lambda *at: at >= cuts[1], **packets)
    joined, whole = bigsar.focus([second, first]), bigsar.open(stored)
    for name in NAMES[::2]:
        np.testing.assert_array_equal(joined[name]["azimuth_time"], whole[name]["azimuth_time"])
        assert error_db(joined[name]["image"], whole[name]["image"]) < -45


@pytest.mark.parametrize("radar", [SMALL, multichannel(SMALL), SMALL_TOPS])
def test_frames_in_memory_fill_each_others_gaps(radar):
    raw = bigsar.open(speckle((len(radar.get("channel_offsets", [0])), 600, 90)).squeeze(), radar)
    holed = raw.assign(echo=raw["echo"].where(raw["line"] != 290))
    joined = bigsar.open([holed.isel(line=slice(300)), raw.isel(line=slice(280, None))])
    xr.testing.assert_allclose(joined, raw, rtol=1e-12)


def test_what_is_not_one_pass_is_refused(ships):
    later = bigsar.open(ships, {"start_time": "2000-01-01T00:01:00"})
    between = bigsar.open(ships, {"start_time": "2000-01-01T00:00:01.0025"})
    for frames, message in [
        ([ships, later], "58.01 s apart"),
        ([ships, between], "not sent at the same times"),
        ([ships, bigsar.open(ships, {"chirp_rate": -2e14})], "differ in chirp_rate"),
        ([ships, bigsar.focus(ships)], "not raw echoes"),
    ]:
        with pytest.raises(BigsarError, match=message):
            bigsar.open(frames)
