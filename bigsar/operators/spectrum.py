"""The operator of a coded image: its tile's spectrum."""

from dataclasses import dataclass

from bigsar.arrays import Complex, Real
from bigsar.kernels.fft import fft_in_place
from bigsar.operators.operator import InPlaceOperator


@dataclass(frozen=True)
class SpectrumOperator(InPlaceOperator):
    """The unitary 2-D FFT of a tile, weighted by the envelope of its spectrum."""

    envelope: Real  # at most 1

    def forward(self, data: Complex) -> None:
        for axis in (0, 1):
            fft_in_place(data, axis)
        data *= self.envelope

    def adjoint(self, data: Complex) -> None:
        data *= self.envelope
        for axis in (0, 1):
            fft_in_place(data, axis, inverse=True)
