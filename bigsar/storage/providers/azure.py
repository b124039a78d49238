"""Azure Blob Storage, with or without a hierarchical namespace."""

import os
import shutil
from pathlib import Path
from typing import Any, ClassVar

from obstore.store import AzureStore

from bigsar.storage.connections import Connection


class Azure(Connection):
    settings = "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME and its key or token"
    rights: ClassVar[dict[str, str]] = {
        verb: f"the right to {verb} blobs" for verb in ("read", "list", "write", "delete")
    }

    def namespace(self) -> object:
        return self._settings.get("account_name") or os.environ.get("AZURE_STORAGE_ACCOUNT_NAME")

    def _load(self) -> None:
        given = os.environ
        text = given.get("AZURE_STORAGE_CONNECTION_STRING", "")
        parts = {key.strip().lower(): value for key, _, value in (p.partition("=") for p in text.split(";"))}
        if (account := self.options.get("account")) and parts.get("accountname", account) != account:
            text, parts = "", {}  # It is another account's.
        endpoint = self.options.get("endpoint") or parts.get("blobendpoint")
        if not endpoint and "endpointsuffix" in parts:
            endpoint = f"https://{parts['accountname']}.blob.{parts['endpointsuffix']}"
        # obstore reads its own names for these. Those of Azure's command line are added here.
        found: dict[str, Any] = {
            "account_name": account or parts.get("accountname") or given.get("AZURE_STORAGE_ACCOUNT"),
            "account_key": parts.get("accountkey") or given.get("AZURE_STORAGE_KEY"),
            "sas_key": parts.get("sharedaccesssignature"),
            "endpoint": endpoint,
            "use_emulator": parts.get("usedevelopmentstorage"),
            "skip_signature": bool(self.options.get("anonymous")),
        }
        if endpoint and not (found["account_name"] or given.get("AZURE_STORAGE_ACCOUNT_NAME")):
            found["account_name"] = endpoint.partition("://")[2].partition(".")[0]
        keyed = text or any(
            name.startswith("AZURE_") and name.endswith(("KEY", "TOKEN", "SECRET", "TOKEN_FILE"))
            for name in given
        )
        folder = Path(given.get("AZURE_CONFIG_DIR", "~/.azure")).expanduser()
        logged_in = (folder / "azureProfile.json").exists() and shutil.which("az") is not None
        found["use_azure_cli"] = not keyed and logged_in
        self.endpoint = endpoint or given.get("AZURE_STORAGE_ENDPOINT") or given.get("AZURE_ENDPOINT")
        self._settings = {key: value for key, value in found.items() if value}
        self.signed = not found["skip_signature"]

    def _new_store(self, client_options: Any, retry_config: Any) -> Any:
        return AzureStore(
            self.bucket, client_options=client_options, retry_config=retry_config, **self._settings
        )
