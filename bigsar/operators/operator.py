"""What a solver needs of an echo model G."""

from abc import ABC, abstractmethod

import numpy as np

from bigsar.arrays import Complex, Shape, float_view
from bigsar.kernels.residual import subtract_from_measured


class Operator(ABC):
    """A linear map G from a complex64 image x to its echoes, with the exact adjoint."""

    bands = 1
    """How many Doppler bands x holds, one below the other: the image's own, and then its ambiguities'."""

    @property
    def bound(self) -> float:
        """An upper bound on ‖G‖², which sets the solver's step."""
        return 1.0

    @abstractmethod
    def image_shape(self, echo_shape: tuple[int, ...]) -> Shape:
        """The shape of x, for echoes of this shape."""

    @abstractmethod
    def echo_buffer(self, image: Complex) -> Complex:
        """An array for the echoes of `image`, which may be a view of it. It is zero if `image` is."""

    @abstractmethod
    def simulate(self, image: Complex) -> Complex:
        """Return Gx. The result may be a view of `image`, which is used up."""

    @abstractmethod
    def focus(self, echoes: Complex, image: Complex) -> None:
        """Write Gᴴy to `image`. `echoes` came from `simulate` or `echo_buffer` of it, and are used up."""

    def descend(self, measured: Complex, image: Complex, is_zero: bool) -> None:
        """Replace x by GᴴM(y − Gx) over the bound. `measured` is y, with NaN wherever M is zero."""
        residual = self.echo_buffer(image) if is_zero else self.simulate(image)
        subtract_from_measured(float_view(measured), float_view(residual), np.float32(1 / self.bound))
        self.focus(residual, image)


class InPlaceOperator(Operator):
    """An operator made of FFTs, whose echoes take the place of the image's first band in one array."""

    @abstractmethod
    def forward(self, data: Complex) -> None:
        """Replace an image by its echoes."""

    @abstractmethod
    def adjoint(self, data: Complex) -> None:
        """Replace echoes by their matched-filter image."""

    def image_shape(self, echo_shape: tuple[int, ...]) -> Shape:
        return self.bands * echo_shape[0], echo_shape[1]

    def echo_buffer(self, image: Complex) -> Complex:
        return image[: len(image) // self.bands]

    def simulate(self, image: Complex) -> Complex:
        self.forward(image)
        return self.echo_buffer(image)

    def focus(self, echoes: Complex, image: Complex) -> None:
        self.adjoint(image)
