"""What an algorithm does to one frame: its matched filter, and its sparse problem."""

from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex
from bigsar.bands import Window
from bigsar.geometry import Frame, Geometry
from bigsar.operators.filters import FilterPair
from bigsar.operators.looks import Looks, by_look, detect
from bigsar.priors import Prior
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import Samples
from bigsar.tiling.plan import Tile


@dataclass(frozen=True)
class Imager:
    geometry: Geometry
    algorithm: type[FilterPair]

    @property
    def detected(self) -> bool:
        """Whether images are amplitudes, as they are with looks."""
        return self.geometry.looks != (1, 1)

    def matched_filter(self, data: Complex, tile: Tile) -> np.ndarray:
        """Focus a frame of echoes, zero beyond `tile.read`, in place. Returns the part kept."""
        operator, filled = self.algorithm(self.geometry, tile.frame), slice(tile.read.shape[1])
        if self.detected:
            Looks(operator, smooth=True).adjoint(data, filled)
        else:
            operator.adjoint(data, filled, tile.keep.within(tile.frame.image_origin)[1])
        return self.kept(data, tile)

    def kept(self, data: Complex, tile: Tile) -> np.ndarray:
        """The tile's part of a frame that holds an image: a view, or with looks their amplitude."""
        if not self.detected:
            return data[tile.keep.within(tile.frame.image_origin)]
        looks, (lines, pixels) = self.geometry.looks, tile.keep.within(tile.frame.image_origin)
        part = Box.at(
            (lines.start // looks[0], pixels.start // looks[1]), self.geometry.sampled(tile.keep).shape
        )
        lines, pixels = part.within()
        return detect(by_look(data, looks)[:, lines, :, pixels])

    def problem(self, echoes: Samples, frame: Frame, prior: Prior) -> Problem:
        """Samples beyond the window are unmeasured, not zero. The echo model has no spectral window."""
        echo, measured = echoes.in_frame(frame, MISSING)
        geometry = self.geometry
        doppler_band = replace(geometry.doppler_band, window=Window())
        if not prior.sparse:  # A prior that models clutter must be able to explain the band's edges too.
            doppler_band = replace(doppler_band, flat=doppler_band.edge)
        geometry = replace(
            geometry, range_band=replace(geometry.range_band, window=Window()), doppler_band=doppler_band
        )
        operator = self.algorithm(geometry, frame)
        lines, pixels = max(echoes.box.shape[0], 1), max(echoes.box.shape[1], 1)
        model = Looks(operator) if self.detected else operator
        return Problem(model, echo, prior, (lines, pixels), measured / (lines * pixels), geometry.looks)
