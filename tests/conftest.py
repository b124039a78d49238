import os
import uuid

import pytest
from hypothesis import settings

from tests import radars, vancouver

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    place = getattr(item, "callspec", None) and item.callspec.params.get("place")
    if place == "s3" or ("s3" in item.fixturenames and "moto" not in item.fixturenames):
        item.add_marker("bucket")


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest names its own after the test, so a message that quotes a path would match the test's words."""
    return tmp_path_factory.mktemp("t")


@pytest.fixture(scope="session")
def real_data():
    """Opens a RADARSAT-1 folder by name."""
    if not os.environ.get("BIGSAR_DATA"):
        pytest.skip("BIGSAR_DATA is not set")
    return vancouver.open_folder


@pytest.fixture(scope="session")
def ships():
    return radars.ships()


@pytest.fixture
def report(request):
    """Prints a measured figure, which `pytest -rP` shows."""
    return lambda **figures: print(request.node.name, *(f"{k}={v:.4g}" for k, v in figures.items()))


@pytest.fixture(scope="session")
def s3_server():
    from tests.s3 import Server

    server = Server(os.environ.get("BIGSAR_S3"))
    yield server
    server.close()


@pytest.fixture
def s3(s3_server, monkeypatch):
    """The server, with this process set up to use it, and the URL of a new bucket as its `bucket`."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_", "AZURE_"))]:
        monkeypatch.delenv(name)
    for name, value in s3_server.environment("client").items():
        monkeypatch.setenv(name, value)
    s3_server.create_bucket(name := uuid.uuid4().hex)
    s3_server.bucket, s3_server.requests = f"s3://{name}", []
    yield s3_server
    s3_server.rule = s3_server.tamper = None


@pytest.fixture
def moto(s3):
    """The same, for a test that imitates another provider, or breaks the signature of its requests."""
    if s3.real:
        pytest.skip("this needs a server that checks no signature")
    return s3


@pytest.fixture
def hurried(monkeypatch):
    """Requests give up after a second or two, instead of a minute or two."""
    for name in ("_PATIENCE", "_FIRST_PATIENCE", "_SILENCE"):
        monkeypatch.setattr(f"bigsar.storage.requests.{name}", 1.0)
    monkeypatch.setattr("bigsar.storage.requests._SILENCE_IF_SLOW", 2.0)


@pytest.fixture(params=["disk", "s3", "gs"])
def place(request, tmp_path, monkeypatch):
    """An empty folder on each kind of storage."""
    if request.param == "disk":
        return str(tmp_path)
    server = request.getfixturevalue("s3" if request.param == "s3" else "moto")
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", server.url)
    return f"{server.bucket.replace('s3', request.param, 1)}/a folder é"
