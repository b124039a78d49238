"""Each process's connections to buckets, made from its own environment and kept up to date with it."""

import os
import threading
from abc import abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar

from bigsar.errors import BigsarError
from bigsar.storage.failures import (
    BAD_REQUEST,
    DENIED,
    LOST_RACE,
    NOT_FOUND,
    UNKNOWN_KEY,
    UNSUPPORTED,
    UNTRUSTED,
    Failure,
)
from bigsar.storage.location import Abilities, Bytes
from bigsar.storage.requests import Server, request
from bigsar.storage.urls import Options

_PREFIXES = ("AWS_", "GOOGLE_", "STORAGE_EMULATOR_", "AZURE_", "AZURITE_")
_PROVIDERS = {"s3": "amazon:Amazon", "gs": "google:Google", "az": "azure:Azure"}
_CONNECTING = threading.Lock()
PART_BYTES, PARTS_AT_ONCE = 8 << 20, 4
_MOST_PARTS = 10_000


def connect(scheme: str, bucket: str, options: Options = ()) -> "Connection":
    settings = frozenset(item for item in os.environ.items() if item[0].startswith(_PREFIXES))
    with _CONNECTING:
        return _connect(scheme, bucket, options, settings, os.getpid())


@lru_cache(maxsize=32)
def _connect(scheme: str, bucket: str, options: Options, *validity: object) -> "Connection":
    connection: Connection = resolve_name(f"bigsar.storage.providers.{_PROVIDERS[scheme]}")(bucket, options)
    connection.store_for()
    return connection


def part_size(total: int) -> int:
    return max(PART_BYTES, -(-total // _MOST_PARTS))


class Connection(Server):
    """One bucket, with the settings that its provider's own tools would use."""

    settings: ClassVar[str]  # what a user sets to reach it
    rights: ClassVar[dict[str, str]]  # the provider's names for the rights to read, list, write and delete
    endpoint: str | None = None
    signed = True

    def __init__(self, bucket: str, options: Options) -> None:
        self.bucket, self.options = bucket, dict(options)
        self.abilities: Abilities | None = None
        self.probing, self._renewing = threading.Lock(), threading.RLock()
        self._stores: dict[tuple[float, bool], Any] = {}
        self._loaded: object = None  # the state of the key files when they were last read

    @abstractmethod
    def _load(self) -> None:
        """Read the settings and keys."""

    @abstractmethod
    def _new_store(self, client_options: Any, retry_config: Any) -> Any:
        """An obstore store with the settings that were read."""

    def namespace(self) -> object:
        """What two connections share if buckets of one name are the same bucket."""
        return self.endpoint

    def _key_files(self) -> Iterable[str]:
        """The files that another program may renew while a job runs."""
        return ()

    def _key_state(self) -> list[object]:
        state: list[object] = []
        for name in self._key_files():
            with suppress(OSError, RuntimeError):
                found = Path(name).expanduser().stat()
                state.append((found.st_mtime_ns, found.st_size, found.st_ino))
        return state

    def renew(self, forced: bool = False) -> bool:
        """Read the keys again if their files have changed, and say whether they were read."""
        with self._renewing:
            if (state := self._key_state()) == self._loaded and not forced:
                return False
            try:
                self._load()
            except Exception:
                if not self.served:
                    raise
                return False  # A file is half written, and the old keys may still hold.
            self._loaded, self._stores, self.renewals = state, {}, self.renewals + 1
            return True

    @property
    def store(self) -> Any:
        return self.store_for()

    def store_for(self, sending: bool = False, retrying: bool = False) -> Any:
        """The obstore store. It is `retrying` only where `request` cannot reach: in the parts of an upload.

        obstore would give up on a conditional write whose answer was lost.
        """
        silence = self.silence(sending)
        try:
            with self._renewing:
                self.renew()
                if (silence, retrying) not in self._stores:
                    options = {
                        "allow_http": (self.endpoint or "").startswith("http://"),
                        "read_timeout": timedelta(seconds=silence),
                        "timeout": timedelta(days=1),
                    }
                    retries = {"max_retries": 8 * retrying, "retry_timeout": timedelta(seconds=silence)}
                    self._stores[silence, retrying] = self._new_store(options, retries)
                return self._stores[silence, retrying]
        except BigsarError:
            raise
        except Exception as error:  # Its text may quote a key.
            kind = type(error).__name__
        raise BigsarError(f"cannot connect to the bucket {self.bucket} ({kind}); check {self.settings}")

    def adapt(self, failure: Failure) -> bool:
        refused = failure.status in (BAD_REQUEST, *DENIED)
        return super().adapt(failure) or (refused and self.renew())

    def remedy(self, failure: Failure, verb: str) -> str:
        if failure.passing and self.answered:
            return "run the job again once the store has recovered"
        if failure.code == UNTRUSTED:
            return "name its authority's certificate in AWS_CA_BUNDLE or SSL_CERT_FILE"
        if failure.status not in DENIED:
            return f"check {self.settings}"
        if not self.signed:
            return f"no credentials were found; check {self.settings}"
        if failure.status == 401 or failure.code in UNKNOWN_KEY:
            return f"the server does not accept the key; check the clock, and {self.settings}"
        absent = f" (or, if it is absent, {self.rights['list']})" if verb == "read" else ""
        return f"that needs {self.rights[verb]}{absent}; check the key's permissions, and {self.settings}"

    def check_writable(self, key: str, place: object) -> None:
        """Ask for a write that the server must refuse, but for another reason than a missing right."""
        never = {"e_tag": '"0"', "version": "1"}
        with suppress(Failure):
            handled = (*LOST_RACE, NOT_FOUND, BAD_REQUEST, UNSUPPORTED)
            request(self, "write", place, lambda: self.store.put(key, b"", mode=never), handled)

    def upload(self, key: str, data: Bytes, place: object) -> None:
        """Write a large object in parts. It appears only once all have arrived."""

        def call() -> None:
            size = part_size(data.size)
            parts = (data[start : start + size] for start in range(0, data.size, size))
            store = self.store_for(sending=True, retrying=True)
            store.put(key, parts, chunk_size=size, max_concurrency=PARTS_AT_ONCE)

        request(self, "write", place, call)
