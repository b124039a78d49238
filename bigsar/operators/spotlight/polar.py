"""The spotlight echo model on the polar grid, for any flight path.

Across a small scene, wavefront curvature only displaces each target: its ranges are those of plane waves to
some other point. A scene too large for that is split in four, each part with its own centre, again and again.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from bigsar.arrays import Box, Complex, Real, Shape, grid
from bigsar.geometry.spotlight import Aperture
from bigsar.kernels.gridding import PlaneWaves, grid_shape, spectrum_box
from bigsar.operators.operator import Operator
from bigsar.operators.spotlight.recentring import Recentring, extra_ranges

# The most phase, in radians, that curvature may leave at a part's corner and the aperture's end.
_TOLERANCE = 0.025
_LARGEST_GRID = 9_000_000
_NODES = chebyshev.chebpts2(7)
_PULSES_FITTED = 64
_POWER_STEPS = 8


class PolarModel:
    """history = Σ image[i, j] · exp(−j·k·(|antenna − (j, i, 0)·spacing| − reference)), over `box`."""

    def __init__(self, aperture: Aperture, spacing: float, box: Box, keep: bool = True) -> None:
        """Unless `keep`, each part is set up when it is used, and then freed."""
        self._part = _Part(aperture, np.zeros(2), spacing, box, keep)

    def forward(self, image: Complex) -> Complex:
        return self._part.forward(image)

    def adjoint(self, strips: Iterable[Complex]) -> Complex:
        """`strips` are the history's consecutive pulses."""
        image = np.empty(self._part.box.shape, np.complex64)
        self._part.adjoint(strips, image)
        return image


class SpotlightOperator(Operator):
    """The polar model as a solver's G, scaled so that it about preserves energy."""

    def __init__(self, aperture: Aperture, spacing: float, box: Box) -> None:
        self._polar, self._gain = PolarModel(aperture, spacing, box), np.float32(aperture.gain(spacing))
        self._image_shape, self._echo_shape = box.shape, aperture.shape

    @cached_property
    def bound(self) -> float:
        """‖G‖ is near 1, but more where samples crowd or the grid is coarse. Power iteration finds it."""
        turns = np.random.PCG64(0).random_raw(self._image_shape)
        image = np.exp(2j * np.pi * turns / 2**64).astype(np.complex64)
        for _ in range(_POWER_STEPS):
            image = self._gain**2 * self._polar.adjoint([self._polar.forward(image / np.linalg.norm(image))])
        return 1.1 * float(np.linalg.norm(image))

    def image_shape(self, echo_shape: tuple[int, ...]) -> Shape:
        return self._image_shape

    def echo_buffer(self, image: Complex) -> Complex:
        return np.zeros(self._echo_shape, np.complex64)

    def simulate(self, image: Complex) -> Complex:
        history = self._polar.forward(image)
        history *= self._gain
        return history

    def focus(self, echoes: Complex, image: Complex) -> None:
        echoes *= self._gain
        image[...] = self._polar.adjoint([echoes])


class _Part:
    """A rectangle of the scene: either small enough for plane waves, or made of four smaller ones."""

    def __init__(self, whole: Aperture, origin: Real, spacing: float, box: Box, keep: bool) -> None:
        self.box, self._spacing, self._keep = box, spacing, keep
        ends = spacing * np.array([[span[0], span[-1]] for span in (box.pixels, box.lines)])
        self._centre, halves = ends.mean(axis=1), np.ptp(ends, axis=1) / 2
        self._recentring = Recentring(whole, self._centre - origin, halves)
        self._waves = _plane_waves(self._recentring.part, halves, box)
        self._kept = list(self._quarters()) if keep and not self._waves else None

    def _quarters(self) -> Iterator["_Part"]:
        for box in grid(self.box, tuple(math.ceil(length / 2) for length in self.box.shape)).values():
            yield _Part(self._recentring.part, self._centre, self._spacing, box, self._keep)

    def forward(self, image: Complex) -> Complex:
        if self._waves:
            return self._recentring.forward(self._waves.forward(image))
        history = np.zeros(self._recentring.part.shape, np.complex64)
        for part in self._kept or self._quarters():
            if (values := image[part.box.within(self.box.origin)]).any():
                history += part.forward(values)
        return self._recentring.forward(history)

    def adjoint(self, strips: Iterable[Complex], image: Complex) -> None:
        history = self._recentring.adjoint(strips)
        if self._waves:
            image[...] = self._waves.adjoint(history)
            return
        for part in self._kept or self._quarters():
            part.adjoint([history], image[part.box.within(self.box.origin)])


def _plane_waves(aperture: Aperture, halves: Real, box: Box) -> PlaneWaves | None:
    """Model a part of the scene by plane waves. None if it is too large for them."""
    # Its spectrum fills the smallest rectangle with one axis along the mean line of sight.
    turned = aperture.directions * np.exp(-1j * np.angle(aperture.directions.sum()))
    directions = np.stack([turned.imag, turned.real])
    some = np.linspace(0, turned.size - 1, min(turned.size, _PULSES_FITTED)).astype(int)
    nodes = np.stack(np.meshgrid(_NODES, _NODES), axis=-1).reshape(-1, 2) * halves
    nearer = -extra_ranges(aperture.antenna[some], nodes)
    places = np.linalg.lstsq(directions[:, some].T, nearer)[0]
    error = np.abs(directions[:, some].T @ places - nearer).max() * aperture.wavenumbers.max()
    cells = math.prod(
        grid_shape(np.abs(places).max(axis=1), spectrum_box(directions, aperture.wavenumbers)[1])
    )
    if box.size > 1 and (error > _TOLERANCE or cells > _LARGEST_GRID):
        return None
    down, across = (_from_nodes(length) for length in box.shape)
    return PlaneWaves(down @ places.reshape(2, _NODES.size, -1) @ across.T, directions, aperture.wavenumbers)


@lru_cache(maxsize=8)
def _from_nodes(length: int) -> Real:
    """The matrix that interpolates values at the nodes to this many even places."""
    wanted, known = (chebyshev.chebvander(at, _NODES.size - 1) for at in (np.linspace(-1, 1, length), _NODES))
    return wanted @ np.linalg.inv(known)
