"""Google Cloud Storage."""

import json
import os
import threading
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Any, ClassVar

from obstore.store import GCSStore

from bigsar.errors import BigsarError
from bigsar.storage.connections import Connection

# obstore reads these kinds of credentials itself. Federation and impersonation need Google's own library.
_PLAIN_KINDS = (None, "service_account", "authorized_user")
_SCOPES = ["https://www.googleapis.com/auth/cloud-platform"]


class Google(Connection):
    settings = "GOOGLE_APPLICATION_CREDENTIALS, or log in with gcloud"
    rights: ClassVar[dict[str, str]] = {
        "read": "storage.objects.get",
        "list": "storage.objects.list",
        "write": "storage.objects.create, and storage.objects.delete to replace a file",
        "delete": "storage.objects.delete",
    }

    def _key_files(self) -> list[str]:
        usual = "~/.config/gcloud/application_default_credentials.json"
        return [os.environ.get("GOOGLE_APPLICATION_CREDENTIALS", usual)]

    def _load(self) -> None:
        settings: dict[str, Any] = {}
        login: dict[str, Any] = {}
        with suppress(FileNotFoundError):
            login = json.loads(Path(self._key_files()[0]).expanduser().read_bytes())
        if host := os.environ.get("STORAGE_EMULATOR_HOST"):
            settings["base_url"] = host if "://" in host else f"http://{host}"
            settings["credential_provider"] = lambda: {"token": "anonymous", "expires_at": None}
        if "endpoint" in self.options:
            settings["base_url"] = self.options["endpoint"]
        if self.options.get("anonymous"):
            settings |= {
                "skip_signature": True,
                "credential_provider": lambda: {"token": "", "expires_at": None},
            }
        elif login.get("type") not in _PLAIN_KINDS:
            settings["credential_provider"] = _Tokens(login)
        self._settings, self.signed = settings, "skip_signature" not in settings
        self.endpoint = settings.get("base_url") or os.environ.get("GOOGLE_BASE_URL")

    def check_writable(self, key: str, place: object) -> None:
        if not self.endpoint:  # An emulator may ignore the condition, and write an empty file.
            super().check_writable(key, place)

    def _new_store(self, client_options: Any, retry_config: Any) -> Any:
        return GCSStore(
            self.bucket, client_options=client_options, retry_config=retry_config, **self._settings
        )


class _Tokens:
    """Gives obstore a fresh token whenever it asks."""

    def __init__(self, login: dict[str, Any]) -> None:
        try:
            from google.auth.transport.requests import Request

            self._credentials = _credentials(login)
        except ImportError:
            raise BigsarError(
                f"credentials of the type {login['type']} need google-auth; "
                "run: pip install google-auth (or install bigsar[google])"
            ) from None
        self._request, self._refreshing = Request(), threading.Lock()

    def __call__(self) -> dict[str, Any]:
        with self._refreshing:
            self._credentials.refresh(self._request)
            expiry = self._credentials.expiry
            return {"token": self._credentials.token, "expires_at": expiry and expiry.replace(tzinfo=UTC)}


def _credentials(login: dict[str, Any]) -> Any:
    """google-auth's own loader would also look up the project, which needs a further right."""
    from google.auth import (
        aws,
        external_account_authorized_user,
        identity_pool,
        impersonated_credentials,
        pluggable,
    )

    if login["type"] == "impersonated_service_account":
        return impersonated_credentials.Credentials.from_impersonated_service_account_info(login, _SCOPES)
    if login["type"] == "external_account_authorized_user":
        return external_account_authorized_user.Credentials.from_info(login)
    source = login["credential_source"]
    kind: Any = aws if "environment_id" in source else pluggable if "executable" in source else identity_pool
    return kind.Credentials.from_info(login, scopes=_SCOPES)
