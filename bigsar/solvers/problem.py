"""The problem that every solver sees: min ½‖M(y − Gx)‖² + λ·R(x)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bigsar.arrays import Complex, Real, Shape, by_look, float_view, new_frame
from bigsar.kernels.jit import summing_kernel
from bigsar.operators.operator import Operator
from bigsar.priors.prior import Prior


@dataclass(frozen=True)
class Problem:
    """The echoes y of one tile, their mask M, the operator G and the prior R.

    Solvers see the objective divided by the operator's bound, so that a step of 1 is always safe.
    """

    operator: Operator
    echo: Complex  # y, with NaN in both parts wherever M is zero
    prior: Prior
    extent: Shape  # the lines and pixels over which the echoes' energy spreads in the image
    density: float  # the share of the samples inside the data that were measured
    looks: Shape = (1, 1)

    def zeros(self) -> Complex:
        """A new x, all zero."""
        return new_frame(self.operator.image_shape(self.echo.shape), zeroed=True)

    @cached_property
    def level(self) -> float:
        """About the rms amplitude of the matched-filter image."""
        return math.sqrt(measured_energy(float_view(self.echo)) / math.prod(self.extent))

    def predict(self, image: Complex, work: Complex | None = None) -> Complex:
        """Return Gx and leave x as it is. `work`, an array like x, saves allocating one."""
        work = np.empty_like(image) if work is None else work
        work[...] = image
        return self.operator.simulate(work)

    def predict_held_out(
        self, image: Complex | None, held_out: np.ndarray, work: Complex | None = None
    ) -> Complex:
        """What a result would hold for a mask of unmeasured samples, given x, or None for x = 0."""
        if image is None:
            return np.zeros(np.count_nonzero(held_out), np.complex64)
        return self.predict(image, work)[held_out]

    def descend(self, image: Complex, is_zero: bool = False) -> None:
        """Replace x by GᴴM(y − Gx), the data term's negative gradient."""
        self.operator.descend(self.echo, image, is_zero)

    def matched_filter(self) -> Complex:
        """Return GᴴMy, without any ambiguities."""
        image = self.zeros()
        self.descend(image, is_zero=True)
        image *= np.float32(self.operator.bound)
        return image[: len(image) // self.operator.bands]

    def model_of_gaps(self, solution: Complex) -> Complex:
        """Echoes that hold what belongs in the gaps, which is Gx. `solution` is used up."""
        return self.operator.simulate(solution)

    def fill_gaps(self, solution: Complex) -> Complex:
        """Return y where it was measured, and Gx in its gaps. `solution` is used up."""
        echoes = self.model_of_gaps(solution) if self.density < 1 else self.operator.echo_buffer(solution)
        np.copyto(echoes, self.echo, where=~np.isnan(self.echo))
        return echoes

    def shrink(self, image: Complex, threshold: float, step: float = 1.0) -> None:
        """Apply the prior's prox in place."""
        if threshold > 0:
            self.prior.shrink(self.stack(image), threshold, step / self.operator.bound)

    def stack(self, image: Complex) -> Complex:
        """View x as priors take it: (band and azimuth look, line, range look, pixel)."""
        return by_look(image, (self.operator.bands * self.looks[0], self.looks[1]))


@summing_kernel
def measured_energy(echo: Real) -> float:
    """Sum the squares of a float view, passing over NaN."""
    energy = 0.0
    for k in range(echo.size):
        energy += 0.0 if np.isnan(echo[k]) else np.float64(echo[k]) ** 2
    return energy
