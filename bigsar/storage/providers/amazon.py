"""S3, and the servers that imitate it.

obstore knows no profiles, single sign-on or AWS_EC2_METADATA_DISABLED, so botocore finds the keys.
"""

import io
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import quote, urlencode

from botocore import UNSIGNED
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.exceptions import ProfileNotFound
from botocore.session import Session
from obstore.store import S3Store

from bigsar.errors import BigsarError
from bigsar.storage.connections import Connection
from bigsar.storage.failures import BAD_REQUEST, MOVED, NO_ANSWER, NO_CREDENTIALS, Failure
from bigsar.storage.location import Bytes
from bigsar.storage.providers.multipart import Multipart

_EXPIRED = ("ExpiredToken", "TokenRefreshRequired")
# Settings that obstore takes from the environment, and that change every upload's address or headers.
_SPECIAL = ("AWS_SERVER_SIDE_", "AWS_SSE_", "AWS_VIRTUAL_HOSTED_", "AWS_S3_EXPRESS", "AWS_CHECKSUM_")

# At the level DEBUG, the signer logs each request's headers.
logging.getLogger("botocore.auth").addFilter(lambda record: "security-token" not in record.getMessage())


class Amazon(Connection):
    settings = "AWS_PROFILE or AWS_ACCESS_KEY_ID and its secret, AWS_REGION and AWS_ENDPOINT_URL"
    rights: ClassVar[dict[str, str]] = {
        "read": "s3:GetObject",
        "list": "s3:ListBucket",
        "write": "s3:PutObject",
        "delete": "s3:DeleteObject",
    }
    _true_region: str | None = None  # as the server has named it; empty if it was asked in vain

    def namespace(self) -> object:
        """Amazon's own names are the same in every region."""
        return None if ".amazonaws.com" in str(self.endpoint) else self.endpoint

    def _key_files(self) -> list[str]:
        return [
            os.environ.get("AWS_SHARED_CREDENTIALS_FILE", "~/.aws/credentials"),
            os.environ.get("AWS_CONFIG_FILE", "~/.aws/config"),
        ]

    def _load(self) -> None:
        session = Session(profile=(profile := self.options.get("profile")))
        try:
            # A profile that is named for this bucket comes before the environment, which is for all.
            own = session.get_scoped_config() if profile else {}
        except ProfileNotFound:
            raise BigsarError(f"there is no AWS profile {profile}; add it on every machine") from None
        section = session.full_config.get("services", {}).get(own.get("services"), {}).get("s3", {})
        found = session.create_client(
            "s3",
            self._true_region
            or self.options.get("region")
            or own.get("region")
            or os.environ.get("AWS_REGION"),
            endpoint_url=self.options.get("endpoint")
            or section.get("endpoint_url")
            or own.get("endpoint_url"),
            config=Config(signature_version=UNSIGNED),
        ).meta
        anonymous = self.options.get("anonymous", not profile and _is_set("AWS_SKIP_SIGNATURE"))
        credentials = None if anonymous else session.get_credentials()
        if self.served and self.signed and not credentials:
            raise LookupError("the keys are gone")
        self.endpoint, self._credentials, self.signed = found.endpoint_url, credentials, bool(credentials)
        self._region = "us-east-1" if found.region_name in (None, "aws-global") else found.region_name
        self._bundle = session.get_config_variable("ca_bundle")
        self._pays = bool(self.options.get("requester_pays", _is_set("AWS_REQUEST_PAYER")))

    def _new_store(self, client_options: Any, retry_config: Any) -> Any:
        if self._bundle and not client_options["allow_http"]:
            client_options["root_certificate"] = Path(self._bundle).read_bytes()
        credentials = self._credentials

        def keys() -> Any:
            # botocore renews temporary keys a quarter of an hour before they expire.
            key, secret, token = credentials.get_frozen_credentials()[:3] if credentials else ("", "", None)
            expiry = datetime.now(UTC) + timedelta(minutes=10)
            return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": expiry}

        settings: dict[str, Any] = {"aws_endpoint_url_s3": self.endpoint}
        return S3Store(
            self.bucket,
            region=self._region,
            skip_signature=not credentials,
            request_payer=self._pays,
            disable_bulk_delete=True,  # A batch answers 200 even when each of its keys is refused.
            credential_provider=keys,
            client_options=client_options,
            retry_config=retry_config,
            **settings,
        )

    def _has_expired(self, failure: Failure) -> bool:
        """The answer to a HEAD has no body, so its status must tell."""
        return failure.code in _EXPIRED or (
            self.served and (failure.status, failure.code) == (BAD_REQUEST, "")
        )

    def adapt(self, failure: Failure) -> bool:
        if super().adapt(failure):
            return True
        if self._has_expired(failure) and self.served:
            self.renew(forced=True)
            return True  # Whatever made these keys may soon renew them.
        return failure.status in (MOVED, BAD_REQUEST) and self._follow_region()

    def _follow_region(self) -> bool:
        """S3 names a bucket's region in any answer about it, even in a refusal."""
        from bigsar.storage.http import exchange

        with self._renewing:
            if self.served or self._true_region is not None:
                return False
            self._true_region, url = "", f"{self.endpoint}/{quote(self.bucket)}"
            with suppress(Failure), exchange("HEAD", url, self.silence(), **self._plain()) as answer:
                if (named := answer.headers.get("x-amz-bucket-region", "")) != self._region:
                    self._true_region = named
            return bool(self._true_region) and self.renew(forced=True)

    def _plain(self) -> dict[str, Any]:
        """How every direct request is made. Its `auth` keeps a login in ~/.netrc from being sent."""
        return {"verify": self._bundle or True, "allow_redirects": False, "auth": lambda request: request}

    def remedy(self, failure: Failure, verb: str) -> str:
        if self._has_expired(failure):
            return "the credentials have expired; renew them, and run the job again"
        if failure.status == MOVED:
            return "the bucket is in another region; name that in AWS_REGION or as a storage option"
        return super().remedy(failure, verb)

    def send(
        self, method: str, key: str, query: dict[str, str], body: bytes = b""
    ) -> tuple[Mapping[str, str], str]:
        """Make a signed request that obstore has no call for. Return the answer's headers and body."""
        from bigsar.storage.http import check, exchange

        self.renew()
        url = f"{self.endpoint}/{quote(self.bucket)}/{quote(key)}?{urlencode(query, quote_via=quote)}"
        signed = AWSRequest(method, url, {"x-amz-request-payer": "requester"} if self._pays else {}, body)
        if self._credentials:
            try:
                keys = self._credentials.get_frozen_credentials()
            except Exception:  # Each kind of login has errors of its own.
                raise Failure(NO_ANSWER, NO_CREDENTIALS) from None
            S3SigV4Auth(keys, "s3", self._region).add_auth(signed)
        # A stream is sent in small blocks, and the timeout then applies to each.
        options = {"headers": dict(signed.headers), "data": io.BytesIO(body) if body else None}
        with exchange(method, url, self.silence(sending=bool(body)), **options, **self._plain()) as answer:
            check(answer)
            return answer.headers, answer.text

    def check_writable(self, key: str, place: object) -> None:
        """Not every server would refuse a write with a false condition, so an upload is begun and dropped."""
        if not _is_special():
            Multipart(self, key, place).abort()

    def upload(self, key: str, data: Bytes, place: object) -> None:
        if _is_special():
            super().upload(key, data, place)
        else:
            Multipart(self, key, place).upload(data)


def _is_special() -> bool:
    return any(name.startswith(_SPECIAL) and value.lower() != "false" for name, value in os.environ.items())


def _is_set(name: str) -> bool:
    return os.environ.get(name, "").lower() in ("1", "true", "yes", "on", "requester")
