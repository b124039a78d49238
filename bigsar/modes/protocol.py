"""What a kind of acquisition must tell the shared path. docs/contributing.md walks through an example.

A `Mode` lives on the client, and holds the source's Dataset. It cuts the scene into a `Tiling`, whose
`Imager` travels to the workers. There the imager focuses a tile, or poses it as a `TileModel` to be solved.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from bigsar.arrays import Box, Complex, Real, Shape, evenly_chosen, float_view
from bigsar.dataset.variables import DIMS
from bigsar.errors import BigsarError
from bigsar.modes.masks import TileMasks
from bigsar.modes.probing import Probe
from bigsar.modes.settings import ImagingOptions, SolverSettings
from bigsar.priors.prior import ImageTile, Prior
from bigsar.solvers.guess import Gaps
from bigsar.solvers.problem import Problem, measured_energy
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.resources import Resources
from bigsar.tiling.tile import Tile

# By default, λ is sought on at most this many tiles, with one sample in this many held out.
_MOST_PROBES = 8
HELD_OUT_ONE_IN = 10


class TileModel(ABC):
    """One tile's sparse problem, and the way from its solution to the tile's pixels."""

    is_part = False
    """Whether other parts of the task's tile follow. Its image is then copied, to free the frame for them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def crop(self, image: Complex) -> np.ndarray:
        """The tile's own pixels in an x, perhaps as a view."""

    @abstractmethod
    def focus(self, echoes: Complex, margin: int) -> ImageTile:
        """Form the image of what `fill` returned, with `margin` pixels around the tile if there are any."""

    def sparse(self, solution: Complex) -> np.ndarray:
        """The solution as the user sees it. It must not be a view, since the solution is used up next."""
        return self.crop(solution).copy()

    def for_clutter(self, prior: Prior) -> Problem:
        """The same echoes, posed for a prior that models the clutter too."""
        return replace(self.problem, prior=prior)

    @property
    def read(self) -> Box:
        """The samples of the source with which the problem's echoes start."""
        return Box.at((0, 0), self.problem.echo.shape)

    def quantisation_error(self, stored: SampleWindow | None) -> Real | None:
        """The share of each sample's power that coding lost. None unless the source was coded."""
        lines, pixels = self.problem.echo.shape
        return stored.load((lines, pixels), 0)[0].real if stored else None

    def fill(self, solution: Complex) -> Complex:
        """The echoes with their gaps filled from the solution, which is used up."""
        return self.problem.fill_gaps(solution)


class SlicedModel(ABC):
    """A tile that is solved as several small problems, but focused as one."""

    is_part = False
    sparse: np.ndarray

    @abstractmethod
    def models(self) -> Iterable[TileModel]:
        """The slices. The `sparse` and `fill` of each write its part of this tile's arrays."""

    @abstractmethod
    def focus(self, margin: int) -> ImageTile:
        """Form the image, once every slice has filled its gaps."""


Model = TileModel | SlicedModel


class Trial(NamedTuple):
    """A problem on which cross-validation tries values of λ."""

    problem: Problem
    held_out: np.ndarray  # a mask of the measured samples that are to be predicted
    weight: float = 1.0  # how much its error counts among the scene's trials
    gaps: Gaps | None = None  # given if λ may be guessed instead


class TrialMaker(Protocol):
    def trial(self, samples: SampleWindow, tile: Any, prior: Prior) -> Trial | None:
        """Pose a tile for cross-validation, or return None to pass over it."""


class Imager(ABC):
    """What a task does with one tile. It is pickled into every task, so it holds no samples.

    A mode with `estimates` makes it a dataclass with a field for each.
    """

    @abstractmethod
    def focus(self, samples: SampleWindow, tile: Any) -> np.ndarray:
        """The tile's matched-filter image, with missing samples taken as zeros."""

    def model(self, samples: SampleWindow, tile: Any, prior: Prior) -> TileModel:
        """Pose the tile's problem, with the mode's operator G."""
        raise BigsarError("this source has no echo model; use focus")

    def models(self, samples: SampleWindow, tile: Any, prior: Prior) -> Iterable[Model]:
        """The problems that yield the tile, from its first lines to its last. They are solved in turn."""
        return [self.model(samples, tile, prior)]

    def pixels(self, tile: Any) -> Box:
        """The samples of the output grid that the tile yields."""
        return tile.keep

    def clutter(self, samples: SampleWindow, tile: Any) -> Real:
        """Amplitudes whose median gives the background: here the image's, as if nothing were missing."""
        density = samples.load(samples.box.shape, 0)[1] / samples.box.size
        return np.abs(self.focus(samples, tile)) / math.sqrt(density or 1)

    def trial(self, samples: SampleWindow, tile: Any, prior: Prior) -> Trial | None:
        """Hold out scattered samples. The tile counts by the energy of the rest."""
        problem = self.model(samples, tile, prior).problem
        held_out = scattered_samples(problem.echo)
        return Trial(problem, held_out, measured_energy(float_view(problem.echo[~held_out])))


def scattered_samples(echo: Complex) -> np.ndarray:
    """A mask of a tenth of the measured samples, drawn in the same way in every run."""
    return (np.random.PCG64(0).random_raw(echo.shape) % HELD_OUT_ONE_IN == 0) & ~np.isnan(echo)


@dataclass(frozen=True)
class Tiling:
    """A scene, cut into tiles for one job."""

    imager: Imager
    tiles: Mapping[Shape, Tile]  # by their row and column in the image
    source: xr.Dataset
    variable: str  # the variable of `source` that the tiles read
    grid: xr.Dataset  # the result's coordinates and attributes
    dims: tuple[str, ...] = DIMS
    dtype: type[np.generic] = np.complex64
    masks: Mapping[Shape, TileMasks] = field(default_factory=dict)  # of each tile, if the image has any
    planned: bool = (
        False  # whether the tiles were sized for the cluster, so that a resumed job must adopt them
    )
    digests: Mapping[str, str] = field(default_factory=dict)  # of what decides the result but is no attribute

    @property
    def samples(self) -> da.Array:
        return da.asarray(self.source[self.variable].data)

    @property
    def boxes(self) -> dict[Shape, Box]:
        return {index: self.imager.pixels(tile) for index, tile in self.tiles.items()}


class Mode(ABC):
    """A source of one kind. Only `recognises` and `tiling` must be written."""

    name: ClassVar[str] = "these echoes"
    """What messages call its samples."""
    variable: ClassVar[str] = "echo"
    """The variable that holds them."""
    is_spectrum: ClassVar[bool] = False
    """Whether `encode` codes a spectrum of the scene, so that a block of its samples is a low-pass image."""
    takes: ClassVar[tuple[str, ...]] = ()
    """The `ImagingOptions` that it uses."""
    others_apply_to: ClassVar[str] = "other kinds of source"
    """It completes the words "applies only to", which refuse any other option."""

    def __init__(self, dataset: xr.Dataset, options: ImagingOptions) -> None:
        self.dataset, self.options = dataset, options
        for name in options.given():
            if name not in self.takes:
                home = "Sentinel-1's TOPS bursts" if name == "calibration" else self.others_apply_to
                raise BigsarError(f"{name} applies only to {home}; leave it out")

    @staticmethod
    @abstractmethod
    def recognises(dataset: xr.Dataset) -> bool:
        """Whether an opened source is of this kind."""

    @abstractmethod
    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        """Cut the scene into tiles of the user's shape, if any: to be solved, or with None to be focused."""

    def echoes(self) -> xr.Dataset:
        """The source as raw echoes, with its parameters checked and any that it lacks estimated."""
        return self.dataset

    def adapt(self, prior: Prior) -> Prior:
        """The prior as this mode applies it. One that does not suit the mode is refused here."""
        if not prior.tiled:
            raise BigsarError(f"this solver is for spotlight phase history, not for {self.name}; use admm")
        return prior

    @property
    def refines(self) -> bool:
        """Whether a prior's `refinement` fills this source's gaps better than the prior itself does."""
        return False

    def refinement(self, settings: SolverSettings) -> Prior | None:
        return settings.refinement if self.refines else None

    def estimates(self, graph: Graph, tiling: Tiling) -> dict[str, "Estimate"]:
        """Add tasks for what must be measured once for the whole scene, before any tile is imaged.

        Each is named as in `ESTIMATES`. It becomes that field of the imager, and a variable of the result.
        """
        return {}

    def probes(self, tiling: Tiling) -> list[Tile]:
        """Tiles that stand for the scene in the search for λ.

        λ must not depend on the user's tiles, so a mode that follows those cuts its probes separately.
        """
        return evenly_chosen(list(tiling.tiles.values()), _MOST_PROBES)

    def clutter_probes(self, tiling: Tiling) -> list[Tile]:
        """The tiles on which `Imager.clutter` samples the background."""
        return self.probes(tiling)

    def trials(self, graph: Graph, tiling: Tiling, imager: object) -> tuple[object, list[Tile]]:
        """A task argument that gives a `TrialMaker`, and the tiles to offer it for cross-validation.

        `imager` is the task argument that gives the imager with its estimates.
        """
        return imager, self.probes(tiling)

    def check_probes(self, thorough: bool) -> list[Probe]:
        """The windows of `echoes` that are checked against their description: in full, or before imaging."""
        return []

    def describe(self, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
        """What `info` says of this kind of source, as JSON values."""
        return {}

    def with_channels(self, channels: int, unevenness: float) -> xr.Dataset:
        """The echoes, resampled into several receive channels."""
        raise BigsarError(f"channels are made from stripmap echoes, not from {self.name}; leave it out")

    def for_coding(self) -> xr.Dataset:
        """The checked source, without any coordinates that decoding can rebuild from the attributes."""
        return self.echoes()

    def typical_image(self, graph: Graph) -> TaskRef | None:
        """Add a task that images a part of the scene, from which `encode` judges how sparse all of it is.

        None leaves each packet to be judged by itself.
        """
        return None

    def excerpt(self) -> xr.Dataset:
        """A part from the middle of the scene that is small enough to be coded many times over."""
        return self.echoes()[[self.variable]]


class Estimate(NamedTuple):
    """A task whose result is a float64 array of this shape. Its label is the estimate's name."""

    task: TaskRef
    shape: tuple[int, ...] = ()


def describe_plans(plan: Callable[[SolverSettings | None], dict[str, Any]]) -> dict[str, Any]:
    """What `info` says of how each verb would tile a scene by default, or why it would refuse to."""
    facts = {}
    for verb, settings in {"focus": None, "reconstruct": SolverSettings.defaults()}.items():
        try:
            facts[verb] = plan(settings)
        except BigsarError as error:
            facts[verb] = {"refused": str(error)}
    return facts


def middle_of(dataset: xr.Dataset, shape: Shape) -> xr.Dataset:
    """Crop the lines and pixels to at most this shape."""
    starts = (max(dataset.sizes[dim] - n, 0) // 2 for dim, n in zip(DIMS, shape, strict=True))
    return dataset.isel({dim: slice(at, at + n) for dim, at, n in zip(DIMS, starts, shape, strict=True)})
