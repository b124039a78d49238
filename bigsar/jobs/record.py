"""What an unfinished store remembers of its job."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bigsar.io.schema import JOB
from bigsar.storage.location import Location

RECORD = f"{JOB}/record.json"


def as_text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def digest(*values: Any) -> str:
    return hashlib.sha256(as_text(values).encode()).hexdigest()


@dataclass(frozen=True)
class JobRecord:
    """The settings, source, tiles and estimates of a job, which a later run must share to resume it."""

    settings: dict[str, Any]
    source: str  # a digest of the samples read, and of the variables written
    tile: list[int] | None  # None until it is chosen, if it was left to the planner
    estimates: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, store: Location) -> Self | None:
        try:
            return cls(**json.loads((store / RECORD).contents() or b""))
        except (json.JSONDecodeError, UnicodeDecodeError, TypeError):
            return None

    def encode(self) -> bytes:
        return as_text(asdict(self)).encode()

    def difference(self, new: "JobRecord | None") -> str | None:
        """Why a new job cannot go on from this one. It completes the words "was started …"."""
        if new is None:
            return "by another job"
        old, wanted = self.settings, new.settings
        if new.tile:
            old, wanted = old | {"tile": self.tile}, wanted | {"tile": new.tile}
        for key in sorted({*old, *wanted}):
            if (was := as_text(old.get(key))) != (now := as_text(wanted.get(key))):
                if max(len(was), len(now)) > 31:
                    return f"with another {key}"
                return f"with {key} {was}, not {now}".replace("null", "left out")
        return None if self.source == new.source else "from a source that differs from this one"
