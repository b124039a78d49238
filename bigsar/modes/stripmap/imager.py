"""What an algorithm does to one FFT frame of stripmap echoes: its matched filter and its sparse problem."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, by_channel, by_look, float_view
from bigsar.geometry.bands import Band, SpectralWindow
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.io.reader import all_missing
from bigsar.kernels.fft import fft_in_place
from bigsar.kernels.pixels import detect
from bigsar.measures.amplitudes import RAYLEIGH_MEDIAN
from bigsar.modes.protocol import Imager, Model, TileModel
from bigsar.operators.operator import InPlaceOperator
from bigsar.operators.stripmap.ambiguities import TAPER, shared_bands
from bigsar.operators.stripmap.channels import channel_phases, filter_bank, imbalance
from bigsar.operators.stripmap.filters import RangeAzimuthFilters
from bigsar.operators.stripmap.looks import MultilookOperator
from bigsar.operators.stripmap.lost_pulses import predict_residual
from bigsar.operators.stripmap.multiband import MultibandOperator
from bigsar.priors.ambiguous import WithAmbiguities
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.problem import Problem, measured_energy
from bigsar.tiling.graph import SampleWindow
from bigsar.tiling.plan import FramedTile
from bigsar.tiling.tile import Tile

Algorithm = Callable[[StripmapGeometry, Frame], RangeAzimuthFilters]


@dataclass(frozen=True)
class StripmapImager(Imager):
    """Focuses a tile with chirp scaling or range-Doppler, or poses it with that algorithm as G."""

    geometry: StripmapGeometry
    algorithm: type[RangeAzimuthFilters]
    # These are estimated from the scene, where the user asks for that.
    channel_gain_db: Real | None = None
    channel_phase_deg: Real | None = None
    fitted_antenna_length: float | None = None

    @property
    def detected(self) -> bool:
        """Whether images are amplitudes, as they are with looks."""
        return self.geometry.looks != (1, 1)

    @property
    def uneven(self) -> bool:
        return self.geometry.uneven

    def for_trials(self) -> Self:
        return replace(self, geometry=self.geometry.without_ambiguities)

    def pixels(self, tile: Tile) -> Box:
        return self.geometry.sampled(tile.keep)

    def focus(self, samples: SampleWindow, tile: FramedTile) -> np.ndarray:
        data, measured = self.load(samples, tile.frame, 0)
        self._check_measured(measured, tile)
        return self.matched_filter(data, tile)

    def model(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> "FrameModel":
        problem = self.problem(samples, tile.frame, prior)
        self._check_measured(problem.density, tile)
        return FrameModel(problem, self, tile)

    def clutter(self, samples: SampleWindow, tile: Tile) -> Real:
        """One value for a cell: the median amplitude of speckle with half the rms of its echoes.

        Gaps smear each target over its whole echo, and a prior's λ must lie above that smear. The median of
        the image would not, on a scene of bright targets: it fills their gaps up to 1.5 dB less well.
        """
        echo, measured = samples.load(samples.box.shape, MISSING)
        rms = math.sqrt(measured_energy(float_view(echo)) / max(measured, 1))
        return np.array([RAYLEIGH_MEDIAN * rms / 2])

    def models(self, samples: SampleWindow, tile: FramedTile, prior: Prior) -> Iterable[Model]:
        return [self.model(samples, tile, prior)]

    def _check_measured(self, measured: float, tile: FramedTile) -> None:
        if not measured and tile.read == self.geometry.raw:
            raise all_missing()

    def load(
        self, echoes: SampleWindow, frame: Frame, missing: complex | np.complex64
    ) -> tuple[Complex, int]:
        """A frame that starts with the echoes, their channels made alike; and how many were measured."""
        assert frame.raw_origin == echoes.box.origin
        data, measured = echoes.load(frame.shape, missing)
        if self.geometry.radar.channel_offsets:
            factors = channel_phases(self.geometry, echoes.box.pixels)
            if self.channel_gain_db is not None and self.channel_phase_deg is not None:
                factors *= imbalance(self.channel_gain_db, self.channel_phase_deg)[:, None]
            received = by_channel(data[echoes.box.within(frame.raw_origin)], len(factors))
            received *= 1 / factors[:, None]
        return data, measured

    def matched_filter(self, data: Complex, tile: FramedTile, even: bool = False) -> np.ndarray:
        """Focus a frame of echoes, zero beyond `tile.read`, in place. Returns the part kept.

        Channels pass through the filter bank, unless the lines are `even` already.
        """
        operator = self.algorithm(self.geometry, tile.frame)
        fft_in_place(data[:, : tile.read.shape[1]], 0)
        if self.geometry.radar.channel_offsets and not even:
            filter_bank(data, self.geometry, tile.frame)
        operator.compress_spectrum(data)
        if self.detected:
            MultilookOperator(operator, smooth=True).split(data)
        else:
            operator.to_image(data, tile.keep)
        return self.kept(data, tile)

    def kept(self, data: Complex, tile: FramedTile) -> np.ndarray:
        """The tile's part of a frame that holds an image: a view, or with looks their amplitude."""
        data = data[: tile.frame.shape[0]]
        if not self.detected:
            return data[tile.keep.within(tile.frame.image_origin)]
        looks, (lines, pixels) = self.geometry.looks, tile.keep.within(tile.frame.image_origin)
        part = Box.at(
            (lines.start // looks[0], pixels.start // looks[1]), self.geometry.sampled(tile.keep).shape
        )
        lines, pixels = part.within()
        return detect(by_look(data, looks)[:, lines, :, pixels])

    def problem(self, echoes: SampleWindow, frame: Frame, prior: Prior) -> Problem:
        """Pose the problem of one frame. Samples beyond the window count as unmeasured, not as zero."""
        echo, measured = self.load(echoes, frame, MISSING)
        extent = max(echoes.box.shape[0], 1), max(echoes.box.shape[1], 1)
        facts = extent, measured / math.prod(extent), self.geometry.looks
        prior = with_ambiguities(prior.for_one_solve(), self.geometry)
        return Problem(self.operator(frame, prior), echo, prior, *facts)

    def operator(self, frame: Frame, prior: Prior, algorithm: Algorithm | None = None) -> InPlaceOperator:
        """G for even lines, by the imager's own algorithm unless another is given."""
        bands = self._bands(frame, prior, algorithm)
        return MultibandOperator(bands) if self._multiband else self._single_band(bands[0])

    def cell_problem(self, samples: SampleWindow, tile: Tile, prior: Prior) -> Problem:
        """Pose a window of the echoes, with every target that echoes in it."""
        return self.problem(samples, probe_frame(self.geometry, tile.read), prior)

    def source_box(self, box: Box) -> Box:
        """The samples of the source that a solver fits, in a frame that reads this box of the lattice."""
        return box

    def fill(self, problem: Problem, solution: Complex, tile: FramedTile) -> Complex:
        """Return evenly spaced echoes with gaps filled and ghosts taken out. `solution` is used up."""
        lines, pixels = tile.read.shape
        if not self._multiband:
            echoes = problem.fill_gaps(solution)
            echoes[lines:], echoes[:, pixels:] = 0, 0
            return echoes
        residual = problem.predict(solution)
        np.subtract(problem.echo, residual, out=residual)
        residual[np.isnan(residual)] = 0
        if self.geometry.radar.channel_offsets:
            fft_in_place(residual[:, :pixels], 0)
            filter_bank(residual, self.geometry, tile.frame)
            fft_in_place(residual[:, :pixels], 0, inverse=True)
        main_band = self._single_band(self._bands(tile.frame, problem.prior)[0])
        echoes = main_band.simulate(solution[: tile.frame.shape[0]])
        echoes[lines:], echoes[:, pixels:] = 0, 0
        echoes += residual
        return echoes

    @property
    def _multiband(self) -> bool:
        return bool(self.geometry.ambiguities or self.geometry.radar.channel_offsets)

    def _single_band(self, band: RangeAzimuthFilters) -> InPlaceOperator:
        return MultilookOperator(band) if self.detected else band

    def solver_band(self, prior: Prior) -> Band:
        """The Doppler band of G. Clutter fills it to its edges, so for that it has no roll-off."""
        band = self._unwindowed_band()
        return replace(band, flat=band.edge) if prior.models_clutter else band

    def _unwindowed_band(self) -> Band:
        return replace(self.geometry.doppler_band, window=SpectralWindow())

    def _bands(
        self, frame: Frame, prior: Prior, algorithm: Algorithm | None = None
    ) -> list[RangeAzimuthFilters]:
        """Return an operator for the image's Doppler band, then one for each ambiguity's.

        These operators apply no spectral window.
        """
        geometry, radar = self.geometry, self.geometry.radar
        bands = [self.solver_band(prior)]
        if geometry.ambiguities:
            length = radar.antenna_length / TAPER if radar.antenna_length else self.fitted_antenna_length
            assert length
            bands = shared_bands(
                bands[0], geometry.ambiguities, radar.line_rate, 2 * geometry.velocity / float(length)
            )
        geometry = replace(geometry, range_band=replace(geometry.range_band, window=SpectralWindow()))
        make = algorithm or self.algorithm
        return [make(replace(geometry, doppler_band=band), frame) for band in bands]


class _PredictingProblem(Problem):
    """Where only whole pulses are lost, they also get the linear prediction of what x leaves unexplained."""

    def model_of_gaps(self, solution: Complex) -> Complex:
        model, data = super().model_of_gaps(solution), Box.at((0, 0), self.extent).within()
        lost = np.isnan(self.echo[data][:, 0])
        if (
            math.isclose(self.density, 1 - lost.mean(), abs_tol=1e-12)
            and np.isnan(self.echo[data][lost]).all()
        ):
            predict_residual(self.echo[data], model[data], lost)
        return model


class FrameModel(TileModel):
    """A tile that is solved in its own FFT frame."""

    def __init__(self, problem: Problem, imager: StripmapImager, tile: FramedTile) -> None:
        super().__init__(problem)
        self.imager, self.tile = imager, tile

    def crop(self, image: Complex) -> np.ndarray:
        return self.imager.kept(image, self.tile)

    def for_clutter(self, prior: Prior) -> Problem:
        problem = replace(self.problem, prior=prior, operator=self.imager.operator(self.tile.frame, prior))
        if self.imager.geometry.radar.channel_offsets:
            return problem
        return _PredictingProblem(*(getattr(problem, field.name) for field in fields(problem)))

    @property
    def read(self) -> Box:
        return self.imager.source_box(self.tile.read)

    def quantisation_error(self, stored: SampleWindow | None) -> Real | None:
        return super().quantisation_error(stored and replace(stored, box=self.read))

    def fill(self, solution: Complex) -> Complex:
        return self.imager.fill(self.problem, solution, self.tile)

    def focus(self, echoes: Complex, margin: int) -> ImageTile:
        focus = partial(self.focus_box, echoes)
        return image_with_margin(self.imager.geometry, self.tile.keep, margin, focus, self.is_part)

    def focus_box(self, echoes: Complex, box: Box) -> np.ndarray:
        """Focus what `fill` returned onto these single-look samples."""
        return self.imager.matched_filter(echoes, replace(self.tile, keep=box), even=True)


def image_with_margin(
    geometry: StripmapGeometry, keep: Box, margin: int, focus: Callable[[Box], np.ndarray], copy: bool
) -> ImageTile:
    """`focus` gives the image of any single-look samples, as a view of its frame."""
    spans = zip((keep.lines, keep.pixels), geometry.looks, strict=True)
    wider = Box(*(range(span.start - n * margin, span.stop + n * margin) for span, n in spans))
    line, pixel = np.subtract(wider.origin, geometry.image.origin) // geometry.looks
    inside, image = Box.at((margin, margin), geometry.sampled(keep).shape).within(), focus(wider)
    return ImageTile(image.copy() if copy else image, inside, math.prod(geometry.looks), (line, pixel))


def as_part(model: Model) -> Model:
    model.is_part = True
    return model


def probe_frame(geometry: StripmapGeometry, cell: Box) -> Frame:
    """Return a frame that holds a cell's echoes, and every target that echoes in it."""
    targets = geometry.contributors(cell)
    return Frame.around(cell, targets, targets.shape, geometry.frame_multiple)


def with_ambiguities(prior: Prior, geometry: StripmapGeometry) -> Prior:
    """Extend a prior over the ambiguities' bands, if the geometry models any."""
    return WithAmbiguities(prior, geometry.bands) if geometry.ambiguities else prior
