"""Keys that may do only some things, in only one folder."""

import json
import os
import time
from urllib.parse import parse_qs

import numpy as np
import pytest
import zarr

import bigsar
from bigsar import BigsarError
from bigsar.storage import locate
from tests.attempts import attempt, undisturbed
from tests.radars import speckle
from tests.stores import contents

ACTIONS = {"get": "GetObject", "list": "ListBucket", "put": "PutObject", "delete": "DeleteObject"}


@pytest.fixture
def guest(s3, monkeypatch):
    """Go on with a key that has these rights under a prefix. A real server gets a policy, and moto a rule."""

    def as_amazon(prefix, rights, request):
        key, query = request.path.split("/", 2)[2:], parse_qs(request.query)
        right = {"PUT": "put", "POST": "put", "DELETE": "delete"}.get(
            request.method, "get" if key else "list"
        )
        allowed = right in rights and (key or query.get("prefix", [""]))[0].startswith(prefix)
        # Amazon admits that a key is absent only to those who may list the whole bucket.
        if not allowed or (right == "get" and key[0] not in keys()):
            return 403, "AccessDenied"

    def keys():
        return {item["Key"] for item in s3.client.list_objects_v2(Bucket=name).get("Contents", [])}

    def limit(prefix, *rights):
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "guest")
        if not s3.real:
            s3.rule = lambda request: (request.who == "guest" and as_amazon(prefix, rights, request)) or None
            return
        listing = {
            "Resource": f"arn:aws:s3:::{name}",
            "Condition": {"StringLike": {"s3:prefix": f"{prefix}*"}},
        }
        statements = [
            {"Effect": "Allow", "Principal": {"AWS": [s3.real.guest]}, "Action": f"s3:{ACTIONS[right]}"}
            | (listing if right == "list" else {"Resource": f"arn:aws:s3:::{name}/{prefix}*"})
            for right in rights
        ]
        s3.client.put_bucket_policy(
            Bucket=name, Policy=json.dumps({"Version": "2012-10-17", "Statement": statements})
        )

    name = s3.bucket[5:]
    return limit


@pytest.mark.parametrize("rights", [["get"], ["get", "list"]], ids=" and ".join)
def test_a_read_only_key_on_the_stores_prefix_opens_it(s3, guest, tmp_path, ships, rights):
    raw = ships.assign_coords(zeros=("line", np.zeros(ships.sizes["line"], int)))
    for folder in (s3.bucket, tmp_path):
        bigsar.write(raw, f"{folder}/raw.zarr")
    guest("raw.zarr/", *rights)
    assert bigsar.open(f"{s3.bucket}/raw.zarr").equals(raw)
    bigsar.write(bigsar.focus(f"{s3.bucket}/raw.zarr"), tmp_path / "image.zarr")
    assert contents(tmp_path / "image.zarr") == undisturbed(bigsar.focus(tmp_path / "raw.zarr"), tmp_path)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_foreign_store_opens_with_no_listing_but_no_refused_chunk_reads_as_fill(
    s3, guest, tmp_path, version
):
    values, group = speckle((20, 20)), zarr.create_group(tmp_path / "a.zarr", zarr_format=version)
    group.create_array("whole", data=values, chunks=(10, 10))
    group.create_array("holed", data=values * (np.arange(20) < 10).astype(np.float32), chunks=(10, 10))
    zarr.consolidate_metadata(tmp_path / "a.zarr")
    for key, data in contents(tmp_path).items():
        locate(f"{s3.bucket}/{key}").write(data)
    guest("a.zarr/", "get")
    np.testing.assert_array_equal(bigsar.open(f"{s3.bucket}/a.zarr", variable="whole")["image"], values)
    try:
        holed = bigsar.open(f"{s3.bucket}/a.zarr", variable="holed")["image"].values
    except BigsarError as error:
        assert "s3:ListBucket" in str(error)
    else:  # Some servers admit to anyone that a key is absent.
        assert s3.real and not holed[:, 10:].any()


def test_a_geotiff_needs_only_the_right_to_write_it_or_to_read_it(s3, guest):
    guest("image.tif", "put")
    bigsar.export(values := speckle((30, 20)), f"{s3.bucket}/image.tif", overwrite=True)
    guest("image.tif", "get")
    np.testing.assert_array_equal(bigsar.open(f"{s3.bucket}/image.tif")["image"], values)


@pytest.mark.parametrize("missing", ["get", "list", "put"])
def test_a_missing_right_is_named_before_any_work_and_with_no_retry(s3, guest, ships, monkeypatch, missing):
    if missing == "get" and os.environ.get("BIGSAR_S3") == "ceph":
        pytest.skip("Ceph lets a key read what it has written")
    guest("out.zarr/", *ACTIONS.keys() - {missing})
    monkeypatch.setattr("bigsar.storage.requests.time", type("Clock", (), {"monotonic": time.monotonic}))
    with pytest.raises(BigsarError, match=f"s3:{ACTIONS[missing]}"):
        attempt(ships, f"{s3.bucket}/out.zarr")
    assert not any("/echo/c/" in request.path for request in s3.requests)


def test_an_export_that_could_not_be_stored_is_not_computed(s3, guest, monkeypatch):
    guest("", "get", "list")
    monkeypatch.delattr("bigsar.verbs.export.write_geotiff")
    with pytest.raises(BigsarError, match="s3:PutObject"):
        bigsar.export(speckle((9, 9)), f"{s3.bucket}/image.tif")


@pytest.mark.parametrize("may_delete", [True, False])
def test_a_job_needs_only_its_own_prefix_and_can_do_without_deleting(
    s3, guest, tmp_path, ships, caplog, may_delete
):
    job, dest = bigsar.focus(ships, tile=(220, 999)), f"{s3.bucket}/out.zarr"
    guest("out.zarr/", "get", "list", "put", *["delete"] * may_delete)
    attempt(job, dest, tiles=1)
    assert attempt(job, dest)["writing"] == 1
    assert ("s3:DeleteObject" in caplog.text) != may_delete
    stored, expected = contents(dest), undisturbed(job, tmp_path)
    assert expected.items() <= stored.items() and (stored == expected) == may_delete
    assert bigsar.open(dest).equals(job)


def test_a_store_is_not_touched_by_an_overwrite_that_could_not_delete_it(s3, guest, ships):
    bigsar.write(ships, dest := f"{s3.bucket}/out.zarr")
    before = contents(dest)
    guest("out.zarr", "get", "list", "put")
    with pytest.raises(BigsarError, match="s3:DeleteObject"):
        bigsar.write(bigsar.focus(ships), dest, overwrite=True)
    assert contents(dest) == before
