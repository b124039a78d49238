"""Deciding whether a store may be written, and putting it in place without losing anything."""

import json
import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bigsar.errors import BigsarError


def local_path(location: str | os.PathLike[str]) -> Path:
    text = os.fspath(location).removeprefix("file://")
    if "://" in text:
        raise BigsarError(f"{text.partition('://')[0]}:// locations are not supported; use a local path")
    if not text:
        raise BigsarError("the path is empty; name a file or store")
    return Path(text).expanduser().resolve()


def store_attributes(path: Path) -> dict[str, Any] | None:
    """The root attributes of one of bigsar's stores, or None for anything else."""
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return attributes if isinstance(attributes, dict) and "bigsar_format" in attributes else None


def _is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


@dataclass(frozen=True)
class Destination:
    path: Path
    work: Path
    """Where the job writes: `path`, or a sibling if `path` holds a result that must outlive a failure."""

    @classmethod
    def claim(cls, location: str | os.PathLike[str], overwrite: bool, sources: Iterable[Path]) -> Self:
        """Check the destination, and change nothing yet."""
        path = local_path(location)
        spare = path.parent / f"{path.name}.partial"
        sources = list(sources)
        attributes = store_attributes(path)
        finished = attributes is not None and not attributes.get("bigsar_unfinished")
        for target in [path, spare] if finished else [path]:
            for source in sources:
                if source.is_relative_to(target) or target.is_relative_to(source):
                    raise BigsarError(f"{target} overlaps the source {source}; choose another destination")
            if not _is_vacant(target):
                _check_replaceable(target)
        if finished and not overwrite:
            raise BigsarError(f"{path} exists; pass --overwrite to replace it, or choose another destination")
        if (
            finished
            and store_attributes(spare)
            and not (store_attributes(spare) or {}).get("bigsar_unfinished")
        ):
            raise BigsarError(
                f"{spare} holds a finished store, and replacing {path.name} needs that name; move it"
            )
        return cls(path, spare if finished else path)

    def prepare(self) -> None:
        if not _is_vacant(self.work):
            _remove(self.work)
        self.work.mkdir(parents=True, exist_ok=True)

    def commit(self) -> None:
        if self.work != self.path:
            old = self.path.rename(self.path.with_name(f"{self.path.name}.{os.urandom(4).hex()}.old"))
            self.work.rename(self.path)
            _remove(old)


def _check_replaceable(path: Path) -> None:
    if store_attributes(path) is None:
        raise BigsarError(
            f"{path} exists and is not a bigsar store, so it is never replaced; choose another name"
        )
    for entry in path.iterdir():
        hidden_or_unfinished = entry.name.startswith(".") or entry.suffix == ".partial"
        if (
            entry.name != "zarr.json"
            and not (entry / "zarr.json").exists()
            and not (entry.is_file() and hidden_or_unfinished)
        ):
            if entry.is_dir() and not any(entry.iterdir()):
                continue
            raise BigsarError(f"{path} holds {entry.name}, which is not part of the store; move it out first")


def _remove(store: Path) -> None:
    """Delete a store, its metadata last, so that what an interruption leaves is still known as one."""
    for array in store.iterdir():
        if (array / "c").is_dir() and not array.is_symlink():
            shutil.rmtree(array / "c")
    shutil.rmtree(store)
