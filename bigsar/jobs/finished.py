"""Recognising a job's own finished result, so that a pipeline can be run again without repeating it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from bigsar.dataset.parts import Parts
from bigsar.errors import BigsarError
from bigsar.io.read.stored_arrays import ChunkReader
from bigsar.io.read.stores import store_attributes
from bigsar.io.reader import reader_of
from bigsar.io.schema import DIGEST, JOB, ROOT
from bigsar.jobs.identity import identify
from bigsar.jobs.record import JobRecord, digest
from bigsar.jobs.stages import run_silently
from bigsar.storage.location import Location


def job_digest(job: JobRecord | None, more: Mapping[str, Any]) -> str | None:
    """What a result keeps of its job, and of `more` that went into it. It leaves out the tiles."""
    return digest(job.settings, job.source, more) if job else None


def is_result_of(store: Location, parts: Parts, job: JobRecord | None, expected: str | None) -> bool:
    """Whether a finished store has this digest, and any tiles that the job insists on."""
    for part in parts:
        group, kept = store / part, None
        with suppress(json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            kept = json.loads((group / JOB / ROOT).contents() or b"")["attributes"][DIGEST]
        if not job or kept != expected:
            return False
        if (tile := job.tile_of(part)) and (store_attributes(group) or {}).get("tile") != list(tile):
            return False
    return True


def another_result(place: Location) -> BigsarError:
    return BigsarError(
        f"{place} exists, and was made from other samples or settings, or does not record its job; "
        "pass --overwrite to replace it, or choose another destination"
    )


def is_file_of(
    file: Location, job: str | None, job_of: Callable[[Location], object], overwrite: bool
) -> bool:
    """Whether `job_of` finds this digest in a file. Unless `overwrite`, any other file there is refused."""
    if not file.status():
        return False
    if job and job_of(file) == job:
        return True
    if not overwrite:
        raise another_result(file)
    return False


def file_digest(parts: Parts, settings: Mapping[str, Any], needed: bool) -> str | None:
    """The digest of a job that writes one file. Unless `needed`, it is None if it takes a whole read."""
    arrays = (item.data for part in parts.values() for item in part.data_vars.values())
    if needed or all(
        hasattr(array, "dask") and isinstance(reader_of(array), ChunkReader) for array in arrays
    ):
        return job_digest(identify(parts, run_silently), settings)
    return None
