"""What a command that writes puts on standard output: a few lines, or with --json one object."""

import json
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import click

import bigsar


def json_value(value: Any) -> Any:
    """Replace infinities and NaN, which JSON cannot hold, by None, and numpy's values by Python's."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Report(logging.Handler):
    """It takes warnings from the log. Paths are given to it once they are known to hold no secret."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.command: str | None = None  # None unless JSON is wanted
        self.sources: list[str] = []
        self._outputs: dict[str, bool] = {}  # whether each was written, and not skipped
        self._shapes: dict[str, Any] = {}
        self._settings: dict[str, Any] = {}
        self._lines: list[str] = []
        self._warnings: list[str] = []
        self._stages: dict[str, float] = defaultdict(float)

    def begin(self, command: str | None) -> None:
        self.command, self._started, self._clock = command, datetime.now(UTC), time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append(record.getMessage().removeprefix("Warning: "))

    def say(self, line: str) -> None:
        self._lines.append(line)
        if not self.command:
            click.echo(line)

    def output(self, path: object, written: bool = True) -> None:
        self._outputs[str(path)] = written

    def describe(self, part: str, shapes: Mapping[str, Any], settings: Mapping[str, Any]) -> None:
        """Note the arrays and settings of one part of the result. A lone part has the name ""."""
        self._shapes |= {f"{part}/{name}" if part else name: shape for name, shape in shapes.items()}
        self._settings |= {part: settings} if part else settings

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self._stages[stage] += time.monotonic() - start

    def end(self, exit_code: int = 0, error: str | None = None) -> None:
        """Print the object, if one is wanted and has not been printed."""
        command, self.command = self.command, None
        if not command or not (exit_code or self._outputs):  # Only help was asked for.
            return
        facts = {
            "command": command,
            "version": bigsar.__version__,
            "status": "failed" if exit_code else "written" if any(self._outputs.values()) else "skipped",
            "exit_code": exit_code,
            "error": error,
            "paths": {"sources": self.sources, "outputs": list(self._outputs)},
            "shapes": self._shapes,
            "settings": self._settings,
            "summary": self._lines,
            "warnings": self._warnings,
            "times": {
                "started": self._started.isoformat(timespec="seconds"),
                "seconds": round(time.monotonic() - self._clock, 3),
                "stages": {name: round(seconds, 3) for name, seconds in self._stages.items()},
            },
        }
        click.echo(json.dumps(json_value(facts), default=str))


REPORT = Report()
