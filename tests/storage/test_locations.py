import pickle
import traceback
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr

import bigsar
from bigsar.storage import locate, requests
from bigsar.storage.connections import connect
from bigsar.storage.location import Absent, Revoked
from tests.radars import SMALL, speckle, write_toml
from tests.services.s3 import SECRET
from tests.stores import contents, flip_bit


def test_every_storage_behaves_alike(place):
    root = locate(place)
    file = root / "a/b.bin"
    assert (file.status(), file.contents(), root.children()) == (None, None, ([], []))
    file.write(b"0123456789")
    (root / "ab").write(b"")
    assert (root.children(), sorted(root.walk())) == ((["ab"], ["a"]), ["a/b.bin", "ab"])
    assert (file.status().size, (root / "a").status(), file.read_tail(3)) == (10, None, b"789")
    assert [bytes(file.read_range(*span)) for span in [(2, 4), (8, 99), (20, 30)]] == [b"23", b"89", b""]
    with file.open() as stream:
        stream.seek(-4, 2)
        assert stream.read() == b"6789"
    (root / "a").remove()
    assert root.walk() == ["ab"]
    with pytest.raises(Absent, match=r"b\.bin"):
        file.read()


def test_a_revoked_permit_changes_nothing(place):
    root = locate(place)
    permit, file, other = root / "permit/holder", root / "data/file", root / "other"
    for item in (permit, other):
        item.write(b"other")
    for data in (b"first", b"second"):
        file.write(data, permit)
    permit.parent.remove()
    for change in (
        lambda: file.write(b"late", permit),
        lambda: file.copy_from(other, permit),
        lambda: file.parent.remove(permit),
    ):
        with pytest.raises(Revoked):
            change()
    assert contents(root) == {"data/file": b"second", "other": b"other"}


def test_a_write_that_was_under_way_cannot_replace_a_later_one(s3):
    permit, file = (locate(f"{s3.bucket}/{name}") for name in ("permit/holder", "file"))
    for item in (permit, file):
        item.write(b"old")

    def overtake(request):
        # The permit has been checked, and the replacement is on its way.
        if request.method == "PUT" and any(earlier.method == "HEAD" for earlier in s3.requests):
            s3.rule = None
            permit.remove()
            file.write(b"successor")

    s3.rule = overtake
    with pytest.raises(Revoked):
        file.write(b"late", permit)
    assert file.contents() == b"successor"


def test_every_source_and_destination_may_be_in_a_bucket(s3, tmp_path):
    echo = np.rint(9 * speckle((60, 50)))
    pairs = np.stack([echo.real, echo.imag], axis=-1).astype(np.int16)
    np.save(tmp_path / "rows.npy", echo)
    np.save(tmp_path / "columns.npy", np.asfortranarray(pairs))
    np.savez_compressed(tmp_path / "one.npz", echo)
    scipy.io.savemat(tmp_path / "one.mat", {"echo": echo})
    zarr.create_array(tmp_path / "sharded.zarr", data=echo, chunks=(10, 25), shards=(30, 50))
    names = [path.name for path in tmp_path.iterdir()]
    (tmp_path / "gain.txt").write_text("20\n" * 60)
    write_toml(tmp_path / "radar.toml", SMALL | {"line_gain_db": "gain.txt"})
    for key, data in contents(tmp_path).items():
        locate(f"{s3.bucket}/{key}").write(data)

    for name in names:
        raw = bigsar.open(f"{s3.bucket}/{name}", f"{s3.bucket}/radar.toml")
        pickled = pickle.dumps(raw)
        assert SECRET.encode() not in pickled
        np.testing.assert_array_equal(pickle.loads(pickled)["echo"], 10 * echo)
        xr.testing.assert_equal(
            bigsar.focus(raw, tile=(40, 30)), bigsar.focus(bigsar.open(10 * echo, SMALL), tile=(40, 30))
        )
    for folder in (s3.bucket, tmp_path):
        bigsar.quicklook(raw, f"{folder}/raw.png")
    assert locate(f"{s3.bucket}/raw.png").contents() == (tmp_path / "raw.png").read_bytes()


def test_a_damaged_chunk_of_another_programs_store_is_named(tmp_path):
    zarr.create_array(
        tmp_path / "a.zarr", data=speckle((40, 30)), chunks=(10, 10), compressors=zarr.codecs.Crc32cCodec()
    )
    flip_bit(tmp_path / "a.zarr/c/2/1", 50)
    with pytest.raises(bigsar.BigsarError, match=r"a\.zarr/c/2/1"):
        bigsar.open(tmp_path / "a.zarr").compute()


def test_a_profile_gives_the_keys_and_the_endpoint(s3, tmp_path, monkeypatch):
    keys = f"aws_access_key_id = profiled\naws_secret_access_key = {SECRET}"
    profile = f"[profile radar]\n{keys}\nendpoint_url = {s3.url}\n"
    (tmp_path / "config").write_text(profile)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "radar")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL"):
        monkeypatch.delenv(name)
    store = connect("s3", "any").store
    assert s3.url in store.config.values()
    locate(f"{s3.bucket}/file").write(b"")
    assert [request.who for request in s3.requests] == ["profiled"]


def test_an_azure_connection_string_gives_the_account_and_the_endpoint(s3, monkeypatch):
    text = f"DefaultEndpointsProtocol=http;AccountName=radar;AccountKey=ZHVtbXk=;BlobEndpoint={s3.url}/radar;"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
    s3.rule = lambda request: 403
    with pytest.raises(bigsar.BigsarError, match=r"az://scenes/raw\.npy.*403.*AZURE_"):
        bigsar.open("az://scenes/raw.npy")
    assert s3.requests[0].path == "/radar/scenes/raw.npy"


@pytest.mark.parametrize(
    ("status", "tries", "remedy"), [(403, 1, "permissions"), (503, 5, "again"), (429, 5, "again")]
)
def test_only_transient_errors_are_retried_and_no_message_holds_a_secret(
    s3, monkeypatch, status, tries, remedy
):
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: 25.0 * len(pauses))
    monkeypatch.setattr(requests, "time", clock)
    s3.rule = lambda request: status
    with pytest.raises(bigsar.BigsarError, match=f"{s3.bucket}/file .HTTP {status}.*{remedy}") as caught:
        locate(f"{s3.bucket}/file").read()
    assert len(s3.requests) == tries
    assert pauses == sorted(pauses)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    assert caught.value.__context__ is None


@pytest.mark.parametrize(
    ("url", "named"),
    [
        (f"s3://key:{SECRET}@bucket/raw.zarr", "environment"),
        (f"az://container/raw.zarr?sig={SECRET}", "environment"),
        (f"ftp://user:{SECRET}@127.0.0.1/raw.npy", "ftp:// is not supported"),
        ("s3://", "no bucket"),
        ("s3://absent/raw.zarr", "no such bucket"),
        (Path("s3://bucket/raw.zarr"), "as text"),
    ],
)
def test_bad_urls_are_named(s3, ships, url, named):
    for use in (bigsar.open, lambda dest: bigsar.write(ships, dest)):
        with pytest.raises(bigsar.BigsarError, match=named) as caught:
            use(url)
        assert SECRET not in str(caught.value)
