"""Estimating, once for a scene and whatever its tiles, what radar.toml does not say of the antennas."""

import functools
import operator

import dask.array as da
import numpy as np
from dask.task_spec import List

from bigsar.arrays import MISSING, evenly_chosen
from bigsar.dataset.variables import ESTIMATES
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.measures.correlation import Correlation, fit_antenna_length, fit_imbalance
from bigsar.modes.protocol import Estimate
from bigsar.modes.stripmap.imager import StripmapImager
from bigsar.tiling.graph import Graph, SampleWindow

_WINDOW, _MOST_WINDOWS = (1024, 2048), 64


def estimate_antennas(
    graph: Graph, echo: da.Array, imager: StripmapImager, balance: bool
) -> dict[str, Estimate]:
    """Add the tasks that give the estimates which `imager` needs, each labelled with its name."""
    geometry = imager.geometry
    names = ["channel_gain_db", "channel_phase_deg"] if balance else []
    if geometry.ambiguities and not geometry.radar.antenna_length:
        names.append("fitted_antenna_length")
    if not names:
        return {}
    window = graph.windows(echo)
    boxes = evenly_chosen(geometry.cells(_WINDOW), _MOST_WINDOWS)
    parts = [graph.add("correlation", (k,), _correlate, window(box), imager) for k, box in enumerate(boxes)]
    fitted = graph.add("antennas", (), _fit, List(*parts), geometry, balance)
    shapes = {name: (geometry.radar.channels,) * len(ESTIMATES[name]) for name in names}
    return {
        name: Estimate(graph.add(name, (0,) * len(shape), operator.getitem, fitted, name), shape)
        for name, shape in shapes.items()
    }


def _correlate(echoes: SampleWindow, imager: StripmapImager) -> Correlation:
    box = echoes.box
    data, _ = imager.load(echoes, Frame(box.shape, box.origin, box.origin), MISSING)
    return Correlation.of(data, box, imager.geometry)


def _fit(parts: list[Correlation], geometry: StripmapGeometry, balance: bool) -> dict[str, np.ndarray | None]:
    total = functools.reduce(operator.add, parts)
    gain, phase = fit_imbalance(total, geometry) if balance else (None, None)
    length = np.array(fit_antenna_length(total, geometry, phase))
    return {"channel_gain_db": gain, "channel_phase_deg": phase, "fitted_antenna_length": length}
