"""Files on disks, in buckets, on web servers and in zips, behind one interface."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from bigsar.errors import BigsarError
from bigsar.storage.local import Local
from bigsar.storage.location import Denied, Location
from bigsar.storage.urls import SCHEMES, located_url

StorageOptions = Mapping[str, object]
"""One bucket's own endpoint, region or profile."""


def locate(
    name: str | os.PathLike[str], folder: Location | None = None, options: StorageOptions | None = None
) -> Location:
    """The place that a user's path or URL names.

    A relative path starts from `folder`, if given. `options` apply if it is a bucket's URL.
    """
    if isinstance(name, Location):
        return name
    text = os.fspath(name).removeprefix("file://")
    if not text:
        raise BigsarError("the path is empty; name a file or store")
    if "://" in text:
        return located_url(text, options)
    if (scheme := text.partition(":/")[0]) in SCHEMES and ":/" in text:
        raise BigsarError(f"the {scheme}:// URL has lost a slash; give a URL as text, not as a Path")
    path = Path(text).expanduser()
    if folder is None or path.is_absolute():
        return Local(path.resolve())
    return Local(Path(folder.path, path).resolve()) if folder.on_disk else folder.resolved(text)


def locate_output(name: str | os.PathLike[str], options: StorageOptions | None = None) -> Location:
    """The same for a place that is to be written."""
    if not (place := locate(name, options=options)).writable:
        raise place.read_only()
    return place


def claim_output(name: str | os.PathLike[str], suffixes: tuple[str, ...], overwrite: bool) -> Location:
    """Locate a file to write. Refuse a wrong suffix and, unless `overwrite`, an existing file."""
    path, is_folder = locate_output(name), False
    if path.suffix not in suffixes:
        raise BigsarError(f"{path} must end in {suffixes[0]}")
    with suppress(Denied):  # A key that may only write can still replace a file.
        is_folder = path.is_folder()
    if is_folder or (not overwrite and path.status()):
        raise BigsarError(f"{path} exists; pass --overwrite to replace a file, or choose another name")
    return path
