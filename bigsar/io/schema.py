"""What a store adds to a Dataset: a mark while it is unfinished, and a group for the books of its job."""

from collections.abc import Mapping
from typing import Any

from bigsar.dataset.variables import FORMAT
from bigsar.errors import BigsarError

ROOT = "zarr.json"
UNFINISHED = "bigsar_unfinished"
PARTS = "bigsar_parts"
"""The attribute in which a store of several parts lists their groups."""
JOB = "job"
"""The group in which a store keeps its own books. Copies made with xarray leave it behind."""
DIGEST = "digest"
"""The attribute of that group by which a finished store knows the job that made it."""
JOB_TAG = "bigsar_job"
"""The tag in which a GeoTIFF or a PNG keeps the same."""


def key_in(part: str, name: str) -> str:
    """Where in a store something of one of its parts lies. A lone part, named "", is the root."""
    return f"{part}/{name}" if part else name


def check_readable(attrs: Mapping[Any, Any], name: object) -> None:
    """Refuse what a newer bigsar wrote, and what a job has not finished."""
    if attrs.get("bigsar_format", FORMAT) not in range(1, FORMAT + 1):
        raise BigsarError(f"{name} has format {attrs['bigsar_format']}, newer than {FORMAT}; upgrade bigsar")
    if attrs.get(UNFINISHED):
        raise BigsarError(f"{name} is unfinished; run the command that writes it again, which resumes it")
