"""Sources as people have them: in a zip, on a web server, or as another library's object."""

import pickle
import shutil
import struct
import zipfile
from base64 import b64encode

import fsspec
import h5py
import numpy as np
import pytest
import zarr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from obstore.store import S3Store
from werkzeug import Response
from werkzeug.utils import redirect

import bigsar
from bigsar import BigsarError, TransientError
from bigsar.io.read.sources import sources_read
from bigsar.storage import locate
from bigsar.storage.zipped import Zipped
from tests.attempts import undisturbed
from tests.io.read.test_missions import FORMATS, odd_samples, pack
from tests.products import pulses_of
from tests.radars import speckle
from tests.services.s3 import SECRET
from tests.stores import contents, flip_bit
from tests.takes import SMALL_IW, Take, bypass, write_product
from tests.web import served, served_without_ranges

METHODS = {"stored": zipfile.ZIP_STORED, "deflated": zipfile.ZIP_DEFLATED}


def zipped(path, files, method="deflated"):
    with zipfile.ZipFile(path, "w", METHODS.get(method, method)) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def in_folder(name, folder):
    return {f"{name}/{key}": data for key, data in contents(folder).items()}


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "sentinel1")) for kind in FORMATS]
)
def test_a_product_gives_the_same_bits_from_a_zip_and_over_http(kind, tmp_path):
    pack(kind, folder := tmp_path / "product é", pulses_of(odd_samples((140, 300))))
    (folder / "manifest.safe").write_text('<fileLocation href="./s1a-s1-raw-s-vv.dat"/>')
    extras = {"README.txt": "notes", "__MACOSX/._product": "\0"}
    for method in METHODS:
        zipped(tmp_path / f"{method}.zip", in_folder("order/product.SAFE", folder) | extras, method)
    zipped(tmp_path / "flat", contents(folder))

    def image(source):
        raw = bigsar.open(source, {"doppler_centroid": 100.0, "velocity": 7100.0})
        return undisturbed(
            bigsar.focus(pickle.loads(pickle.dumps(raw)), tile=(80, 200), no_check=True), tmp_path
        )

    expected = image(folder)
    for name in ("stored.zip", "deflated.zip", "flat", "deflated.zip/order/product.SAFE"):
        assert image(tmp_path / name) == expected, name
    with served(tmp_path) as site:
        for name in ("product%20%C3%A9", "product é/", "stored.zip", "deflated.zip"):
            assert image(f"{site.url}/{name}") == expected, name
    if kind == "sentinel1":
        with served(tmp_path, index=False) as site, served_without_ranges(tmp_path) as plain:
            assert image(f"{site.url}/product é") == image(f"{plain}/product é") == expected


@pytest.mark.slow
def test_a_sentinel1_zip_is_not_inflated_again_for_each_tile(tmp_path, report):
    take = Take(tuple(swath.narrow(600) for swath in SMALL_IW), 5, moves=(0,))

    def noise(cycle, swath):
        return 0, bypass(np.rint(40 * speckle((swath.packets - swath.rank, swath.samples), cycle)))

    write_product(tmp_path / "iw.SAFE", vv=take.packets(payloads=noise))
    size = zipped(tmp_path / "iw.zip", in_folder("iw.SAFE", tmp_path / "iw.SAFE")).stat().st_size
    passes, images = {}, {}
    for name, total in (
        ("iw.SAFE", sum(map(len, contents(tmp_path / "iw.SAFE").values()))),
        ("iw.zip", size),
    ):
        with served(tmp_path) as site:
            raw = bigsar.open(f"{site.url}/{name}", {"doppler_centroid": 0.0})
            images[name] = undisturbed(bigsar.focus(raw, no_check=True), tmp_path)
        passes[name] = site.sent / total
    report(**passes)
    # From its start for each of the 15 bursts, it would take 7.5 more passes in each stage.
    assert passes["iw.zip"] < passes["iw.SAFE"] + 1 and images["iw.zip"] == images["iw.SAFE"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3_100_000), st.integers(0, 900_000)), max_size=8), st.booleans())
def test_any_ranges_of_a_deflated_file_in_any_order(tmp_path_factory, spans, with_zeros):
    data = np.random.default_rng(0).integers(0, 16, 3_000_000, np.uint8)
    data[500_000 : 2_500_000 * with_zeros] = 0
    with zipfile.ZipFile(
        path := tmp_path_factory.mktemp("z") / "a.zip", "w", zipfile.ZIP_DEFLATED, True, 1
    ) as made:
        made.writestr("a", data.tobytes())
    for start, length in spans:
        found = (Zipped.root(locate(path)) / "a").read_range(start, start + length)
        np.testing.assert_array_equal(found, data[start : start + length])


def test_arrays_stores_and_rasters_in_zips(tmp_path, ships):
    np.save(tmp_path / "a.npy", values := speckle((30, 20)))
    bigsar.export(values, tmp_path / "a.tif")
    for name in ("a.npy", "a.tif"):
        path = zipped(
            tmp_path / "one.zip", {f"data\\{name}": (tmp_path / name).read_bytes(), "about.pdf": ""}
        )
        np.testing.assert_array_equal(bigsar.open(path)["image"], values)
    path = zipped(tmp_path / "flat.zip", {"echo.bin": values.tobytes()})
    np.testing.assert_array_equal(bigsar.open(path, dtype="c8", width=20)["image"], values)
    bigsar.write(ships, tmp_path / "raw.zarr")
    assert bigsar.open(zipped(tmp_path / "raw.zip", contents(tmp_path / "raw.zarr"))).equals(ships)
    with pytest.raises(BigsarError, match="a zip inside a zip"):
        bigsar.open(zipped(tmp_path / "outer.zip", {"inner.zip": path.read_bytes()}))
    with pytest.raises(BigsarError, match=r"several .*two\.zip/a"):
        bigsar.open(zipped(tmp_path / "two.zip", {"a/one.npy": "", "b/two.npy": ""}))


@pytest.mark.parametrize("method", METHODS)
def test_a_damaged_zip_gives_no_image(tmp_path, method):
    pack("sentinel1", tmp_path / "product", pulses_of(odd_samples((140, 300))))
    path = zipped(tmp_path / "a.zip", contents(tmp_path / "product"), method)
    flip_bit(path, path.stat().st_size // 2)
    with pytest.raises(BigsarError, match="damaged; copy the zip again"):
        bigsar.open(path)
    flip_bit(path, path.stat().st_size // 2)
    assert bigsar.open(path).sizes["line"] == 140
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(BigsarError, match="not a whole zip"):
        bigsar.open(path)


def claiming(path, offset, layout, value):
    """Change a field of the last entry of a zip's directory."""
    struct.pack_into(layout, data := bytearray(path.read_bytes()), data.rindex(b"PK\1\2") + offset, value)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    ("field", "named"),
    [
        ((24, "<I", 4_000_000_000), "beyond the limits"),
        ((20, "<I", 4_000_000_000), "more bytes than it holds"),
        ((24, "<I", 100), "damaged"),
        ((8, "<H", 1), "encrypted"),
        ((10, "<H", 9), "neither stored nor deflated"),
    ],
)
def test_a_zip_that_claims_too_much_or_cannot_be_read_is_refused(tmp_path, field, named):
    with pytest.raises(BigsarError, match=named):
        bigsar.open(claiming(zipped(tmp_path / "a.zip", {"echo.npy": bytes(10**7)}), *field))


def test_nothing_is_ever_unpacked(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", speckle((9, 9)))
    (tmp_path / "work").mkdir()
    files = {"../escaped": "", f"{tmp_path}/a/../absolute": "", "a.npy": (tmp_path / "a.npy").read_bytes()}
    path = zipped(tmp_path / "work/a.zip", files)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert bigsar.open(path)["image"].values.shape == (9, 9)
    assert sorted(contents(tmp_path)) == ["a.npy", "work/a.zip"]


def test_a_zip_in_a_bucket_and_a_store_on_a_web_server_with_no_index(s3, tmp_path, ships):
    bigsar.write(ships, tmp_path / "raw.zarr")
    path = zipped(tmp_path / "raw.zip", in_folder("raw.zarr", tmp_path / "raw.zarr"))
    locate(f"{s3.bucket}/raw.zip").write(path.read_bytes())
    assert bigsar.open(f"{s3.bucket}/raw.zip").equals(ships)
    with served(tmp_path, index=False) as site:
        assert bigsar.open(f"{site.url}/raw.zarr").equals(ships)


def test_a_login_from_netrc_and_a_redirect_to_a_signed_url(tmp_path, monkeypatch, hurried):
    def guard(request):
        if request.path.startswith("/signed"):
            return Response(status=503) if "broken" in request.path else None
        if request.headers.get("Authorization") != f"Basic {b64encode(f'me:{SECRET}'.encode()).decode()}":
            return Response(status=401)
        return redirect(f"/signed{request.path}?signature={SECRET}")

    (tmp_path / "signed").mkdir()
    np.save(tmp_path / "signed/a.npy", values := speckle((9, 9)))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with served(tmp_path) as site:
        site.rule = guard
        with pytest.raises(BigsarError, match=r"HTTP 401.*\.netrc"):
            bigsar.open(f"{site.url}/a.npy")
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login me password {SECRET}\n")
        np.testing.assert_array_equal((image := bigsar.open(f"{site.url}/a.npy"))["image"], values)
        with pytest.raises(TransientError, match="HTTP 503") as caught:
            bigsar.open(f"{site.url}/broken.npy")
    assert SECRET.encode() not in pickle.dumps(image) and SECRET not in str(caught.value)


@pytest.mark.parametrize("name", ["a.img", "a.tif", "a.h5"])
def test_an_outage_inside_another_librarys_read_is_a_passing_fault_and_not_zeros(tmp_path, hurried, name):
    (values := speckle((600, 600))).tofile(tmp_path / "a.img")
    (tmp_path / "a.hdr").write_text("ENVI\nsamples = 600\nlines = 600\nbands = 1\ndata type = 6\n")
    bigsar.export(values, tmp_path / "a.tif")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["echo"] = values
    with served(tmp_path) as site:
        np.testing.assert_array_equal(image := bigsar.open(f"{site.url}/{name}")["image"], values)
        site.rule = lambda asked: asked.range and asked.range.ranges[0][0] > 10**6 and Response(status=503)
        with pytest.raises(TransientError, match="HTTP 503"):
            image.compute()


def test_what_a_web_server_cannot_do_is_named(tmp_path, ships):
    np.lib.format.open_memmap(tmp_path / "large.npy", "w+", np.complex64, (3000, 3000))
    with served_without_ranges(tmp_path) as url:
        with pytest.raises(BigsarError, match="does not serve ranges"):
            bigsar.open(f"{url}/large.npy")
        with pytest.raises(BigsarError, match="does not exist"):
            bigsar.open(f"{url}/absent.zip")
        with pytest.raises(BigsarError, match="can only be read"):
            bigsar.write(ships, f"{url}/out.zarr")
        for secret in (url.replace("//", f"//me:{SECRET}@"), f"{url}/a.zip?token={SECRET}"):
            with pytest.raises(BigsarError, match="netrc") as caught:
                bigsar.open(secret)
            assert SECRET not in str(caught.value)


def in_memory(path):
    files = {key: zarr.buffer.cpu.Buffer.from_bytes(data) for key, data in contents(path).items()}
    return zarr.storage.MemoryStore(files)


def in_fsspecs_memory(path):
    (mapper := fsspec.get_mapper(f"memory://{path}")).update(contents(path))
    return mapper


OBJECTS = {
    "group": zarr.open_group,
    "local store": zarr.storage.LocalStore,
    "zip store": lambda path: zarr.storage.ZipStore(shutil.make_archive(path, "zip", path), mode="r"),
    "memory store": in_memory,
    "wrapped store": lambda path: zarr.open_group(zarr.storage.WrapperStore(in_memory(path))),
    "mapper": lambda path: fsspec.get_mapper(str(path)),
    "mapper in memory": in_fsspecs_memory,
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_zarr_objects_and_mappers(tmp_path, ships, kind):
    bigsar.write(ships, path := tmp_path / "raw.zarr")
    expected = undisturbed(bigsar.focus(path), tmp_path)
    assert undisturbed(bigsar.focus(OBJECTS[kind](path)), tmp_path) == expected
    pickled = pickle.dumps(bigsar.open(OBJECTS[kind](path)))  # The object itself is gone by now.
    assert pickle.loads(pickled).equals(ships)


def test_a_zarr_array_in_a_group(tmp_path):
    values = speckle((30, 20))
    # More chunks than zarr's event loop has threads, in a store that needs those threads too.
    zarr.create_array(tmp_path / "many", data=values, chunks=(2, 2))
    np.testing.assert_array_equal(bigsar.open(in_fsspecs_memory(tmp_path / "many"))["image"], values)
    for store in (tmp_path, {}):
        array = zarr.create_array(store, name="a/b", data=values, chunks=(10, 10), shards=(30, 10))
        np.testing.assert_array_equal(bigsar.open(array)["image"], values)
    with pytest.raises(BigsarError, match="overlaps the source"):
        bigsar.write(bigsar.open(zarr.open_array(tmp_path / "a/b")), tmp_path / "a/b/out.zarr")


def test_a_worker_reads_a_store_objects_url_directly(s3, tmp_path, monkeypatch):
    """Through a second zarr store, more chunks than there are threads would wait for each other."""
    zarr.create_array(tmp_path / "a.zarr", data=(values := speckle((20, 40))), chunks=(2, 2))
    for key, data in contents(tmp_path).items():
        locate(f"{s3.bucket}/{key}").write(data)
    store = S3Store(s3.bucket[5:], prefix="a.zarr", endpoint=s3.url, client_options={"allow_http": True})
    pickled = pickle.dumps(bigsar.open(zarr.storage.ObjectStore(store)))
    monkeypatch.setattr("bigsar.storage.held._HOLDERS", {})  # as on a worker
    arrived = pickle.loads(pickled)
    assert sources_read(arrived) == {locate(f"{s3.bucket}/a.zarr", options={"endpoint": s3.url})}
    np.testing.assert_array_equal(arrived["image"], values)


def test_the_keys_of_a_store_object_stay_in_its_own_process(s3, ships, monkeypatch):
    bigsar.write(ships, f"{s3.bucket}/raw.zarr")
    keys = {"access_key_id": "first", "secret_access_key": SECRET, "client_options": {"allow_http": True}}
    store = zarr.storage.ObjectStore(S3Store(s3.bucket[5:], prefix="raw.zarr", endpoint=s3.url, **keys))
    for source, elsewhere in ((store, "client"), (zarr.storage.WrapperStore(store), None)):
        s3.requests.clear()
        pickled = pickle.dumps(raw := bigsar.open(source))
        assert raw.equals(ships) and {r.who for r in s3.requests} == {"first"}
        assert SECRET.encode() not in pickled
        monkeypatch.setattr("bigsar.storage.held._HOLDERS", {})  # as on a worker
        if elsewhere:
            assert pickle.loads(pickled).equals(ships) and s3.requests[-1].who == elsewhere
        else:
            with pytest.raises(BigsarError, match="only in the program that opened it"):
                pickle.loads(pickled).compute()
