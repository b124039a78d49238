"""Large objects over links that are slow, or that break."""

import logging
import signal
import time

import numpy as np
import pytest

import bigsar
from bigsar import TransientError
from bigsar.storage import locate
from bigsar.storage.connections import part_size
from tests.commands import Command, wait_for
from tests.proxy import Proxy
from tests.radars import speckle

DATA = np.random.default_rng(0).integers(0, 256, 20_000_000, np.uint8)


def stored(s3, key="a file+é"):
    """The object as another library reads it, or None; and how many uploads were left unfinished."""
    bucket = {"Bucket": s3.bucket[5:]}
    exists = s3.client.list_objects_v2(**bucket).get("Contents")
    data = s3.client.get_object(**bucket, Key=key)["Body"].read() if exists else None
    return data, len(s3.client.list_multipart_uploads(**bucket).get("Uploads", []))


def through(proxy, s3):
    return locate(f"{s3.bucket}/a file+é", options={"endpoint": proxy.url})


def test_parts_stay_within_the_limits_of_s3():
    for total in (17 << 20, int(5.1 * 2**30), 4 * 10**12):
        assert 5 << 20 <= part_size(total) <= 5 << 30 and total <= 10_000 * part_size(total)


def test_a_part_whose_connection_breaks_is_sent_again_alone(s3):
    cuts = ["cut"]
    with Proxy(s3.url, fault=lambda sent: cuts.pop() if cuts and sent > 15e6 else None) as proxy:
        through(proxy, s3).write(DATA)
    assert stored(s3) == (DATA.tobytes(), 0) and not cuts and proxy.sent < DATA.size + (9 << 20)


def test_an_upload_whose_last_answer_is_lost(s3):
    losses = ["lost"]
    s3.rule = lambda r: losses.pop() if losses and r.method == "POST" and "uploadId" in r.query else None
    locate(f"{s3.bucket}/a file+é").write(DATA)
    assert stored(s3) == (DATA.tobytes(), 0) and not losses


def test_an_upload_that_fails_leaves_the_old_object_and_no_parts(s3, hurried):
    (file := locate(f"{s3.bucket}/a file+é")).write(b"old")
    s3.rule = lambda request: 500 if "partNumber=2" in request.query else None
    with pytest.raises(TransientError, match="HTTP 500"):
        file.write(DATA)
    assert stored(s3) == (b"old", 0)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_an_upload_that_is_cut_off_ends_and_leaves_no_object(s3, hurried, fault):
    with Proxy(s3.url, fault=lambda sent: sent > 15e6 and fault) as proxy, pytest.raises(TransientError):
        through(proxy, s3).write(DATA)
    assert stored(s3)[0] is None


@pytest.mark.slow
def test_the_timeout_is_on_progress_and_not_on_a_whole_part(s3, monkeypatch):
    for name in ("_SILENCE", "_SILENCE_IF_SLOW"):
        monkeypatch.setattr(f"bigsar.storage.requests.{name}", 6.0)
    with Proxy(s3.url, rate=2e6) as proxy:  # The two large parts take ten seconds.
        through(proxy, s3).write(DATA)
    assert stored(s3) == (DATA.tobytes(), 0) and proxy.sent < 1.01 * DATA.size


@pytest.mark.parametrize("scheme", ["gs", "s3"])
def test_obstores_own_parts_serve_google_and_encrypted_objects(moto, monkeypatch, scheme):
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", moto.url)
    monkeypatch.setenv("AWS_SERVER_SIDE_ENCRYPTION", "AES256")
    asked = set()
    moto.tamper = lambda environ: asked.add(environ.get("HTTP_X_AMZ_SERVER_SIDE_ENCRYPTION"))
    locate(f"{scheme}://{moto.bucket[5:]}/a file+é").write(DATA)
    assert stored(moto) == (DATA.tobytes(), 0)
    assert sum("partNumber" in request.query for request in moto.requests) == 3
    assert scheme == "gs" or "AES256" in asked


def test_not_even_a_debug_log_holds_the_session_token(moto, monkeypatch, caplog):
    monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy-token-93ab")
    with caplog.at_level(logging.DEBUG):
        locate(f"{moto.bucket}/file").write(DATA)
    assert "partNumber" in caplog.text and "dummy-token-93ab" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_export_that_is_killed_leaves_no_object(s3, tmp_path, number):
    np.save(tmp_path / "image.npy", speckle((2000, 2000)))
    with Proxy(s3.url, rate=8e6) as proxy:
        job = Command(tmp_path, f"export image.npy {s3.bucket}/a.tif --dest-storage endpoint={proxy.url}")
        wait_for(lambda: proxy.sent > 20e6)
        job.process.terminate() if number == signal.SIGTERM else job.process.kill()
        job.finish(143 if number == signal.SIGTERM else -9)
    assert stored(s3) == (None, number == signal.SIGKILL)


@pytest.mark.slow
def test_an_export_of_200_mb_arrives_whole_at_2_mb_a_second(s3, tmp_path, report):
    if not s3.real:
        pytest.skip("it takes two minutes, so it runs only against a real server")
    bigsar.write(bigsar.open(speckle((4096, 4608))), source := tmp_path / "image.zarr")
    bigsar.export(source, tmp_path / "a.tif")
    with Proxy(s3.url, rate=2e6) as proxy:
        start = time.monotonic()
        bigsar.export(source, f"{s3.bucket}/a.tif", storage_options={"endpoint": proxy.url})
    expected = (tmp_path / "a.tif").read_bytes()
    report(megabytes=len(expected) / 1e6, sent=proxy.sent / 1e6, seconds=time.monotonic() - start)
    assert len(expected) >= 200e6 and stored(s3, "a.tif") == (expected, 0)
