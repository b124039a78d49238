"""What an algorithm does to one frame: its matched filter, and its sparse problem."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, by_channel
from bigsar.bands import Window
from bigsar.geometry import Frame, Geometry
from bigsar.operators.ambiguities import TAPER, shared_bands
from bigsar.operators.channels import channel_phases, filter_bank, imbalance
from bigsar.operators.fft import transform
from bigsar.operators.filters import FilterPair
from bigsar.operators.joint import Joint
from bigsar.operators.looks import Looks, by_look, detect
from bigsar.priors import Prior
from bigsar.priors.tied import Tied
from bigsar.solvers.problem import Operator, Problem
from bigsar.tiling.graph import Samples
from bigsar.tiling.plan import Tile


@dataclass(frozen=True)
class Imager:
    geometry: Geometry
    algorithm: type[FilterPair]
    # What was estimated from the scene, if anything.
    channel_gain_db: Real | None = None
    channel_phase_deg: Real | None = None
    fitted_antenna_length: float | None = None

    @property
    def detected(self) -> bool:
        """Whether images are amplitudes, as they are with looks."""
        return self.geometry.looks != (1, 1)

    def load(self, echoes: Samples, frame: Frame, missing: complex | np.complex64) -> tuple[Complex, int]:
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

    def matched_filter(self, data: Complex, tile: Tile, even: bool = False) -> np.ndarray:
        """Focus a frame of echoes, zero beyond `tile.read`, in place. Returns the part kept.

        Channels pass through the filter bank, unless the lines are `even` already.
        """
        operator = self.algorithm(self.geometry, tile.frame)
        transform(data[:, : tile.read.shape[1]], 0)
        if self.geometry.radar.channel_offsets and not even:
            filter_bank(data, self.geometry, tile.frame)
        operator.compress_spectrum(data)
        if self.detected:
            Looks(operator, smooth=True).split(data)
        else:
            transform(data[:, tile.keep.within(tile.frame.image_origin)[1]], 0, inverse=True)
        return self.kept(data, tile)

    def kept(self, data: Complex, tile: Tile) -> np.ndarray:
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

    def problem(self, echoes: Samples, frame: Frame, prior: Prior) -> Problem:
        """Samples beyond the window are unmeasured, not zero."""
        echo, measured = self.load(echoes, frame, MISSING)
        extent = max(echoes.box.shape[0], 1), max(echoes.box.shape[1], 1)
        facts = extent, measured / math.prod(extent), self.geometry.looks
        bands, prior = self._bands(frame, prior), prior.for_one_solve()
        if not self._joint:
            return Problem(self._alone(bands[0]), echo, prior, *facts)
        model = Joint(bands)
        return Problem(model, echo, over_bands(prior, self.geometry), *facts, len(bands), model.bound())

    def completed(self, problem: Problem, solution: Complex, tile: Tile, prior: Prior) -> np.ndarray:
        """The image of the echoes with gaps filled and ghosts taken out. It uses up `solution`."""
        (lines, pixels), data = tile.read.shape, solution[: tile.frame.shape[0]]
        if self._joint:
            residual = solution.copy()
            problem.operator.forward(residual)
            residual = np.subtract(problem.echo, residual[: len(data)], out=residual[: len(data)])
            residual[np.isnan(residual)] = 0
            if self.geometry.radar.channel_offsets:
                transform(residual[:, :pixels], 0)
                filter_bank(residual, self.geometry, tile.frame)
                transform(residual[:, :pixels], 0, inverse=True)
            self._alone(self._bands(tile.frame, prior)[0]).forward(data)
        else:
            if problem.density < 1:
                problem.operator.forward(data)
            np.copyto(data, problem.echo, where=~np.isnan(problem.echo))
        data[lines:] = 0
        data[:, pixels:] = 0
        if self._joint:
            data += residual
        return self.matched_filter(data, tile, even=True)

    @property
    def _joint(self) -> bool:
        return bool(self.geometry.ambiguities or self.geometry.radar.channel_offsets)

    def _alone(self, band: FilterPair) -> Operator:
        return Looks(band) if self.detected else band

    def _bands(self, frame: Frame, prior: Prior) -> list[FilterPair]:
        """The image's, and then the ambiguities'. The echo model has no spectral window."""
        geometry, radar = self.geometry, self.geometry.radar
        bands = [replace(geometry.doppler_band, window=Window())]
        if not prior.sparse:  # A prior that models clutter must be able to explain the band's edges too.
            bands = [replace(bands[0], flat=bands[0].edge)]
        if geometry.ambiguities:
            length = radar.antenna_length / TAPER if radar.antenna_length else self.fitted_antenna_length
            assert length
            bands = shared_bands(
                bands[0], geometry.ambiguities, radar.line_rate, 2 * geometry.velocity / float(length)
            )
        geometry = replace(geometry, range_band=replace(geometry.range_band, window=Window()))
        return [self.algorithm(replace(geometry, doppler_band=band), frame) for band in bands]


def over_bands(prior: Prior, geometry: Geometry) -> Prior:
    return Tied(prior, geometry.bands) if geometry.ambiguities else prior
