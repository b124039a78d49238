"""What one task of a stripmap reconstruction does."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bigsar.arrays import MISSING, Box, Complex
from bigsar.io.readers import all_missing
from bigsar.operators.shortening import padded_width, respread
from bigsar.priors.magnitude import Magnitude, strength
from bigsar.processing.imaging import Imager
from bigsar.processing.settings import Solving
from bigsar.solvers.problem import Problem
from bigsar.solvers.quantised import reestimate
from bigsar.solvers.refit import refit
from bigsar.tiling.graph import Samples
from bigsar.tiling.plan import Method, Tile, halves

Results = dict[str, np.ndarray]


@dataclass(frozen=True)
class TileSolver:
    imager: Imager
    settings: Solving
    method: Method
    threshold: float
    background: float | None

    def __call__(self, echoes: Samples, errors: Samples | None, tile: Tile) -> Results:
        """`errors` are those of quantisation."""
        if not self.method.short:
            return self._with_long_chirp(echoes, errors, tile)
        if results := self._with_short_chirp(echoes, tile):
            return results
        parts = [
            self._with_long_chirp(replace(echoes, box=part.read), None, part, own=True)
            for part in halves(self.imager.geometry, tile.keep, self.method)
        ]
        joins = {"tile_iterations": np.maximum.reduce, "tile_converged": np.minimum.reduce}
        return {
            name: joins.get(name, np.concatenate)([part.pop(name) for part in parts])
            for name in list(parts[0])
        }

    def _with_long_chirp(
        self, echoes: Samples, errors: Samples | None, tile: Tile, own: bool = False
    ) -> Results:
        """With `own`, the image does not keep its frame alive."""
        problem = self._problem(self.imager, echoes, tile)
        solution, results = self.settings.solve(problem, self.threshold)
        results["sparse"] = self.imager.kept(solution, tile).copy()
        if problem.bands > 1 and self.threshold > 0:
            refit(problem, solution, float(self.threshold))
        if errors:
            reestimate(problem, solution, errors.load(tile.frame.shape, 0)[0].real)
        results |= self._images(
            tile.keep,
            lambda keep: self.imager.completed(
                problem, solution, replace(tile, keep=keep), self.settings.prior
            ),
        )
        return results | {"image": results["image"].copy()} if own else results

    def _with_short_chirp(self, echoes: Samples, tile: Tile) -> Results | None:
        """None if single samples are missing."""
        short, (lines, pixels) = self.method.short, echoes.box.shape
        assert short
        imager, narrow = replace(self.imager, geometry=short), Tile.of(short, tile.keep, self.method)
        data, measured = echoes.load((lines, width := padded_width(short, pixels)), MISSING)
        if not narrow.read.size or (flags := echoes.lost_pulses(data, measured)) is None:
            return None
        lost = np.flatnonzero(flags)
        data[:, pixels:] = 0
        respread(data, short)
        problem = self._problem(imager, Samples(narrow.read, [(echoes.box, data)]), narrow)
        del data
        solution, results = self.settings.solve(problem, self.threshold)
        results["sparse"] = imager.kept(solution, narrow).copy()
        fill = np.zeros((lost.size, width), np.complex64)
        if lost.size:
            problem.operator.forward(solution)
            fill[:, narrow.read.within(echoes.box.origin)[1]] = solution[lost, : narrow.read.shape[1]]
            respread(fill, short, back=True)
        del problem, solution
        return results | self._images(tile.keep, lambda keep: self._focused(echoes, lost, fill, keep))

    def _focused(self, echoes: Samples, lost: np.ndarray, fill: Complex, keep: Box) -> np.ndarray:
        """As `focus` does, with `fill` for the lines `lost` of the window."""
        tile = Tile.of(self.imager.geometry, keep, Method())
        data = self.imager.load(replace(echoes, box=tile.read), tile.frame, 0)[0]
        lines, pixels = tile.read.within(echoes.box.origin)
        inside = (lost >= lines.start) & (lost < lines.stop)
        data[lost[inside] - lines.start, : tile.read.shape[1]] = fill[inside, pixels]
        return self.imager.matched_filter(data, tile)

    def _problem(self, imager: Imager, echoes: Samples, tile: Tile) -> Problem:
        problem = imager.problem(echoes, tile.frame, self.settings.prior)
        if not problem.density and tile.read == imager.geometry.raw:
            raise all_missing()
        return problem

    def _images(self, keep: Box, focused: Callable[[Box], np.ndarray]) -> Results:
        """`image`; and for a magnitude prior `sparse`, which it finds from that and its surroundings."""
        geometry, prior = self.imager.geometry, self.settings.prior
        if not isinstance(prior, Magnitude):
            return {"image": focused(keep)}
        spans, reach = zip((keep.lines, keep.pixels), geometry.looks, strict=True), prior.reach
        wider = Box(*(range(span.start - n * reach, span.stop + n * reach) for span, n in spans))
        image, weight = focused(wider), strength(self.threshold, self.background)
        line, pixel = np.subtract(wider.origin, geometry.image.origin) // geometry.looks
        smooth = prior.estimate(image, weight, math.prod(geometry.looks), (line, pixel))
        return {"image": image[reach:-reach, reach:-reach], "sparse": smooth[reach:-reach, reach:-reach]}
