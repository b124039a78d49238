"""Running a graph while showing how far it is, and the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dask.callbacks import Callback

from bigsar.cli.forks import run_in_forks
from bigsar.jobs.stages import Stage
from bigsar.scheduling import active_client, compute, compute_on

_FORMAT = "{desc}: {n_fmt}/{total_fmt} {bar} {elapsed} spent, {remaining} left"
_SECONDS_BETWEEN_LINES = 5


def run_with_progress(graph: dict[Any, Any], keys: list[Any], stage: Stage, forks: int = 0) -> list[Any]:
    """Compute these keys on the active scheduler, with a bar on a terminal and plain lines elsewhere.

    With `forks`, that many forks of this process compute the tiles.
    """
    with (_bar if sys.stderr.isatty() else _lines)(stage, len(keys)) as advance:
        if forks and stage.tiles:
            return run_in_forks(graph, keys, forks, advance)
        if not (client := active_client()):
            wanted = set(keys)
            with Callback(posttask=lambda key, *_: key in wanted and advance()):
                return compute(graph, keys)
        return compute_on(client, graph, keys, advance)


@contextmanager
def _bar(stage: Stage, total: int) -> Iterator[Callable[[], object]]:
    from tqdm import tqdm

    delay = _SECONDS_BETWEEN_LINES * stage.brief
    with tqdm(desc=stage.name, total=total, bar_format=_FORMAT, smoothing=0, delay=delay) as bar:
        yield bar.update


@contextmanager
def _lines(stage: Stage, total: int) -> Iterator[Callable[[], object]]:
    started = reported = time.monotonic()
    done, shown = 0, not stage.brief
    if shown:
        print(f"{stage.name}: 0/{total}", file=sys.stderr, flush=True)

    def advance() -> None:
        nonlocal done, shown, reported
        done, now = done + 1, time.monotonic()
        if (shown and done == total) or now - reported >= _SECONDS_BETWEEN_LINES:
            spent, left = (_clock((now - started) * k / done) for k in (done, total - done))
            print(f"{stage.name}: {done}/{total}, {spent} spent, {left} left", file=sys.stderr, flush=True)
            reported, shown = now, True

    yield advance


def _clock(seconds: float) -> str:
    hours, rest = divmod(int(seconds), 3600)
    return f"{hours}:" * bool(hours) + f"{rest // 60:02d}:{rest % 60:02d}"
