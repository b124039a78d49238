"""Running a graph while showing how far it is, and the time left."""

import sys
import time
from typing import Any

from distributed import Client, as_completed
from tqdm import tqdm

_FORMAT = "{desc}: {n_fmt}/{total_fmt} {bar} {elapsed} spent, {remaining} left"
_SECONDS_BETWEEN_LINES = 5


def run_with_progress(client: Client, graph: dict[Any, Any], keys: list[Any], stage: str) -> list[Any]:
    """On a terminal this shows a bar, and elsewhere plain lines."""
    futures = client.get(graph, keys, sync=False)
    total, started = len(keys), time.monotonic()
    terminal, reported = sys.stderr.isatty(), started
    if not terminal:
        print(f"{stage}: 0/{total}", file=sys.stderr, flush=True)
    with tqdm(desc=stage, total=total, bar_format=_FORMAT, smoothing=0, disable=not terminal) as bar:
        for done, future in enumerate(as_completed(futures), 1):
            if future.status != "finished":
                future.result()
            bar.update()
            now = time.monotonic()
            if not terminal and (done == total or now - reported >= _SECONDS_BETWEEN_LINES):
                spent, left = (tqdm.format_interval((now - started) * k / done) for k in (done, total - done))
                print(f"{stage}: {done}/{total}, {spent} spent, {left} left", file=sys.stderr, flush=True)
                reported = now
    return list(client.gather(futures))
