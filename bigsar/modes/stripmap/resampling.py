"""Making unevenly spaced channels from a single one, as in Xu et al. (2019), section 4.3."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bigsar.arrays import MISSING, Box, Complex, grid
from bigsar.dataset.georeference import orbit_of, with_orbit
from bigsar.dataset.stripmap import radar_of, raw_dataset, uneven_pulses
from bigsar.errors import BigsarError, number, whole_number
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import StripmapGeometry
from bigsar.kernels.interpolation import filter_lines, kaiser_sinc
from bigsar.limits import MOST_CHANNELS
from bigsar.operators.stripmap.channels import channel_phases
from bigsar.tiling.graph import Graph, SampleWindow

_BLOCK = (2048, 4096)
# A Kaiser-windowed sinc of this reach is good to −60 dB over the 97% of the PRF about the centroid.
_REACH, _BETA = 64, 5.7


def into_channels(raw: xr.Dataset, channels: int, unevenness: float) -> xr.Dataset:
    """Resample one channel into several, placed so that the image keeps the single channel's grid."""
    single, (lines, pixels) = radar_of(raw), raw["echo"].shape[-2:]
    count, most = whole_number("channels", channels, 2), min(MOST_CHANNELS, lines)
    if single.channel_offsets:
        raise BigsarError("these echoes have channels already; leave out --channels")
    if uneven_pulses(raw, single):
        raise BigsarError(
            "channels are made from evenly timed pulses, and these are not; leave out --channels"
        )
    if count > most:
        raise BigsarError(f"channels must be at most {most}, not {count}")
    order = np.arange(count)
    places = order + number("unevenness", unevenness, -1, 4) * (order - order.mean())
    velocity = StripmapGeometry.of(single, (lines, pixels)).velocity
    radar = Radar.from_mapping(
        single.to_mapping()
        | {"prf": single.prf / count, "channel_offsets": (2 * velocity / single.prf * places).tolist()}
    )
    geometry, graph = StripmapGeometry.of(radar, (lines // count * count, pixels)), Graph()
    window = graph.windows(raw["echo"].data)
    boxes = grid(Box.at((0, 0), (lines // count, pixels)), (_BLOCK[0] // count, _BLOCK[1]))
    reach = _REACH + int(np.abs(geometry.lags).max()) + 1
    for index, box in boxes.items():
        needed = range(max(count * box.lines.start - reach, 0), min(count * box.lines.stop + reach, lines))
        here = replace(geometry, radar=radar.at((box.lines.start + box.lines.stop) / 2 / radar.prf))
        graph.add("resample", (0, *index), _resampled, window(replace(box, lines=needed)), box, here)
    result = raw_dataset(graph.blocks("resample", boxes, np.complex64, (count,)), radar)
    result.attrs, result.encoding = raw.attrs | result.attrs, dict(raw.encoding)
    return with_orbit(result, orbit_of(raw))


def _resampled(samples: SampleWindow, pulses: Box, geometry: StripmapGeometry) -> Complex:
    """Interpolate these pulses of every channel. A sample is missing if any that it comes from is."""
    radar, count = geometry.radar, geometry.radar.channels
    source, _ = samples.load(samples.box.shape, MISSING)
    times = geometry.closest_range_time(geometry.range_time(pulses.pixels))
    centroid = radar.centroid_at(times) / radar.line_rate
    result = np.zeros((count, *pulses.shape), np.complex64)
    for channel, (lag, phase) in enumerate(
        zip(geometry.lags, channel_phases(geometry, pulses.pixels), strict=True)
    ):
        reach = _REACH if abs(lag - round(lag)) > 1e-9 else 0
        steps = round(lag) + np.arange(-reach, reach + 1)
        distance = (lag - steps)[:, None]
        weights = kaiser_sinc(distance, _REACH + 1, _BETA)
        taps = (weights * np.exp(2j * np.pi * centroid * distance) * phase).astype(np.complex64)
        first = count * pulses.lines.start + channel + int(steps[0]) - samples.box.lines.start
        filter_lines(
            source.view(np.float32), taps.view(np.float32), result[channel].view(np.float32), first, count
        )
    return result
