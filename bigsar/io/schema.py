"""What a store adds to a Dataset: a mark while it is unfinished, and a group for the books of its job."""

from collections.abc import Mapping
from typing import Any

from bigsar.dataset.variables import FORMAT
from bigsar.errors import BigsarError

UNFINISHED = "bigsar_unfinished"
JOB = "job"
"""The group in which a store keeps its own books. Copies made with xarray leave it behind."""


def check_readable(attrs: Mapping[Any, Any], name: object) -> None:
    """Refuse what a newer bigsar wrote, and what a job has not finished."""
    if attrs.get("bigsar_format", FORMAT) not in range(1, FORMAT + 1):
        raise BigsarError(f"{name} has format {attrs['bigsar_format']}, newer than {FORMAT}; upgrade bigsar")
    if attrs.get(UNFINISHED):
        raise BigsarError(f"{name} is unfinished; run the command that writes it again, which resumes it")
