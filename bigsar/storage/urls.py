"""The URLs that users give, and the settings that may go with a bucket's.

Both travel in dask graphs, so neither may hold a secret. No message repeats one that may.
"""

import posixpath
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from urllib.parse import unquote

from bigsar.errors import BigsarError
from bigsar.storage.location import Location

SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "az": "az", "abfs": "az", "abfss": "az"}
SCHEMES |= {"http": "http", "https": "https"}

Options = tuple[tuple[str, str], ...]

# Each setting, and the other names that fsspec and obstore have for it.
_NAMES = {
    "endpoint": ("endpoint_url", "aws_endpoint", "aws_endpoint_url", "base_url"),
    "region": ("region_name", "aws_region"),
    "profile": ("profile_name",),
    "anonymous": ("anon", "skip_signature"),
    "requester_pays": ("request_payer",),
    "account": ("account_name",),
}
_MEANING = {name: own for own, others in _NAMES.items() for name in (own, *others)}
_TAKEN = {
    "s3": ("endpoint", "region", "profile", "anonymous", "requester_pays"),
    "gs": ("endpoint", "anonymous"),
    "az": ("endpoint", "account", "anonymous"),
}
_SECRET = re.compile("key|secret|token|password|credential|connection_string|username")
_TRUTH = {"true": "true", "1": "true", "yes": "true", "false": "", "0": "", "no": ""}
_AZURE_HOST = re.compile(r"([\w$-]+)@(\w+)\.(?:dfs|blob)\.([\w.-]+)")


def located_url(text: str, options: Mapping[str, object] | None) -> Location:
    given, _, rest = text.partition("://")
    if not (scheme := SCHEMES.get(given.lower())):
        raise BigsarError(
            f"{given}:// is not supported; use s3://, gs://, az://, abfs://, https:// or a local path"
        )
    host, _, key = rest.partition("/")
    implied: dict[str, object] = {}
    if scheme == "az" and (match := _AZURE_HOST.fullmatch(host)):
        host, implied["account"], cloud = match.groups()
        if cloud != "core.windows.net":
            implied["endpoint"] = f"https://{match[2]}.blob.{cloud}"
    is_web = scheme.startswith("http")
    if "@" in host or "?" in rest or (":" in host and not (is_web and re.fullmatch(r".+:\d+|\[.+]", host))):
        remedy = "put a password in ~/.netrc" if is_web else "set keys in the environment"
        raise BigsarError(f"the {given}:// URL has credentials or a query; {remedy}")
    if not host:
        kind = "server" if is_web else "bucket"
        raise BigsarError(f"{text} names no {kind}; write it like {given}://{kind}/scene.zarr")
    path = PurePosixPath(posixpath.normpath("/" + (unquote(key) if is_web else key).lstrip("/")))
    if is_web:
        from bigsar.storage.web import WebFile

        return WebFile(path, f"{scheme}://{host}")
    from bigsar.storage.bucket import BucketObject

    return BucketObject(path, scheme, host, _checked(scheme, implied | _flattened(options or {})))


def _flattened(options: object) -> dict[str, object]:
    """The options under bigsar's own names, with those that s3fs nests in client_kwargs among them."""
    if not isinstance(options, Mapping):
        raise BigsarError("storage_options must be a mapping, like {'region': 'eu-west-1'}")
    flat: dict[str, object] = {}
    for name, value in options.items():
        if name == "client_kwargs":
            flat |= _flattened(value or {})
        elif (name, value) == ("token", "anon"):  # gcsfs's spelling
            flat["anonymous"] = True
        elif value is not None:
            flat[_MEANING.get(str(name).lower(), str(name))] = value
    return flat


def without_secrets(scheme: str, options: Mapping[str, object]) -> dict[str, object]:
    """Those of another library's options that bigsar takes for this kind of URL."""
    taken = _TAKEN.get(SCHEMES.get(scheme, ""), ())
    return {name: value for name, value in _flattened(options).items() if name in taken}


def _checked(scheme: str, options: Mapping[str, object]) -> Options:
    checked = {}
    for name, value in options.items():
        if name not in _TAKEN[scheme]:
            if _SECRET.search(name.lower()):
                raise BigsarError(
                    "storage options travel with the job, so they may hold no key or token; "
                    "name a profile, or set keys in the environment"
                )
            raise BigsarError(f"unknown storage option {name}; {scheme}:// takes {', '.join(_TAKEN[scheme])}")
        if name in ("anonymous", "requester_pays"):
            if (value := _TRUTH.get(str(value).lower())) is None:
                raise BigsarError(f"the storage option {name} must be true or false")
        elif name == "endpoint":
            if not isinstance(value, str) or not re.fullmatch(r"https?://[^@?\s]+", value):
                raise BigsarError("an endpoint is written like https://HOST:PORT, with no password or query")
            value = value.rstrip("/")
        elif not isinstance(value, str) or not value:
            raise BigsarError(f"the storage option {name} must be a name")
        checked[name] = str(value)
    return tuple(sorted(checked.items()))
