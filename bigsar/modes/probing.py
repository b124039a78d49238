"""Choosing the few windows of a scene's echoes that are measured, and measuring them."""

from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.local import get_sync

from bigsar.arrays import MISSING, Box
from bigsar.io.reader import reader_of
from bigsar.measures.echoes.survey import Survey, survey
from bigsar.measures.echoes.track import Window
from bigsar.scheduling import compute
from bigsar.tiling.graph import Graph, SampleWindow


class Probe(NamedTuple):
    """Some pulses and pixels of the source, and how to read them. None measures only their values."""

    box: Box
    window: Window | None


def spread_over(total: int, length: int, most: int) -> list[range]:
    """Up to `most` spans of about this length that do not overlap. A little more than one is taken whole."""
    if total <= 1.25 * length:
        return [range(total)]
    count = min(most, total // length)
    starts = (round((k + 0.5) * total / count - length / 2) for k in range(count))
    return [range(start, start + length) for start in starts]


def surveys_of(echo: da.Array, probes: list[Probe]) -> list[Survey]:
    """Compute the measures of each probe, on the first channel."""
    graph, channels = Graph(), echo.shape[0] if echo.ndim > 2 else 1
    window = graph.windows(echo)
    boxes = (
        Box(range(channels * box.lines.start, channels * box.lines.stop), box.pixels) for box, _ in probes
    )
    keys = [
        graph.add("check", (k,), _survey, window(box), probe.window).key
        for k, (box, probe) in enumerate(zip(boxes, probes, strict=True))
    ]
    if (reader := reader_of(echo)) and len(keys) == 1 and not (reader.path and reader.path.remote):
        return list(get_sync(graph.tasks, keys))  # That is quicker than sending it to a worker.
    return compute(graph.tasks, keys)


def _survey(samples: SampleWindow, window: Window | None) -> Survey:
    data = samples.load(samples.box.shape, MISSING)[0]
    with np.errstate(all="ignore"):  # Samples that were misread may have any size.
        return survey(np.ascontiguousarray(data[:: samples.channels]), window)
