"""What an unfinished store remembers of its job."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bigsar.io.schema import JOB
from bigsar.storage.location import Location

RECORD = f"{JOB}/record.json"
# The setting that lists the parts of a job which has several.
PARTS = "choice of parts"


def as_text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def digest(*values: Any) -> str:
    return hashlib.sha256(as_text(values).encode()).hexdigest()


@dataclass(frozen=True)
class JobRecord:
    """The settings, source, tiles and estimates of a job, which a later run must share to resume it."""

    settings: dict[str, Any]
    source: str  # a digest of the samples read, and of the variables written
    tile: Any  # None until it is chosen, if it was left to the planner; of several parts, each one's by name
    estimates: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, store: Location) -> Self | None:
        try:
            return cls(**json.loads((store / RECORD).contents() or b""))
        except (json.JSONDecodeError, UnicodeDecodeError, TypeError):
            return None

    @classmethod
    def of_parts(cls, records: Mapping[str, "JobRecord"]) -> "JobRecord":
        """The one job that writes these parts of a store."""
        if "" in records:
            return records[""]
        settings = {
            f"{key} of {part}": value
            for part, record in records.items()
            for key, value in record.settings.items()
        }
        return cls(
            settings | {PARTS: ", ".join(records)},
            digest({part: record.source for part, record in records.items()}),
            {part: record.tile for part, record in records.items() if record.tile},
        )

    def tile_of(self, part: str) -> list[int] | None:
        return self.tile.get(part) if isinstance(self.tile, dict) else self.tile

    def encode(self) -> bytes:
        return as_text(asdict(self)).encode()

    def difference(self, new: "JobRecord | None") -> str | None:
        """Why a new job cannot go on from this one. It completes the words "was started …"."""
        if new is None:
            return "by another job"
        old, wanted = self.settings, new.settings
        if isinstance(new.tile, dict):
            for part, tile in new.tile.items():
                old, wanted = (
                    old | {f"tile of {part}": self.tile_of(part)},
                    wanted | {f"tile of {part}": tile},
                )
        elif new.tile:
            old, wanted = old | {"tile": self.tile}, wanted | {"tile": new.tile}
        for key in sorted({*old, *wanted}, key=lambda key: (key != PARTS, key)):
            if (was := as_text(old.get(key))) != (now := as_text(wanted.get(key))):
                if max(len(was), len(now)) > 31:
                    return f"with another {key}"
                return f"with {key} {was}, not {now}".replace("null", "left out")
        return None if self.source == new.source else "from a source that differs from this one"
