"""What a scene file says of the platform: when it sends its pulses, and any orbit that it flies."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bigsar.arrays import Real, Shape
from bigsar.dataset.georeference import with_orbit, with_velocity
from bigsar.dataset.stripmap import radar_of, raw_dataset, uneven_pulses
from bigsar.dataset.tops import BURST_KEYS, BurstTiming, burst_lines
from bigsar.dataset.variables import make_variable
from bigsar.errors import BigsarError, number
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.lattice import LineLattice, lay_out
from bigsar.geometry.orbit import Orbit
from bigsar.geometry.pulses import mean_rate
from bigsar.geometry.radar import ANY_VELOCITY, KEYS, Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.geometry.times import seconds_after, time_after
from bigsar.geometry.tops import Burst
from bigsar.io.config.orbit_file import read_orbit
from bigsar.io.config.text import read_pulse_times
from bigsar.limits import check_extent
from bigsar.simulation.orbit import Flight
from bigsar.simulation.timing import dithered_times, in_flight
from bigsar.storage.location import Location

TRACK_KEYS = ("orbit", "look_side", "pulse_times", "dither", "transmit_gaps", *BURST_KEYS)


@dataclass(frozen=True)
class SceneTrack:
    """Its seconds count from the first pulse."""

    radar: Radar
    shape: Shape  # of one channel's echoes
    times: Real | None  # of the pulses, and of those sent while their last echoes come in
    orbit: Orbit | None
    transmit_gaps: bool
    bursts: BurstTiming | None = None

    @classmethod
    def of(cls, keys: dict[str, Any], folder: Location, shape: Shape) -> Self:
        own, (lines, pixels) = {key: keys[key] for key in KEYS if key in keys}, shape
        check_extent("the scene", shape)
        listed = read_pulse_times(keys["pulse_times"], folder, lines) if "pulse_times" in keys else None
        if listed is not None and "dither" in keys:
            raise BigsarError("pulse_times and dither both time the pulses; give only one")
        if listed is not None and lines > 1:
            own.setdefault("prf", mean_rate(listed))
        radar = Radar.from_mapping(own | ({"velocity": ANY_VELOCITY} if "orbit" in keys else {}))
        check_extent("the scene", (radar.channels, *shape))
        if not isinstance(gaps := keys.get("transmit_gaps", False), bool):
            raise BigsarError(f"transmit_gaps must be true or false, not {gaps!r}")

        times, more, start = None, in_flight(radar, pixels), np.datetime64(radar.start_time)
        bursts = None
        if keys.keys() & {"steering_rate", *BURST_KEYS}:
            if clash := keys.keys() & {"pulse_times", "dither", "transmit_gaps", "channel_offsets"}:
                raise BigsarError(
                    f"bursts are simulated with even pulses and one channel; leave out {min(clash)}"
                )
            times = (bursts := BurstTiming.of_keys(keys, radar, lines)).seconds
        elif listed is not None:
            radar = radar.starting_at(time_after(start, listed[:1])[0])
            interval = listed[-1] - listed[-2] if lines > 1 else 1 / radar.prf
            times = np.append(listed, listed[-1] + interval * np.arange(1, more + 1)) - listed[0]
        elif (dither := number("dither", keys.get("dither", 0), 0, 0.5)) or gaps:
            times = dithered_times(radar, lines + more, pixels, dither)
        # Coordinates hold whole nanoseconds, and the echoes must be those of the times that they show.
        track = cls(radar, shape, None if times is None else times.round(9), None, gaps, bursts)
        if "orbit" in keys:
            sent = track._outline()["azimuth_time"].values
            track = replace(
                track, orbit=read_orbit(keys["orbit"], keys.get("look_side"), sent, start, folder)
            )
        return replace(track, radar=radar_of(track._outline())) if track.orbit or times is not None else track

    def dataset(self, echo: Any) -> xr.Dataset:
        """Give the echoes their coordinates and attributes."""
        raw = raw_dataset(echo, self.radar)
        if self.times is not None:
            sent = time_after(np.datetime64(self.radar.start_time), self.times[: self.shape[0]])
            raw.coords["azimuth_time"] = make_variable("azimuth_time", ("line",), sent)
        if self.bursts:
            raw.coords.update(self.bursts.coordinates(np.datetime64(self.radar.start_time)))
        return with_velocity(with_orbit(raw, self.orbit), required=True) if self.orbit else raw

    def _outline(self) -> xr.Dataset:
        channels = (self.radar.channels,) if self.radar.channel_offsets else ()
        return self.dataset(np.broadcast_to(np.complex64(0), (*channels, *self.shape)))

    def geometry(self) -> StripmapGeometry:
        """That which `focus` will find, so that targets can be placed on its image."""
        pulses = None if self.times is None else uneven_pulses(self._outline(), self.radar)
        if pulses and self.radar.channel_offsets:
            raise BigsarError("uneven pulses are simulated for one channel only; leave out channel_offsets")
        lines = len(pulses.lattice) if pulses else self.radar.channels * self.shape[0]
        return replace(StripmapGeometry.of(self.radar, (lines, self.shape[1])), uneven=pulses is not None)

    def lattice(self) -> tuple[LineLattice, dict[int, Burst]]:
        """The same for bursts."""
        return lay_out(self.radar, burst_lines(self._outline(), self.radar), self.orbit, SpectralWindow())

    def flight(self) -> Flight | None:
        if not self.orbit:
            return None
        seconds = seconds_after(np.datetime64(self.radar.start_time), self.orbit.times)
        return Flight.through(seconds, self.orbit.states, self.orbit.side)
