"""Files and bucket objects behind one interface."""

import os
import posixpath
from pathlib import Path, PurePosixPath

from bigsar.errors import BigsarError
from bigsar.storage.local import Local
from bigsar.storage.location import Location

_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "az": "az"}


def locate(name: str | os.PathLike[str] | Location, folder: Location | None = None) -> Location:
    """The place that a user's path or URL names. A relative path starts from `folder`, if given."""
    if isinstance(name, Location):
        return name
    text = os.fspath(name).removeprefix("file://")
    if not text:
        raise BigsarError("the path is empty; name a file or store")
    scheme, is_url, rest = text.partition("://")
    if not is_url:
        if text.partition(":/")[0] in _SCHEMES and ":/" in text:
            raise BigsarError(f"{text} has lost a slash; give a URL as text, not as a Path")
        path = Path(text).expanduser()
        if folder is None or path.is_absolute():
            return Local(path.resolve())
        return locate(f"{folder}/{text}")
    if scheme.lower() not in _SCHEMES:
        raise BigsarError(f"{scheme}:// is not supported; use s3://, gs://, az:// or a local path")
    bucket, _, key = rest.partition("/")
    # Neither is repeated in the message, because either may hold a secret.
    if ":" in bucket or "@" in bucket or "?" in rest:
        raise BigsarError(f"the {scheme}:// URL has credentials or a query; set keys in the environment")
    if not bucket:
        raise BigsarError(f"{text} names no bucket; write it like {scheme}://bucket/scene.zarr")

    from bigsar.storage.bucket import BucketObject

    return BucketObject(
        PurePosixPath(posixpath.normpath("/" + key.lstrip("/"))), _SCHEMES[scheme.lower()], bucket
    )


def claim_output(
    name: str | os.PathLike[str] | Location, suffixes: tuple[str, ...], overwrite: bool
) -> Location:
    """Locate a file to write. Refuse a wrong suffix and, unless `overwrite`, an existing file."""
    path = locate(name)
    if path.suffix not in suffixes:
        raise BigsarError(f"{path} must end in {suffixes[0]}")
    if path.is_folder() or (path.status() and not overwrite):
        raise BigsarError(f"{path} exists; pass --overwrite to replace a file, or choose another name")
    return path
