"""The request that this process last kept failing, so that a client can ask a worker what holds it up."""

import math
import time

_SECONDS_BETWEEN_NOTES = 30.0
_latest = (-math.inf, "")


def note(problem: str) -> bool:
    """Keep this, unless another was kept a moment ago, and say whether it was."""
    global _latest
    if is_news := time.monotonic() - _latest[0] > _SECONDS_BETWEEN_NOTES:
        _latest = time.monotonic(), problem
    return is_news


def latest() -> str | None:
    return _latest[1] if time.monotonic() - _latest[0] < _SECONDS_BETWEEN_NOTES else None
