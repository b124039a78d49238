"""How servers differ, and how their answers are told apart."""

import json
import os
import pickle
import re
import socket
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import unquote

import numpy as np
import pytest
import requests
from werkzeug import Response

import bigsar
from bigsar import BigsarError, TransientError
from bigsar.storage import locate
from bigsar.storage.location import Abilities, Revoked
from tests.attempts import attempt, undisturbed
from tests.radars import speckle
from tests.s3 import Server
from tests.services.daemons import free_ports
from tests.services.s3 import SECRET
from tests.stores import contents
from tests.web import served


def bare_tags(environ):
    if (tag := environ.get("HTTP_IF_MATCH", "")).startswith('"'):
        return 412
    environ.update({"HTTP_IF_MATCH": f'"{tag}"'} if tag else {})


def ignoring(*names):
    return lambda environ: [environ.pop(name, None) for name in names] and None


def refusing(status, *names):
    return lambda environ: status if set(names) & set(environ) else None


# google-auth takes no other address for impersonation. The test turns it to loopback.
GOOGLE = "https://iamcredentials.googleapis.com"
BOTH = ("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH")
SERVERS = {
    "Ceph": (bare_tags, Abilities(bare_tags=True)),
    "ignores conditions": (ignoring(*BOTH), Abilities(False, False)),
    "ignores If-Match": (ignoring(BOTH[0]), Abilities(True, False)),
    "501": (refusing(501, *BOTH), Abilities(False, False)),
    "400 to If-Match": (refusing(400, BOTH[0]), Abilities(True, False)),
    "disabled": (None, Abilities(False, False)),
}


@pytest.mark.parametrize("kind", SERVERS)
def test_conditional_writes_are_probed_and_what_is_not_promised_is_said(
    moto, tmp_path, monkeypatch, caplog, kind
):
    moto.tamper, expected = SERVERS[kind]
    if kind == "disabled":
        monkeypatch.setenv("AWS_CONDITIONAL_PUT", "disabled")
    job, dest = bigsar.open(speckle((9, 9))), f"{moto.bucket}/out.zarr"
    bigsar.write(job, dest)
    assert contents(dest) == undisturbed(job, tmp_path)
    assert ("no conditional writes" in caplog.text) != expected.replaces

    permit, file = (locate(f"{moto.bucket}/{name}") for name in ("permit/holder", "file"))
    for item in (permit, file):
        item.write(b"successor")
    assert permit.abilities() == expected
    permit.remove()
    with pytest.raises(Revoked):
        file.write(b"late", permit)
    assert file.contents() == b"successor"


def test_this_server_has_all_that_a_lease_needs(s3):
    (permit := locate(f"{s3.bucket}/permit/holder")).write(b"held")
    assert permit.abilities() == Abilities(bare_tags=os.environ.get("BIGSAR_S3") == "ceph")
    assert permit.parent.walk() == ["holder"]


@pytest.mark.slow
def test_a_store_of_over_a_thousand_keys_resumes_and_is_replaced(s3, tmp_path):
    """A listing then has several pages."""
    job, dest = (
        bigsar.enhance(speckle((1010, 4)), threshold=1, tile=(1, 4))[["image"]],
        f"{s3.bucket}/out.zarr",
    )
    attempt(job, dest, tiles=1005)
    assert attempt(job, dest)["writing"] == 5
    assert len(stored := contents(dest)) > 1010 and stored == undisturbed(job, tmp_path)
    listed = s3.client.get_paginator("list_objects_v2").paginate(Bucket=s3.bucket[5:])
    assert {item["Key"] for page in listed for item in page["Contents"]} == {
        f"out.zarr/{key}" for key in stored
    }
    bigsar.write(small := bigsar.open(speckle((9, 9))), dest, overwrite=True)
    assert contents(dest) == undisturbed(small, tmp_path) and not contents(f"{dest}.partial")


@pytest.mark.parametrize(
    "key", ["redirect", "Python", "status code: 404", "status: 403,", "<Code>NoSuchBucket</Code>"]
)
def test_no_name_of_a_file_passes_for_an_error(s3, hurried, key):
    dead = {"endpoint": f"http://127.0.0.1:{free_ports(1)[0]}"}
    with pytest.raises(TransientError, match=r"\(no answer\)"):
        locate(f"{s3.bucket}/{key}", options=dead).read()
    assert locate(f"{s3.bucket}/{key}").contents() is None


def test_a_request_that_keeps_failing_says_so_and_then_ends(s3, hurried, monkeypatch, caplog):
    monkeypatch.setattr("bigsar.storage.requests._SECONDS_BEFORE_TELLING", 0.1)
    monkeypatch.setattr("bigsar.trouble._latest", (-np.inf, ""))
    s3.rule = lambda request: 503
    with pytest.raises(TransientError, match="once the store has recovered"):
        locate(f"{s3.bucket}/file").read()
    assert caplog.messages == [f"cannot read {s3.bucket}/file (HTTP 503 Fault503); still trying"]
    s3.rule = lambda request: time.sleep(1.5)
    with pytest.raises(TransientError, match="timed out"):
        locate(f"{s3.bucket}/file").read()


def test_a_renewed_credentials_file_is_read_again(s3, tmp_path, monkeypatch):
    def renew(key):
        text = f"[default]\naws_access_key_id = {key}\naws_secret_access_key = {SECRET}\n"
        (tmp_path / "credentials").write_text(text)

    def expire_the_first(request):
        if request.who == "first":
            if len(s3.requests) > 3:
                renew("second")
            return 400, "ExpiredToken"

    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    renew("first")
    (file := locate(f"{s3.bucket}/file")).write(b"1")
    (tmp_path / "credentials").write_text("[defau")  # Half written, it leaves the old keys in force.
    assert file.contents() == b"1"
    s3.rule = expire_the_first
    assert file.status().size == 1 and s3.requests[-1].who == "second"


def test_credentials_that_had_expired_from_the_start_are_bad_input(s3):
    s3.rule = lambda request: (400, "ExpiredToken")
    with pytest.raises(BigsarError, match="expired") as caught:
        locate(f"{s3.bucket}/file").read()
    assert not isinstance(caught.value, TransientError)


def test_a_bucket_in_another_region_is_followed(moto):
    def in_ireland(environ):
        if "/eu-west-1/" not in environ.get("HTTP_AUTHORIZATION", ""):
            return 301, "PermanentRedirect", ("x-amz-bucket-region", "eu-west-1")

    moto.tamper, folder = in_ireland, locate(moto.bucket)
    folder.each(lambda name: (folder / name).write(b"1"), "abcdefgh")
    assert sorted(folder.walk()) == list("abcdefgh")


@pytest.fixture
def other_server():
    """All of moto's servers share their buckets, so this one renames its own."""
    server = Server()
    server.tamper = lambda environ: environ.update(
        {key: f"/far{environ[key][1:]}" for key in ("PATH_INFO", "RAW_URI")}
    )
    yield server
    server.close()


def test_source_and_destination_may_have_one_name_on_two_servers(
    s3, other_server, tmp_path, monkeypatch, ships
):
    keys = f"aws_access_key_id = profiled\naws_secret_access_key = {SECRET}\n"
    (tmp_path / "config").write_text(f"[profile far]\n{keys}endpoint_url = {other_server.url}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    other_server.create_bucket(s3.bucket[5:])
    url, far = f"{s3.bucket}/raw.zarr", {"profile": "far"}
    bigsar.write(ships, url, storage_options=far)
    locate(f"{s3.bucket}/more/radar.toml", options=far).write(b'line_gain_db = "../gain.txt"')
    locate(f"{s3.bucket}/gain.txt", options=far).write(b"20\n" * ships.sizes["line"])
    assert not s3.requests

    raw = bigsar.open(url, f"{s3.bucket}/more/radar.toml", storage_options=far)
    assert SECRET.encode() not in pickle.dumps(raw)
    bigsar.write(raw, url)
    np.testing.assert_allclose(bigsar.open(url)["echo"], 10 * ships["echo"], rtol=1e-6)
    assert {request.who for request in other_server.requests[1:]} == {"profiled"}
    with pytest.raises(BigsarError, match="overlaps the source"):
        options = {"client_kwargs": {"endpoint_url": other_server.url, "region_name": "eu-west-1"}}
        bigsar.write(raw, url, storage_options=options, overwrite=True)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"secret": SECRET}, "no key or token"),
        ({"client_kwargs": {"aws_session_token": SECRET}}, "no key or token"),
        ({"endpoint": f"https://me:{SECRET}@127.0.0.1"}, "no password"),
        ({"regoin": SECRET}, "unknown storage option regoin"),
        ({"profile": "absent"}, "no AWS profile absent"),
        ({"anon": SECRET}, "true or false"),
        (SECRET, "must be a mapping"),
    ],
)
def test_bad_storage_options_are_named_and_not_repeated(s3, options, named):
    with pytest.raises(BigsarError, match=named) as caught:
        bigsar.open(f"{s3.bucket}/raw.zarr", storage_options=options)
    assert SECRET not in str(caught.value)


def blob(name, is_folder=False):
    facts = "<Content-Length>1</Content-Length><Content-Type>text/plain</Content-Type>"
    facts += "<Last-Modified>Mon, 01 Jan 2024 00:00:00 GMT</Last-Modified>"
    if is_folder:
        return f"<BlobPrefix><Name>{name}/</Name></BlobPrefix>"
    return f"<Blob><Name>{name}</Name><Properties>{facts}</Properties></Blob>"


def listing(entries):
    return f"<EnumerationResults><Blobs>{''.join(entries)}</Blobs></EnumerationResults>"


@pytest.mark.parametrize(
    "url",
    ["az://scenes/raw.zarr", "abfs://scenes/raw.zarr", "abfss://scenes@radar.dfs.core.windows.net/raw.zarr"],
)
def test_azure_with_a_hierarchical_namespace(s3, tmp_path, monkeypatch, ships, url):
    """There a folder is a blob of its own, with a header that says so."""

    def as_azure(request):
        if prefix := request.args.get("prefix"):
            items = (tmp_path / "radar/scenes" / prefix).iterdir()
            return Response(listing(blob(prefix + item.name, item.is_dir()) for item in items))
        if (tmp_path / request.path[1:]).is_dir():
            return Response(headers={"x-ms-resource-type": "directory", "x-ms-meta-hdi_isfolder": "true"})

    bigsar.write(ships, tmp_path / "radar/scenes/raw.zarr")
    with served(tmp_path) as site:
        site.rule = as_azure
        text = f"AccountName=radar;AccountKey=ZHVtbXk=;BlobEndpoint={site.url}/radar;"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
        assert bigsar.open(url).equals(ships)


@pytest.mark.parametrize("kind", ["external_account", "impersonated_service_account"])
def test_googles_federation_and_impersonation_files(moto, tmp_path, monkeypatch, kind):
    def issue(request):
        expiry = (datetime.now(UTC) + timedelta(hours=1)).strftime("%Y-%m-%dT%H:%M:%SZ")
        answer = {
            "access_token": "federated",
            "expires_in": 3600,
            "accessToken": "impersonated",
            "expireTime": expiry,
        }
        return Response(json.dumps(answer), mimetype="application/json")

    def only_loopback(host, *rest, resolve=socket.getaddrinfo):
        assert host == "127.0.0.1"
        return resolve(host, *rest)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    (tmp_path / "token").write_text(SECRET)
    with served(tmp_path) as site:
        site.rule, tokens = issue, set()
        send = requests.Session.request
        monkeypatch.setattr(
            requests.Session,
            "request",
            lambda s, verb, url, **k: send(s, verb, url.replace(GOOGLE, site.url), **k),
        )
        settings = {
            "type": "external_account",
            "audience": "//iam.googleapis.com/locations/global/workforcePools/pool/providers/provider",
            "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
            "token_url": f"{site.url}/token",
            "credential_source": {"file": str(tmp_path / "token")},
        }
        if kind != "external_account":
            url = (
                f"{GOOGLE}/v1/projects/-/serviceAccounts/radar@a.iam.gserviceaccount.com:generateAccessToken"
            )
            source = {"type": "external_account_authorized_user", "token_url": settings["token_url"]}
            source |= dict.fromkeys(["refresh_token", "client_id", "client_secret"], SECRET)
            settings = {"type": kind, "service_account_impersonation_url": url, "source_credentials": source}
        (tmp_path / "login.json").write_text(json.dumps(settings))
        monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", str(tmp_path / "login.json"))
        moto.tamper = lambda environ: tokens.add(environ["HTTP_AUTHORIZATION"])
        file = locate(f"gs://{moto.bucket[5:]}/file", options={"endpoint": moto.url})
        file.write(b"1")
        assert file.contents() == b"1"
    assert tokens == {"Bearer federated" if kind == "external_account" else "Bearer impersonated"}


def test_azures_folders_are_deleted_after_their_files(s3, tmp_path, monkeypatch):
    """Left there, those of DEST.partial would pass for a stranger's at the next overwrite."""
    left = {"a", "a/b", "a/b/c", "a/b/c/0", "a/b/zarr.json"}

    def as_azure(request):
        if request.method == "GET":
            return Response(listing(blob(key) for key in ("a/b/c/0", "a/b/zarr.json")))
        # obstore deletes in batches, whose own status is 202 whatever becomes of their members.
        name = unquote(re.search(r"DELETE /radar/scenes/(\S+)", request.get_data(as_text=True))[1])
        status = 403 if name == "a" else 409 if any(other.startswith(f"{name}/") for other in left) else 202
        left.difference_update([name] * (status == 202))
        member = f"Content-Type: application/http\r\nContent-ID: 0\r\n\r\nHTTP/1.1 {status} So\r\n\r\n"
        return Response(f"--b\r\n{member}--b--\r\n", 202, content_type="multipart/mixed; boundary=b")

    with served(tmp_path) as site:
        site.rule = as_azure
        text = f"AccountName=radar;AccountKey=ZHVtbXk=;BlobEndpoint={site.url}/radar;"
        monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
        locate("az://scenes/a/b").remove()
        with pytest.raises(BigsarError, match=r"HTTP 403.*the right to delete"):
            locate("az://scenes/a")._delete("a")
    assert left == {"a"}
