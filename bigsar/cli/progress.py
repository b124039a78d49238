"""Running a graph while showing how far it is, and the time left."""

import sys
import time
from typing import Any

from distributed import as_completed, get_client
from tqdm import tqdm

from bigsar.jobs.stages import Stage
from bigsar.scheduling import submit

_FORMAT = "{desc}: {n_fmt}/{total_fmt} {bar} {elapsed} spent, {remaining} left"
_SECONDS_BETWEEN_LINES = 5


def run_with_progress(graph: dict[Any, Any], keys: list[Any], stage: Stage) -> list[Any]:
    """Compute these keys on the cluster, with a bar on a terminal and plain lines elsewhere."""
    client = get_client()
    futures = submit(client, graph, keys)
    total, started, terminal = len(keys), time.monotonic(), sys.stderr.isatty()
    reported, shown = started, not stage.brief
    if shown and not terminal:
        print(f"{stage.name}: 0/{total}", file=sys.stderr, flush=True)
    delay = _SECONDS_BETWEEN_LINES * stage.brief
    with tqdm(
        desc=stage.name, total=total, bar_format=_FORMAT, smoothing=0, delay=delay, disable=not terminal
    ) as bar:
        for done, future in enumerate(as_completed(futures), 1):
            if future.status != "finished":
                future.result()
            bar.update()
            now = time.monotonic()
            if not terminal and ((shown and done == total) or now - reported >= _SECONDS_BETWEEN_LINES):
                spent, left = (tqdm.format_interval((now - started) * k / done) for k in (done, total - done))
                print(
                    f"{stage.name}: {done}/{total}, {spent} spent, {left} left", file=sys.stderr, flush=True
                )
                reported, shown = now, True
    return list(client.gather(futures))
