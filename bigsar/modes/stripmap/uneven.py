"""Imaging uneven pulses: `focus` predicts even lines from them, and a solver fits them where they lie."""

import functools
import math
import operator
from dataclasses import dataclass, field, replace

import dask.array as da
import numpy as np
from dask.task_spec import List
from numpy.typing import ArrayLike

from bigsar.arrays import MISSING, Box, Complex, Real, evenly_chosen, grid, overlap, split_range
from bigsar.geometry.bands import USUAL_BAND, Band
from bigsar.geometry.pulses import REACH, PulseTimes
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.kernels.linear_prediction import widen_gaps
from bigsar.measures.spectrum import PulseSurvey
from bigsar.modes.protocol import Estimate
from bigsar.modes.stripmap.imager import StripmapImager
from bigsar.operators.stripmap.uneven import (
    LEAST_GAP,
    OFFSETS,
    LinearPrediction,
    UnevenOperator,
    turn_to_baseband,
)
from bigsar.priors.prior import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.plan import FramedTile

# The spectrum is measured on windows of this shape, that hold this share of the scene, within these counts.
_WINDOW, _SURVEYED, _FEWEST, _MOST = (256, 2048), 1 / 16, 4, 24
# A solver's band rolls off over this share of the PRF, and its beam keeps at least this share of its power.
_ROLL_OFF, _WEAKEST = 0.01, 0.03
_LINES_AT_ONCE = 64


@dataclass(frozen=True)
class _BeamBand(Band):
    shape: tuple[tuple[float, ...], tuple[float, ...]] = field(kw_only=True)  # Hz, and the amplitude there

    @property
    def peak(self) -> float:
        return max(self.shape[1])

    def gain(self, offset: ArrayLike) -> Real:
        return super().gain(offset) * np.interp(np.asarray(offset, float), *self.shape)


@dataclass(frozen=True)
class UnevenImager(StripmapImager):
    """Images a tile from the pulses around it. The windows that it is given count lines of the lattice."""

    pulses: PulseTimes = field(kw_only=True)
    doppler_spectrum: Real = field(kw_only=True)
    fitted_doppler_bandwidth: float = field(kw_only=True)
    gap_margin: int = field(kw_only=True)

    def source_box(self, box: Box) -> Box:
        """The pulses that a solver fits in a frame. Each needs lines of the frame on both sides."""
        return Box(self.pulses.within(self._fitted(box)), box.pixels)

    def _fitted(self, box: Box) -> range:
        return overlap(box.lines[REACH:-REACH], self.geometry.raw.lines)

    def _baseband(
        self, samples: SampleWindow, box: Box, shape: tuple[int, int], origin: int, skip: int = 0
    ) -> tuple[Complex, int]:
        """An array with the pulses in `box` from row `skip`, and how many of their samples can be used."""
        data, measured = replace(samples, box=box).load(shape, MISSING, skip)
        pulses = data[skip : skip + box.shape[0], : box.shape[1]]
        if measured < box.size:
            measured -= widen_gaps(pulses, LEAST_GAP, self.gap_margin)
        if box.size:
            turn_to_baseband(
                pulses, self.pulses.part(box.lines).lines - origin, self.geometry, box.pixels.start, 1.0
            )
        return data, measured

    def load(
        self, echoes: SampleWindow, frame: Frame, missing: complex | np.complex64
    ) -> tuple[Complex, int]:
        """A frame of even lines, which are predicted over the pulses' own memory. The rest of it is zero."""
        (lines, pixels), origin = echoes.box.shape, frame.raw_origin[0]
        box = Box(self.pulses.within(echoes.box.lines, REACH), echoes.box.pixels)
        even = np.arange(lines, dtype=float)
        prediction = LinearPrediction(self.pulses.part(box.lines).lines - origin, even, self.doppler_spectrum)
        skip = prediction.headroom
        shape = max(frame.shape[0], skip + box.shape[0]), frame.shape[1]
        data, measured = self._baseband(echoes, box, shape, origin, skip)
        prediction(data[skip : skip + box.shape[0]], data[:lines], pixels)
        turn_to_baseband(data[:lines, :pixels], even, self.geometry, box.pixels.start, -1.0)
        data = data[: frame.shape[0]]
        data[lines:], data[:lines, pixels:] = 0, 0
        return data, measured

    def problem(self, echoes: SampleWindow, frame: Frame, prior: Prior) -> Problem:
        box, origin = self.source_box(echoes.box), frame.raw_origin[0]
        echo, measured = self._baseband(echoes, box, (box.shape[0], frame.shape[1]), origin)
        even = self._single_band(self._bands(frame, prior)[0])
        times = self.pulses.part(box.lines).lines - origin
        model = UnevenOperator(even, self.geometry, frame.shape, box.pixels.start, times)
        extent = max(len(self._fitted(echoes.box)), 1), max(box.shape[1], 1)
        density = min(measured / math.prod(extent), 1.0)
        facts = extent, density, self.geometry.looks
        return _UnevenProblem(model, echo, prior.for_one_solve(), *facts, spectrum=self.doppler_spectrum)

    def _unwindowed_band(self) -> Band:
        """The processed band, as far as the echoes fill it, and with their beam's shape.

        What a solver put beyond that would stay in the image, since no prediction expects it.
        """
        band, prf = super()._unwindowed_band(), self.geometry.radar.prf
        half, roll_off = self.fitted_doppler_bandwidth / 2, _ROLL_OFF * prf
        if half + roll_off < band.edge:
            band = Band(half, half - roll_off, half + roll_off)
        # The beam's shape is kept only up to a sharp edge, since its targets have skirts beyond that.
        outer = self.doppler_spectrum[OFFSETS >= 0]
        edge = OFFSETS[OFFSETS >= 0][np.argmax(np.append(outer[1:] < outer[:-1] / 2, True))]
        inside = np.abs(OFFSETS) <= min(edge, max(band.flat - roll_off, 0) / prf)
        beam = np.sqrt(self.doppler_spectrum[inside].clip(_WEAKEST * self.doppler_spectrum.max()))
        # A point then has the same amplitude in the solution as in the image.
        shape = tuple(OFFSETS[inside] * prf), tuple(beam / beam.mean())
        return _BeamBand(band.signal, band.flat, band.edge, shape=shape)

    def fill(self, problem: Problem, solution: Complex, tile: FramedTile) -> Complex:
        """The solution's even echoes, plus the prediction of what it leaves unexplained."""
        model, lines, pixels = problem.operator, self._fitted(tile.read), tile.read.shape[1]
        assert isinstance(model, UnevenOperator)
        residual = model.simulate(solution)
        np.subtract(problem.echo, residual, out=residual)
        start, stop = (line - tile.frame.raw_origin[0] for line in (lines.start, lines.stop))
        for part in split_range(range(start, stop), _LINES_AT_ONCE):
            predicted = np.zeros_like(rows := solution[part.start : part.stop])
            LinearPrediction(model.times, np.array(part, float), self.doppler_spectrum)(
                residual, predicted, pixels
            )
            rows += predicted
        even = np.arange(start, stop, dtype=float)
        solution[:start], solution[stop:], solution[:, pixels:] = 0, 0, 0
        turn_to_baseband(solution[start:stop], even, self.geometry, tile.read.pixels.start, -1.0)
        return solution


@dataclass(frozen=True)
class _UnevenProblem(Problem):
    """λ is judged as the image is made: by the solution, plus the linear prediction of what it leaves."""

    spectrum: Real = field(kw_only=True)

    def predict_held_out(
        self, image: Complex | None, held_out: np.ndarray, work: Complex | None = None
    ) -> Complex:
        assert isinstance(self.operator, UnevenOperator)
        rows, times = np.flatnonzero(held_out.any(axis=1)), self.operator.times
        model = self.operator.echo_buffer(self.echo) if image is None else self.predict(image, work)
        explained = model[rows]
        predicted = np.zeros_like(explained)
        residual = np.subtract(self.echo, model, out=model)
        LinearPrediction(times, times[rows], self.spectrum)(residual, predicted, self.extent[1])
        return (explained + predicted)[held_out[rows]]


def crowding(pulses: PulseTimes) -> float:
    """The most pulses for each line, over any stretch about as long as the shortest tile."""
    count = min(256, pulses.lines.size - 1)
    return max(count / float((pulses.lines[count:] - pulses.lines[:-count]).min()), 1.0)


def mostly_gapped(pulses: PulseTimes, geometry: StripmapGeometry) -> bool:
    """Whether the radar, by its timing, was often sending while it received, in most parts of the swath."""
    radar, sent = geometry.radar, pulses.lines / geometry.radar.line_rate
    edges = geometry.range_time(np.linspace(0, geometry.shape[1], 9))
    listening = sent[:: sent.size // 4096 | 1, None] + edges
    started = np.searchsorted(sent, listening[:, 1:])
    ended = np.searchsorted(sent + radar.pulse_duration, listening[:, :-1])
    return bool(np.median(np.mean(started > ended, axis=0)) > 0.01)


def estimate_spectrum(
    graph: Graph, echo: da.Array, geometry: StripmapGeometry, pulses: PulseTimes
) -> dict[str, Estimate]:
    """Add the tasks that measure the Doppler spectrum, and the margin to leave beside gaps."""
    window, radar = graph.windows(echo), geometry.radar
    boxes = list(grid(Box.at((0, 0), echo.shape), _WINDOW).values())
    boxes = evenly_chosen(boxes, min(max(round(_SURVEYED * len(boxes)), _FEWEST), _MOST))
    parts = []
    for k, box in enumerate(boxes):
        lines = pulses.part(box.lines).lines
        section = geometry.seeing(Box(range(int(lines[0]), int(lines[-1]) + 1), box.pixels))
        parts.append(graph.add("pulses", (k,), _survey, window(box), lines - lines[0], section))
    total = graph.add("pulse survey", (), functools.reduce, operator.add, List(*parts))
    band = min(radar.doppler_bandwidth / radar.prf, 1) if radar.doppler_bandwidth else USUAL_BAND
    fitted = graph.add("pulse fit", (), _fit, total, band, radar.prf)
    shapes = {"doppler_spectrum": OFFSETS.shape, "fitted_doppler_bandwidth": (), "gap_margin": ()}
    return {
        name: Estimate(graph.add(name, (0,) * len(shape), operator.getitem, fitted, name), shape)
        for name, shape in shapes.items()
    }


def _survey(samples: SampleWindow, lines: Real, geometry: StripmapGeometry) -> PulseSurvey:
    echoes, _ = samples.load(samples.box.shape, MISSING)
    turn_to_baseband(echoes, lines, geometry, samples.box.pixels.start, 1.0)
    return PulseSurvey.of(echoes, lines)


def _fit(survey: PulseSurvey, narrowest: float, prf: float) -> dict[str, np.ndarray]:
    beam = survey.fit(narrowest)
    return {
        "doppler_spectrum": beam.spectrum(),
        "fitted_doppler_bandwidth": np.array(beam.filled * prf),
        "gap_margin": np.array(float(survey.margin())),
    }
