"""Refusing bursts that the TOPS operator would blur, or could not hold."""

from dataclasses import replace

import numpy as np

from bigsar.errors import BigsarError
from bigsar.geometry.tops import Burst
from bigsar.operators.stripmap.migration import Approximation

# The unfolded spectrum may have this many rows for each pulse, and this many more.
_MOST_ROWS, _SPARE_ROWS = 4, 2048
# The centroid may stray across the swath by this share of the PRF, either way.
_MOST_STRAY = 0.15


def check_steering(burst: Burst) -> None:
    radar = burst.radar
    if radar.prf**2 / burst.sweep_rate > _MOST_ROWS * len(burst.raw.lines) + _SPARE_ROWS:
        raise BigsarError(
            f"at a steering_rate of {radar.steering_rate:g}, the beam hardly moves during a burst; "
            "give it in degrees a second"
        )


def check_burst(burst: Burst) -> None:
    radar, grid = burst.radar, burst.grid
    if (
        stray := np.abs(grid.radar.centroid_at(burst.ranges) - burst.mean_centroid).max()
    ) > _MOST_STRAY * radar.prf:
        raise BigsarError(
            f"the Doppler centroid changes by {2 * stray:.0f} Hz across the swath, too much for one "
            "deramping; check doppler_centroid, or process fewer pixels at a time"
        )
    replace(grid, shape=(len(burst.valid_lines), grid.shape[1])).check_looks()
    for steered in burst.sweep_rate * (burst.first_pulse + np.array([0, burst.duration])):
        (squinted := replace(grid, radar=grid.radar.shifted(steered))).check_doppler()
        found = Approximation.of(squinted)
        blurred = (
            not found.has_one_reference and f"a phase error of {360 * found.phase_error:.0f}° would remain"
        )
        if cause := found.fault(scaled=True) or blurred:
            raise BigsarError(
                f"these bursts are beyond the algorithm's validity: at up to {found.squint:.1f}° of squint, "
                f"{cause}. Check steering_rate and doppler_centroid, or process fewer pixels at a time"
            )
