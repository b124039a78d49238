"""What a prior is to a solver."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from bigsar.arrays import Box, Complex, Real, Shape, by_look
from bigsar.errors import BigsarError
from bigsar.priors.speckle.model import Speckle


@dataclass(frozen=True)
class ImageTile:
    """A tile of a finished image, with as much of a margin as a prior asked for and the scene has."""

    values: np.ndarray  # complex, or amplitudes
    inside: tuple[slice, slice] = (slice(None), slice(None))  # the tile's own pixels in `values`
    looks: int = 1  # how many were summed in each pixel
    origin: Shape = (0, 0)  # the scene's line and pixel at values[0, 0]
    density: float = 1.0  # the share of measured samples whose dimming of the clutter is to be undone
    speckle: Speckle | None = None  # that of the whole scene; with None, a prior estimates it from `values`

    @property
    def own(self) -> np.ndarray:
        return self.values[self.inside]

    @property
    def box(self) -> Box:
        """The tile's own pixels in `values`."""
        return Box(*(range(size)[part] for part, size in zip(self.inside, self.values.shape, strict=True)))


class Prior(ABC):
    """The term R(x) of the objective, given by its proximal operator. Only `shrink` must be written.

    Priors see an image as (azimuth look, line, range look, pixel), and treat a pixel's looks as one.
    A pixel's amplitude is the rms of its looks, and λ is such an amplitude.
    """

    reach = 0
    """How many pixels away, in either direction, the prox looks. Halos grow by as much."""
    arrays = 0.0
    """How many arrays the size of x it needs."""
    buffers = 0
    """How many bytes it needs besides those."""
    attrs: Mapping[str, Any] = {}
    """Its parameters, as a result records them."""

    convex = True
    """Whether there is one minimum. If not, solvers approach λ from above, and in smaller steps."""
    step: float | None = None
    """The ADMM step that it is tuned for. With None, the solver chooses one from the data."""
    calm_steps = 1
    """How many steps in a row must meet the tolerance."""
    pixelwise = False
    """Whether it scales each pixel by a function of that pixel's amplitude alone."""
    sparse = True
    """Whether it sets pixels to zero. Then λ is the amplitude below which a step of 1 does so."""
    models_clutter = False
    """Whether x includes the clutter, so that G must pass the Doppler band's edges without a roll-off."""
    despeckles = False
    """Whether it estimates the amplitude beneath the speckle.

    Such a prior also takes detected images, and its λ counts from the background's level, the default.
    """
    candidates: tuple[float, ...] = ()
    """If any, the only values that cross-validation tries for λ, in units of the image's rms, falling."""
    focusing: float | None = None
    """The λ, in the same units, at which autofocus goes on with this prior once l1 has done what it can."""
    phase: Complex | None = None
    """The phasor of each pixel, if that is known."""
    tiled = True
    """Whether a tile with a halo gives what the whole scene would. If not, only spotlight takes it."""
    refinement: "Prior | None" = None
    """A prior that predicts gaps better. Once this one has converged, a few steps with it fill the gaps."""
    settled = True
    """False while a greedy prior still has coefficients to admit, so that its solver must go on."""

    @abstractmethod
    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        """Apply the prox of step·λ·R, in place."""

    def for_one_solve(self) -> Self:
        """A prior that remembers earlier steps returns a fresh copy of itself."""
        return self

    def degrees_of_freedom(self, solution: Complex) -> float | None:
        """How many complex values the solution has fitted to the echoes. None if they cannot be counted."""
        return float(np.count_nonzero(solution)) if self.sparse else None

    def with_known_phase(self, read_phase: Callable[[], Complex]) -> "Prior":
        """The prior on the magnitude of an image, for each of whose pixels `read_phase` gives a phasor."""
        raise BigsarError(
            "a known phase goes with a magnitude prior: wavelet, dct, tv, asr, dictionary or nonlocal"
        )

    def denoise(self, tile: ImageTile, threshold: float, background: float | None) -> np.ndarray:
        """Solve the problem with G the identity, for the tile's own pixels."""
        # Beyond the scene's edges, the margin is a mirror image.
        spans = (part.indices(size) for part, size in zip(tile.inside, tile.values.shape, strict=True))
        margins = [
            (self.reach - start, self.reach - (size - stop))
            for (start, stop, _), size in zip(spans, tile.values.shape, strict=True)
        ]
        padded = np.pad(tile.values, margins, "symmetric")
        if threshold > 0:
            self.shrink(by_look(padded, (1, 1)), float(threshold), 1.0)
        return padded[Box.at((self.reach, self.reach), tile.own.shape).within()]

    @property
    def result_margin(self) -> int:
        """How many pixels of the image around a tile `result` needs."""
        return 0

    def result(
        self, solution: np.ndarray, image: ImageTile, threshold: float, background: float | None
    ) -> np.ndarray:
        """A tile of the variable `sparse`, from the solver's x and the image with its gaps filled."""
        return solution


class LinearMap(Protocol):
    """A linear map between real arrays, with its exact adjoint."""

    def apply(self, values: Real, /) -> Real: ...

    def adjoint(self, values: Real, /) -> Real: ...


class Synthesis(LinearMap, Protocol):
    """The map Φ from coefficients to a magnitude."""

    bound: float
    """An upper bound on ‖Φ‖²."""
    counted: Real
    """It broadcasts to the coefficients: 1 for each that the l1 norm counts, and 0 for a local mean."""


class TransformPrior(Prior):
    """An l1 norm in a transform of the magnitude m, where x is m times a phase.

    It has no prox in closed form. So its solver works with the transform itself, and finds the phase too.
    """

    convex = False
    sparse = False
    models_clutter = True
    tiled = False
    candidates = tuple(np.geomspace(0.8, 0.00625, 15).tolist())
    focusing = 0.3

    @abstractmethod
    def synthesis(self, shape: Shape) -> Synthesis:
        """The Φ of m = Φα, for which R is ‖α‖₁."""

    def shrink(self, image: Complex, threshold: float, step: float) -> None:
        raise TypeError("a transform prior has no prox")

    def with_known_phase(self, read_phase: Callable[[], Complex]) -> Prior:
        known = copy.copy(self)
        known.phase = read_phase()
        return known


class AnalysisPrior(TransformPrior):
    """R is ‖Am‖₁, with an A that follows the magnitude. `synthesis` serves only for a first estimate."""

    @abstractmethod
    def analysis(self, magnitude: Real) -> LinearMap:
        """Fit A to a magnitude."""
