"""Where a stripmap scene is checked."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bigsar.arrays import Box
from bigsar.dataset.stripmap import uneven_pulses
from bigsar.geometry.radar import LIGHT_SPEED, Radar
from bigsar.measures.echoes.track import Window
from bigsar.modes.probing import Probe, spread_over

# A window has at least these lines, and these pixels besides a pulse. Half of each is focused.
_LINES, _PIXELS = 2048, 1024
# For a long aperture it has up to this many lines, while the short form reads no more than this share.
_MOST_LINES, _SHORT_SHARE = 4096, 0.02
_MOST_ROWS, _MOST_COLUMNS = 3, 2


def strip_probes(raw: xr.Dataset, radar: Radar, thorough: bool) -> list[Probe]:
    """One window in the middle, or a few that are spread over the scene."""
    (lines, pixels), pulses = raw["echo"].shape[-2:], uneven_pulses(raw, radar)
    width, time = _PIXELS + round(radar.pulse_duration * radar.range_sampling_rate), radar.first_sample_time
    aperture = time * LIGHT_SPEED * radar.wavelength * (radar.prf / 2 / float(radar.velocity_at(time))) ** 2
    most = _MOST_LINES if thorough else min(_MOST_LINES, _SHORT_SHARE * lines * pixels / width)
    focused = int(max(min(aperture, most), _LINES if thorough else _LINES // 2))
    largest = focused, _PIXELS if thorough else _PIXELS * _LINES // (4 * focused)
    probes = []
    for rows in spread_over(lines, max(focused, _LINES), _MOST_ROWS if thorough else 1):
        times = pulses.lines[rows.start : rows.stop] if pulses else None
        then = radar.at(float(np.mean(rows if times is None else times)) / radar.prf)
        for columns in spread_over(pixels, width, _MOST_COLUMNS if thorough else 1):
            there = replace(then, first_sample_time=time + columns.start / radar.range_sampling_rate)
            window = Window(there, largest, radar.channels > 1, times, thorough=thorough)
            probes.append(Probe(Box(rows, columns), window))
    return probes
