"""How much a local job needs to be started for it.

A small job runs in threads of the command's own process, since workers would take longer to start than it
takes to finish. Any other gets worker processes, so that it outlives each of them: forks of the command for
a brief `focus`, and else a dask cluster.
"""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, Literal

# A small job has at most this many samples, focusings of a sample, and tiles.
_MOST_SAMPLES, _MOST_WORK, _MOST_TILES = 32_000_000, 300_000_000, 32
# About how many steps meet the default tolerance, and how much dearer a prior other than l1 may be.
_USUAL_STEPS, _DEAR_PRIOR = 15, 10
# A `focus` of more samples than this takes so long that starting a cluster adds little.
_BRIEF_FOCUS = 1_000_000_000


def workers_for(
    data: object, options: Mapping[str, Any], may_fork: bool
) -> Literal["threads", "forks", "cluster"]:
    """What should run a command with these options, on an opened source or on none."""
    import xarray as xr

    from bigsar.dataset.parts import parts_of
    from bigsar.io.reader import reader_of

    parts = parts_of(data).values() if isinstance(data, xr.Dataset | xr.DataTree) else ()
    samples = sum(max((item.size for item in part.data_vars.values()), default=0) for part in parts)
    focusings = 1 if options.get("prior") in (None, "l1") else _DEAR_PRIOR
    if "iterations" in options:
        steps = options["iterations"] or 100
        focusings *= 2 * (min(steps, _USUAL_STEPS) if options["tolerance"] is None else steps)
    tiles = samples / math.prod(options["tile"]) if options.get("tile") else 1
    if samples <= _MOST_SAMPLES and samples * focusings <= _MOST_WORK and tiles <= _MOST_TILES:
        return "threads"
    independent = all("echo" in part and reader_of(part["echo"].data) for part in parts)
    return "forks" if may_fork and independent and samples <= _BRIEF_FOCUS else "cluster"


def can_fork(paths: Iterable[str]) -> bool:
    """Whether a job on these paths can run in forks. On macOS, the system's own libraries forbid it."""
    return sys.platform == "linux" and not any(map(_is_url, paths))


def expects_cluster(sources: Iterable[str], may_fork: bool) -> bool:
    """A guess from the files' sizes, which needs none of the libraries that open them.

    A sample takes from under one byte to eight. A wrong guess only costs a moment.
    """
    sizes = (size for source in sources for size in _file_sizes(source))
    return any(total > 3 * (_BRIEF_FOCUS if may_fork else _MOST_SAMPLES) for total in accumulate(sizes))


def _is_url(path: str) -> bool:
    return "://" in path.removeprefix("file://")


def _file_sizes(source: str) -> Iterator[float]:
    if _is_url(source):
        yield math.inf
    with suppress(OSError, RuntimeError, ValueError):  # Opening the source says what is wrong with it.
        path = Path(source.removeprefix("file://")).expanduser()
        yield from (file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))
