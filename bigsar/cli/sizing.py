"""Telling a small job from a large one.

A small job runs in threads of the command's own process, since workers would take longer to start than it
takes to finish. A large one gets worker processes, so that it outlives any of them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

# A small job has at most this many samples, focusings of a sample, and tiles.
_MOST_SAMPLES, _MOST_WORK, _MOST_TILES = 32_000_000, 300_000_000, 32
# About how many steps meet the default tolerance, and how much dearer a prior other than l1 may be.
_USUAL_STEPS, _DEAR_PRIOR = 15, 10


def is_small(data: object, options: Mapping[str, Any]) -> bool:
    """Whether a command with these options takes only seconds on an opened source, or on none."""
    import xarray as xr

    from bigsar.dataset.parts import parts_of

    parts = parts_of(data).values() if isinstance(data, xr.Dataset | xr.DataTree) else ()
    samples = sum(max((item.size for item in part.data_vars.values()), default=0) for part in parts)
    focusings = 1 if options.get("prior") in (None, "l1") else _DEAR_PRIOR
    if "iterations" in options:
        steps = options["iterations"] or 100
        focusings *= 2 * (min(steps, _USUAL_STEPS) if options["tolerance"] is None else steps)
    tiles = samples / math.prod(options["tile"]) if options.get("tile") else 1
    return samples <= _MOST_SAMPLES and samples * focusings <= _MOST_WORK and tiles <= _MOST_TILES


def seems_large(sources: Iterable[str]) -> bool:
    """A guess from the files' sizes, which needs none of the libraries that open them.

    A sample takes from under one byte to eight. A wrong guess only costs a moment.
    """
    sizes = (size for source in sources for size in _file_sizes(source))
    return any(total > 3 * _MOST_SAMPLES for total in accumulate(sizes))


def _file_sizes(source: str) -> Iterator[float]:
    if "://" in (source := source.removeprefix("file://")):
        yield math.inf
    with suppress(OSError, RuntimeError, ValueError):  # Opening the source says what is wrong with it.
        path = Path(source).expanduser()
        yield from (file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))
