"""How a spotlight scene is cut up. Focusing takes a sub-scene to a task.

Every sample holds the whole scene, so once some are missing no sub-scene can be solved without the others.
Reconstruction therefore has a single tile.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Complex, Real, grid, interleaved_box
from bigsar.dataset.spotlight import aperture_of, is_phase_history
from bigsar.dataset.variables import GROUND_DIMS, QUANTISATION, make_variable
from bigsar.errors import BigsarError
from bigsar.geometry.bands import SpectralWindow
from bigsar.geometry.spotlight import Aperture, GroundGrid
from bigsar.io.read.sources import open_image
from bigsar.io.store.chunks import checksum
from bigsar.modes.probing import Probe, spread_over
from bigsar.modes.protocol import Estimate, Mode, Tiling
from bigsar.modes.settings import SolverSettings
from bigsar.modes.spotlight.imager import SpotlightImager
from bigsar.priors.l1 import L1
from bigsar.priors.prior import Prior
from bigsar.solvers.autofocus import autofocus
from bigsar.tiling.graph import Graph, SampleWindow
from bigsar.tiling.plan import WORKER_BASELINE
from bigsar.tiling.planner import checked_tile
from bigsar.tiling.resources import USABLE_MEMORY_SHARE, Resources
from bigsar.tiling.tile import Tile

_TILE = (2048, 2048)
# Bytes that the echoes and the operator hold: for each sample, for each pixel, and as buffers.
_PER_SAMPLE, _PER_PIXEL, _BUFFERS = 100, 40, 150_000_000


class Spotlight(Mode):
    """The mode of phase history with the antenna's place at each pulse."""

    name = "spotlight phase history"
    is_spectrum = True
    takes = ("window", "spacing", "extent", "autofocus", "phase")
    others_apply_to = "stripmap, and this is spotlight phase history"

    @staticmethod
    def recognises(dataset: xr.Dataset) -> bool:
        return is_phase_history(dataset)

    @cached_property
    def _aperture(self) -> Aperture:
        return aperture_of(self.dataset)

    @cached_property
    def _ground(self) -> GroundGrid:
        return self._aperture.grid(self.options.spacing, self.options.extent)

    @cached_property
    def _known_phase(self) -> Complex:
        """The unit phasors of the image that the user gave as `phase`."""
        assert self.options.phase is not None
        image, shape = open_image(self.options.phase)["image"], self._ground.box.shape
        if image.shape != shape or image.dtype.kind != "c":
            raise BigsarError(f"phase must be a complex image of shape {shape}; check spacing and extent")
        return np.exp(1j * np.nan_to_num(np.angle(image.values))).astype(np.complex64)

    @property
    def refines(self) -> bool:
        return QUANTISATION not in self.dataset

    def adapt(self, prior: Prior) -> Prior:
        if not prior.tiled and QUANTISATION in self.dataset:
            raise BigsarError("this solver cannot estimate coded samples again; use admm")
        return prior if self.options.phase is None else prior.with_known_phase(lambda: self._known_phase)

    def tiling(self, tile: Sequence[int] | None, settings: SolverSettings | None) -> Tiling:
        aperture, ground, window = self._aperture, self._ground, SpectralWindow.parse(self.options.window)
        imager = SpotlightImager(aperture, ground.spacing, window, self._solved_pixels())
        attrs: dict[str, Any] = {
            "window": str(window),
            "spacing": ground.spacing,
            "extent": ground.size * ground.spacing,
        }
        if "scene_centre" in self.dataset.attrs:  # With these the image can be put on a map.
            attrs["aperture"] = aperture.outline().tolist()
            attrs["band"] = sorted(aperture.frequency[[0, -1]].tolist())
        track = np.concatenate([aperture.antenna.ravel(), aperture.reference, aperture.frequency])
        digests = {"geometry": checksum(track).hex()}
        if settings is None:
            boxes = grid(ground.box, checked_tile(_TILE if tile is None else tile))
        else:
            _check_memory(imager, settings)
            boxes, attrs["autofocus"] = {(0, 0): ground.box}, bool(self.options.autofocus)
            if self.options.autofocus and settings.prior.focusing:
                imager = replace(imager, focusing=(settings.prior, settings.search_solver))
        if self.options.phase is not None:
            attrs["known_phase"], digests["phase"] = True, checksum(self._known_phase).hex()

        places = np.array(ground.box.lines) * ground.spacing
        result = xr.Dataset(
            coords={name: make_variable(name, (name,), places) for name in GROUND_DIMS},
            attrs=self.dataset.attrs | attrs | {"tile": list(boxes[0, 0].shape)},
        )
        tiles = {index: Tile(box, interleaved_box(aperture.shape)) for index, box in boxes.items()}
        return Tiling(imager, tiles, self.dataset, "echo", result, GROUND_DIMS, digests=digests)

    def _solved_pixels(self) -> Box:
        """Targets outside the image would be taken for noise, so as many as is cheap are solved for too."""
        aperture, ground = self._aperture, self._ground
        if self.options.phase is not None:
            return ground.box
        cheap = min(round(aperture.alias_free / ground.spacing), math.isqrt(4 * math.prod(aperture.shape)))
        return GroundGrid(ground.spacing, max(ground.size, cheap)).box

    def estimates(self, graph: Graph, tiling: Tiling) -> dict[str, Estimate]:
        if not self.options.autofocus:
            return {}
        tile = tiling.tiles[0, 0]
        samples = graph.windows(tiling.samples)(tile.read)
        task = graph.add("phase_error", (0,), _phase_errors, tiling.imager, samples, tile)
        return {"phase_error": Estimate(task, tile.read.shape[:1])}

    def check_probes(self, thorough: bool) -> list[Probe]:
        spans = (spread_over(length, 2048, 1)[0] for length in self.dataset["echo"].shape)
        return [Probe(Box(*spans), None)] if thorough else []

    def describe(self, tile: Sequence[int] | None, resources: Resources) -> dict[str, Any]:
        aperture, ground = self._aperture, self._ground
        return {
            "spotlight": {
                "frequencies": aperture.frequency[[0, -1]].tolist(),
                "aperture_deg": float(np.ptp(np.unwrap(np.angle(aperture.directions, deg=True), period=360))),
                "alias_free_extent": aperture.alias_free,
                "default_spacing": ground.spacing,
                "default_extent": ground.size * ground.spacing,
            }
        }

    def for_coding(self) -> xr.Dataset:
        aperture_of(self.dataset)  # What could not be focused is not worth storing.
        return self.dataset


def _phase_errors(imager: SpotlightImager, samples: SampleWindow, tile: Tile) -> Real:
    return autofocus(imager.model(samples, tile, L1()).problem, imager.focusing)


def _check_memory(imager: SpotlightImager, settings: SolverSettings) -> None:
    per_pixel = _PER_PIXEL + 8 * (
        settings.solver.arrays + settings.prior.arrays + 4 + bool(settings.refinement)
    )
    peak = WORKER_BASELINE + _BUFFERS + settings.prior.buffers
    peak += _PER_SAMPLE * math.prod(imager.aperture.shape) + int(per_pixel * imager.solved.size)
    if not Resources.active().holds(peak):
        raise BigsarError(
            f"a spotlight scene is solved in one task, which needs {peak / USABLE_MEMORY_SHARE / 1e9:.1f}GB; "
            "give --workers 1 more memory, or take fewer --lines and a coarser --spacing"
        )
