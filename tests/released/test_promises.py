"""What was released stays. A line of interface.txt, or a store, may be added but never changed."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import bigsar
from tests.mapped import peak_in
from tests.radars import SMALL
from tests.released.make import HERE, SPOT, TARGET, fingerprint, interface


@pytest.fixture(scope="module", params=sorted(path.name for path in HERE.glob("format-*.zip")))
def stores(request, tmp_path_factory):
    shutil.unpack_archive(HERE / request.param, folder := tmp_path_factory.mktemp("released"))
    return folder


def test_the_interface_is_pinned():
    pinned, today = set((HERE / "interface.txt").read_text().splitlines()), set(interface())
    assert not pinned - today, "this breaks programs written against a release"
    assert not today - pinned, "new names are promises; pin them with python -m tests.released.make"


def test_every_store_opens_whole_with_its_known_values(stores):
    known = json.loads((stores / "known.json").read_text())
    assert len(known) >= 10
    for kind, facts in known.items():
        opened = bigsar.open(stores / kind)
        assert facts["attrs"].items() <= opened.attrs.items()
        assert set(xr.open_zarr(stores / kind).load().variables) == set(facts["stored"])
        for name, expected in facts["values"].items():
            *found, size, real, imag = fingerprint(opened[name].values)
            assert found == expected[:-3], (kind, name)
            assert [size, real, imag] == pytest.approx(expected[-3:], abs=1e-6 * size), (kind, name)


@pytest.mark.parametrize("kind", ["raw", "channels", "image", "reconstructed", "coded-raw", "coded-image"])
def test_the_target_has_its_place_and_phase(stores, kind):
    source = bigsar.open(stores / kind)
    image = (bigsar.reconstruct(source) if "echo" in source else source)["image"].compute()
    peak = image.isel(abs(image).argmax(...))
    assert image.isel(line=TARGET["line"], pixel=TARGET["pixel"]) == peak
    two_way = 2 * np.pi * SMALL["carrier_frequency"] * float(peak["slant_range_time"])
    assert np.angle(peak * np.exp(1j * two_way), deg=True) == pytest.approx(TARGET["phase"], abs=3)


@pytest.mark.parametrize("archive", sorted(path.name for path in HERE.glob("parts-*.zip")))
def test_stores_of_several_parts_open_and_their_bursts_focus(archive, tmp_path):
    shutil.unpack_archive(HERE / archive, tmp_path)
    stored = tmp_path / "image.zarr"
    for tree in (bigsar.open(stored), xr.open_datatree(stored), bigsar.focus(tmp_path / "raw.zarr")):
        assert {node.path for node in tree.leaves} == {"/IW1/VV", "/IW1/VH"}
        image, place = tree["IW1/VH"].to_dataset(), (TARGET["line"], TARGET["pixel"])
        found = bigsar.quality.point_target(image, place)
        two_way = 360 * SMALL["carrier_frequency"] * float(image["slant_range_time"][place[1]])
        assert (found["line"], found["pixel"]) == pytest.approx(place, abs=0.02)
        assert (found["phase_at_point_deg"] + two_way) % 360 == pytest.approx(TARGET["phase"], abs=3)


def test_the_spotlight_target_has_its_place_and_the_dictionary_works(stores):
    for image in (
        bigsar.focus(stores / "spotlight-raw", spacing=0.25),
        bigsar.open(stores / "spotlight-image"),
    ):
        value = image["image"].sel(x=SPOT["x"], y=SPOT["y"]).values
        assert abs(value) == abs(image["image"].values).max()
        assert np.angle(value, deg=True) == pytest.approx(SPOT["phase"], abs=3)
    flat = bigsar.enhance(
        np.ones((32, 32), np.complex64), prior="dictionary", dictionary=stores / "dictionary"
    )
    assert abs(flat["sparse"].values).std() < 1e-5


@pytest.mark.parametrize("archive", sorted(path.name for path in HERE.glob("maps-*.zip")))
@pytest.mark.parametrize(("kind", "name"), [("gamma", "intensity"), ("complex", "image")])
def test_maps_open_and_their_target_has_its_place(kind, name, archive, tmp_path):
    shutil.unpack_archive(HERE / archive, tmp_path)
    mapped = bigsar.open(tmp_path / f"{kind}.zarr")
    xr.testing.assert_equal(mapped, xr.open_zarr(tmp_path / f"{kind}.zarr"))
    assert {name, "incidence_angle", "layover_shadow", "spatial_ref", "time"} <= set(mapped.variables)
    bigsar.export(mapped, tmp_path / "map.tif", values="intensity", stac=True)
    assert peak_in(tmp_path / "map.tif") == pytest.approx(mapped.attrs["target"], abs=2e-5)
