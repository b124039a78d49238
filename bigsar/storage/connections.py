"""Connecting to a bucket with the settings that its provider's own tools use.

Every process connects for itself, from its own environment.
"""

import os
import shutil
import threading
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from obstore.store import AzureStore, GCSStore, S3Store

from bigsar.errors import BigsarError

_PREFIXES = ("AWS_", "GOOGLE_", "STORAGE_EMULATOR_", "AZURE_", "AZURITE_")
# `requests.py` retries instead, because obstore gives up on a conditional write whose answer was lost.
_NO_RETRIES: Any = {"max_retries": 0}
_CONNECTING = threading.Lock()


class Connection:
    def __init__(self, store: Any, signed: bool = True) -> None:
        self.store, self.signed = store, signed
        self.answered = False  # whether the server has ever answered
        self.conditional = True  # whether it takes conditional writes


def connect(scheme: str, bucket: str) -> Connection:
    settings = frozenset(item for item in os.environ.items() if item[0].startswith(_PREFIXES))
    with _CONNECTING:
        return _connect(scheme, bucket, settings, os.getpid())


@lru_cache(maxsize=32)
def _connect(scheme: str, bucket: str, *validity: object) -> Connection:
    try:
        return {"s3": _amazon, "gs": _google, "az": _azure}[scheme](bucket)
    except BigsarError:
        raise
    except Exception as error:  # Its text may quote a key.
        kind = type(error).__name__
    raise BigsarError(f"cannot connect to {scheme}://{bucket} ({kind}); check {SETTINGS[scheme]}")


SETTINGS = {
    "s3": "AWS_PROFILE or AWS_ACCESS_KEY_ID and its secret, AWS_REGION and AWS_ENDPOINT_URL",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS, or log in with gcloud",
    "az": "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME and its key or token",
}


def _options(endpoint: str | None) -> Any:
    return {"allow_http": (endpoint or "").startswith("http://"), "timeout": timedelta(seconds=60)}


def _amazon(bucket: str) -> Connection:
    """obstore knows no profiles, single sign-on or AWS_EC2_METADATA_DISABLED, so botocore finds the keys."""
    from botocore import UNSIGNED
    from botocore.config import Config
    from botocore.session import Session

    session = Session()
    found = session.create_client(
        "s3", os.environ.get("AWS_REGION"), config=Config(signature_version=UNSIGNED)
    ).meta
    options = _options(found.endpoint_url)
    if (bundle := session.get_config_variable("ca_bundle")) and not options["allow_http"]:
        options["root_certificate"] = Path(bundle).read_bytes()
    anonymous = os.environ.get("AWS_SKIP_SIGNATURE", "").lower() in ("1", "true", "yes", "on")
    credentials = None if anonymous else session.get_credentials()

    def keys() -> Any:
        # botocore renews temporary keys a quarter of an hour before they expire.
        key, secret, token = credentials.get_frozen_credentials()[:3] if credentials else ("", "", None)
        expiry = datetime.now(UTC) + timedelta(minutes=10)
        return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": expiry}

    store = S3Store(
        bucket,
        aws_endpoint_url_s3=found.endpoint_url,
        region="us-east-1" if found.region_name in (None, "aws-global") else found.region_name,
        skip_signature=not credentials,
        credential_provider=keys,
        client_options=options,
        retry_config=_NO_RETRIES,
    )
    return Connection(store, bool(credentials))


def _google(bucket: str) -> Connection:
    settings: dict[str, Any] = {}
    if host := os.environ.get("STORAGE_EMULATOR_HOST"):
        settings["base_url"] = host if "://" in host else f"http://{host}"
        settings["credential_provider"] = lambda: {"token": "anonymous", "expires_at": None}
    options = _options(settings.get("base_url") or os.environ.get("GOOGLE_BASE_URL"))
    return Connection(GCSStore(bucket, client_options=options, retry_config=_NO_RETRIES, **settings))


def _azure(container: str) -> Connection:
    given = os.environ
    text = given.get("AZURE_STORAGE_CONNECTION_STRING", "")
    parts = {key.strip().lower(): value for key, _, value in (p.partition("=") for p in text.split(";"))}
    endpoint = parts.get("blobendpoint")
    if not endpoint and "endpointsuffix" in parts:
        endpoint = f"https://{parts['accountname']}.blob.{parts['endpointsuffix']}"
    # obstore reads its own names for these. Those of Azure's command line are added here.
    found: dict[str, Any] = {
        "account_name": parts.get("accountname") or given.get("AZURE_STORAGE_ACCOUNT"),
        "account_key": parts.get("accountkey") or given.get("AZURE_STORAGE_KEY"),
        "sas_key": parts.get("sharedaccesssignature"),
        "endpoint": endpoint,
        "use_emulator": parts.get("usedevelopmentstorage"),
    }
    if endpoint and not found["account_name"]:
        found["account_name"] = endpoint.partition("://")[2].partition(".")[0]
    keyed = text or any(
        name.startswith("AZURE_") and name.endswith(("KEY", "TOKEN", "SECRET", "TOKEN_FILE"))
        for name in given
    )
    logged_in = (Path(given.get("AZURE_CONFIG_DIR", "~/.azure")).expanduser() / "azureProfile.json").exists()
    found["use_azure_cli"] = not keyed and logged_in and shutil.which("az") is not None
    options = _options(endpoint or given.get("AZURE_STORAGE_ENDPOINT") or given.get("AZURE_ENDPOINT"))
    settings = {key: value for key, value in found.items() if value}
    return Connection(AzureStore(container, client_options=options, retry_config=_NO_RETRIES, **settings))
