"""Which lines of the image each burst yields."""

import logging
from itertools import pairwise

import numpy as np

from bigsar.errors import BigsarError
from bigsar.geometry.tops import Burst

_log = logging.getLogger("bigsar")
_LONGEST_CHUNK = 512
# A cut may lie this share of an overlap from its middle, and in any case this many lines.
_FREEDOM, _LEAST_FREEDOM = 0.35, 4
_MOST_EMPTY = 20


def joined_lines(bursts: dict[int, Burst]) -> dict[int, range]:
    """Share the lines among the bursts, by their numbers. The first and the last keep all their valid ones.

    Two bursts meet near the middle of their overlap, where both are fully focused at every range. Within that
    freedom all cuts are multiples of one step, so that no chunk of a store holds the lines of two tasks.
    """
    useful = _useful(bursts)
    chosen, looks = list(useful.values()), next(iter(bursts.values())).grid.looks[0]
    start, stop = chosen[0].valid_lines.start, chosen[-1].valid_lines.stop
    if stop - start > _MOST_EMPTY * sum(len(burst.valid_lines) for burst in chosen):
        raise BigsarError(
            "the bursts lie so far apart that nearly all of their image would be empty; take one with --burst"
        )
    if gaps := sum(max(b.valid_lines.start - a.valid_lines.stop, 0) for a, b in pairwise(chosen)):
        _log.warning("the bursts leave %d lines between them that none has seen whole", gaps // looks)
    middles, freedom = np.reshape([_meeting(*pair) for pair in pairwise(chosen)], (-1, 2)).T
    for step in range(looks * _LONGEST_CHUNK, 0, -looks):
        cuts = start + step * np.rint((middles - start) / step).astype(int)
        edges = [start, *cuts.tolist(), stop]
        if (np.abs(cuts - middles) <= freedom).all() and (np.diff(edges) > 0).all():
            break
    spans = zip(useful, pairwise(edges), strict=True)
    return {number: range(first, last) for number, (first, last) in spans if last > first}


def _useful(bursts: dict[int, Burst]) -> dict[int, Burst]:
    """Leave out what is too short to focus, and the stub of a burst that adds nothing to its neighbour."""
    found: dict[int, Burst] = {}
    for number, burst in bursts.items():
        while found and (lines := burst.valid_lines) and lines.start <= found[max(found)].valid_lines.start:
            del found[max(found)]
        if burst.valid_lines and (not found or burst.valid_lines.stop > found[max(found)].valid_lines.stop):
            found[number] = burst
    if not found:
        longest = max(bursts.values(), key=lambda burst: burst.duration)
        needed = (
            -2 * longest.grid.doppler_band.signal / longest.fm_rate(longest.ranges[-1]) * longest.radar.prf
        )
        raise BigsarError(
            f"no burst here has more than {len(longest.raw.lines)} pulses, and a target takes {needed:.0f}; "
            "choose another burst, or more lines"
        )
    return found


def _meeting(first: Burst, second: Burst) -> tuple[float, float]:
    """The middle of two bursts' overlap, and how many lines from it they may be cut."""
    last = first.lines_seen(first.ranges, first.grid.doppler_band.signal, steady=True)[1].min()
    start = second.lines_seen(second.ranges, second.grid.doppler_band.signal, steady=True)[0].max()
    return (start + last) / 2, max(_FREEDOM * (last - start), _LEAST_FREEDOM, first.grid.looks[0] / 2)
