"""Focusing spotlight phase history, a sub-scene to a task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bigsar.arrays import Box, Complex, Real, Shape, grid, lattice, pieces
from bigsar.bands import Window
from bigsar.io import schema
from bigsar.io.chunks import checksum
from bigsar.io.readers import all_missing
from bigsar.jobs.recipe import with_recipe
from bigsar.operators.polar import Polar
from bigsar.processing.modes import refuse_for_spotlight
from bigsar.spotlight import Aperture, Grid
from bigsar.tiling.graph import Graph, Samples
from bigsar.tiling.planner import checked_tile

_TILE = (2048, 2048)
_STRIP = 256


@dataclass(frozen=True)
class Spotlight:
    aperture: Aperture
    grid: Grid
    window: Window

    @classmethod
    def of(
        cls, raw: xr.Dataset, window: str | None, spacing: object, extent: object, **stripmap: object
    ) -> Self:
        refuse_for_spotlight(**stripmap)
        aperture = schema.aperture_of(raw)
        return cls(aperture, aperture.grid(spacing, extent), Window.parse(window))

    def matched_filter(self, strips: Iterator[Complex], box: Box) -> Complex:
        """`strips` are consecutive pulses, and are changed."""
        directions = self.aperture.directions
        down, across = (
            self.window(_centred(v)).astype(np.float32)
            for v in (np.unwrap(np.angle(directions)), self.aperture.frequency)
        )
        down *= np.float32(self.aperture.gain(self.grid.spacing))

        def weighted() -> Iterator[Complex]:
            start = 0
            for strip in strips:
                strip *= down[start : (start := start + len(strip)), None]
                if self.window.name != "none":
                    strip *= across
                yield strip

        return Polar(self.aperture, self.grid.spacing, box, keep=False).adjoint(weighted())

    def dataset(
        self, raw: xr.Dataset, variables: dict[str, xr.Variable], settings: dict[str, Any], **unrecorded: str
    ) -> xr.Dataset:
        places = np.array(self.grid.box.lines) * self.grid.spacing
        attrs = {
            "window": str(self.window),
            "spacing": self.grid.spacing,
            "extent": self.grid.size * self.grid.spacing,
        }
        dataset = xr.Dataset(
            variables,
            {name: schema.variable(name, (name,), places) for name in schema.GROUND_DIMS},
            raw.attrs | attrs | settings | schema.stamp(),
        )
        dataset.encoding = {key: value for key, value in raw.encoding.items() if key == "source"}
        geometry = checksum(
            np.concatenate([self.aperture.antenna.ravel(), self.aperture.reference, self.aperture.frequency])
        )
        return with_recipe(
            dataset, list(variables), (raw, "echo"), None, geometry=geometry.hex(), **unrecorded
        )


def _centred(values: Real) -> Real:
    return 2 * (values - values.min()) / np.ptp(values) - 1


def focus_spotlight(raw: xr.Dataset, scene: Spotlight, tile: Sequence[int] | None) -> xr.Dataset:
    shape: Shape = checked_tile(_TILE if tile is None else tile)
    graph, boxes = Graph(), grid(scene.grid.box, shape)
    echoes = graph.windows(raw["echo"].data)(lattice(raw["echo"].shape))
    for index, box in boxes.items():
        graph.add("image", index, _focus_tile, echoes, scene, box)
    image = schema.variable("image", schema.GROUND_DIMS, graph.blocks("image", boxes, np.complex64))
    return scene.dataset(raw, {"image": image}, {"tile": list(boxes[0, 0].shape)})


def _focus_tile(echoes: Samples, scene: Spotlight, box: Box) -> Complex:
    """Every sub-scene needs all pulses, but holds only what is left of them once thinned."""

    def strips() -> Iterator[Complex]:
        total = 0
        for lines in pieces(echoes.box.lines, _STRIP):
            part = replace(echoes, box=Box(lines, echoes.box.pixels))
            strip, measured = part.load(part.box.shape, 0)
            total += measured
            yield strip
        if not total:
            raise all_missing()

    return scene.matched_filter(strips(), box)
