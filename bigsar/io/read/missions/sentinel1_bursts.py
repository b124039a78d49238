"""Sentinel-1's TOPS modes: its sub-swaths, and where in the packets of one each burst begins and ends."""

import warnings
from typing import NamedTuple

import numpy as np

from bigsar.arrays import Real
from bigsar.dataset.tops import BurstTiming
from bigsar.errors import BigsarWarning

STAMP = 2.0**-16
"""The seconds to which a packet's time is cut."""
# The bursts of one sub-swath last under 1.1 s, and the beam is elsewhere for over 1.6 s.
_LONGEST_BURST = 1.4
# So many packets may be lost in a row by chance.
_FEW = 16


class SubSwathFacts(NamedTuple):
    """What the packets do not say, from ESA's instrument and processor files."""

    name: str
    steering_rate: float  # in degrees a second
    packets: int  # of echoes in a burst
    doppler_bandwidth: float  # that ESA keeps of a target, in Hz


SUB_SWATHS = {
    10: SubSwathFacts("IW1", 1.590368784, 1409, 327.0),
    11: SubSwathFacts("IW2", 0.979863325, 1548, 313.0),
    12: SubSwathFacts("IW3", 1.397440818, 1410, 314.0),
    20: SubSwathFacts("EW1", 2.390895448, 1105, 233.0),
    21: SubSwathFacts("EW2", 2.811502724, 1060, 159.0),
    22: SubSwathFacts("EW3", 2.366195855, 989, 156.0),
    23: SubSwathFacts("EW4", 2.512694636, 1050, 154.0),
    24: SubSwathFacts("EW5", 2.122855427, 990, 159.0),
}
"""By the swath number of their echoes."""
SLC_GRIDS = {"IW": (2.0555563e-3, 8), "EW": (2.919194958309765e-3, 7)}
"""For each mode, the seconds between the lines of ESA's images, and the decimation code of their pixels."""


class _Run(NamedTuple):
    """The packets that were found of one burst."""

    packets: np.ndarray  # their indices
    steps: np.ndarray  # how many pulse intervals each came after the first
    time: float  # of the first
    before: float  # the seconds for which the file has no packet at all before them
    after: float  # and after them

    @property
    def span(self) -> int:
        return int(self.steps[-1]) + 1


def find_bursts(
    stamps: Real, every_stamp: Real, interval: float, rank: int, facts: SubSwathFacts
) -> tuple[np.ndarray, BurstTiming]:
    """Lay a sub-swath's echo packets out as lines, from their rising times and those of every packet.

    Returns each packet's line, and the lines' timing. A packet among the first `rank` of a burst has line −1,
    since it came in before any of the burst's pulses could return.
    """
    runs = _runs(stamps, every_stamp, interval)
    count = _packets_in_a_burst(runs, interval, facts)
    sure = [(run, _sure_start(run, count, interval)) for run in runs]
    whole = [run.time - late * interval for run, late in sure if late is not None]
    lines, filled = np.full(stamps.size, -1), 0
    timing: list[tuple[np.ndarray, ...]] = []
    for run, late in sure:
        late = _likely_start(run, count, interval, whole) if late is None else late
        places = run.steps + late
        # Packets that are lost from either end are missing lines, unless the file itself ends well inside.
        first = late if np.isinf(run.before) and late > rank + _FEW else rank
        stop = places[-1] + 1 if np.isinf(run.after) and places[-1] < count - _FEW else count
        if (echoes := places >= first).any():
            lines[run.packets[echoes]] = filled + places[echoes] - first
            pulses = np.arange(first, max(stop, places[-1] + 1))
            seconds = run.time + (pulses - late - rank) * interval
            timing.append(
                (seconds, np.full(pulses.size, len(timing)), (pulses - (count + rank - 1) / 2) * interval)
            )
            filled += pulses.size
    return lines, BurstTiming(
        *(map(np.concatenate, zip(*timing, strict=True)) if timing else np.zeros((3, 0)))
    )


def _runs(stamps: Real, every_stamp: Real, interval: float) -> list[_Run]:
    runs, start, padded = [], 0, np.concatenate([[-np.inf], every_stamp, [np.inf]])
    while start < stamps.size:
        stop = int(np.searchsorted(stamps, stamps[start] + _LONGEST_BURST))
        own = stamps[start:stop]
        # A damaged stamp does not fit the rhythm of the others.
        phase = np.angle(np.exp(2j * np.pi * (own - own[0]) / interval).sum()) / (2 * np.pi)
        steps = np.rint((own - own[0]) / interval - phase).astype(int)
        origins = own - steps * interval
        astray = np.abs(origins - np.sort(origins)[origins.size // 2])
        fits, origins = astray < interval / 4, origins[astray < STAMP]
        own, steps = own[fits], steps[fits]
        # Each stamp was cut by up to one step, so together they give the time far more finely than any one.
        time = (origins.min() + origins.max() + STAMP) / 2 + steps[0] * interval
        before, after = (
            padded[np.searchsorted(padded, own[0]) - 1],
            padded[np.searchsorted(padded, own[-1], "right")],
        )
        runs.append(
            _Run(start + np.flatnonzero(fits), steps - steps[0], time, own[0] - before, after - own[-1])
        )
        start = stop
    return runs


def _adjoins(gap: float, interval: float) -> bool:
    """Whether no packet was lost in so many seconds. The neighbour may have another pulse interval."""
    return gap < 1.6 * interval


def _packets_in_a_burst(runs: list[_Run], interval: float, facts: SubSwathFacts) -> int:
    """As many as a burst has whose ends are both seen. Without one, the longest or the usual number."""
    if seen := [run.span for run in runs if _adjoins(run.before, interval) and _adjoins(run.after, interval)]:
        return max(seen)
    longest = max(run.span for run in runs)
    inner = [run.span for run in runs if np.isfinite(run.before + run.after)]
    if longest > facts.packets or (
        longest < 0.9 * facts.packets and (longest in inner or [run.span for run in runs].count(longest) > 1)
    ):
        return longest
    [run, *others] = runs
    if not others and run.span < 0.9 * facts.packets and np.isinf(run.before) and np.isinf(run.after):
        warnings.warn(
            f"{facts.name} has {run.span} packets of one burst, which has {facts.packets}, and nothing "
            "shows which they are; they are taken as its middle, so give a longer part of the product",
            BigsarWarning,
            stacklevel=2,
        )
        return longest
    return facts.packets


def _sure_start(run: _Run, count: int, interval: float) -> int | None:
    """How many packets of its burst came before a run, if just one end shows that."""
    opens, closes = _adjoins(run.before, interval), _adjoins(run.after, interval)
    if run.span >= count:
        return 0
    return None if opens == closes else closes * (count - run.span)


def _likely_start(run: _Run, count: int, interval: float, whole: list[float]) -> int:
    """The same from the rhythm of the bursts that start at `whole`.

    Failing that, many packets were cut off by an end of the file, and a few lost in the least gap with room.
    """
    if len(whole) > 1:
        cycle, nearest = np.diff(whole).min(), min(whole, key=lambda start: abs(start - run.time))
        for candidate in cycle / np.arange(1, max(round(cycle / 2.5), 1) + 1):
            late = round(((run.time - nearest + interval / 2) % candidate) / interval - 0.5)
            if 0 <= late <= count - run.span:
                return late
    lost, sides = count - run.span, sorted([(run.after, 0), (run.before, 1)])
    if lost > _FEW and np.isinf(sides[1][0]):
        return lost * sides[1][1]
    return lost * next((early for gap, early in sides if gap > (lost + 0.5) * interval), sides[1][1])
