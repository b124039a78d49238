"""The operator of a coded image: its tile's spectrum."""

from dataclasses import dataclass

from bigsar.arrays import Complex, Real
from bigsar.operators.fft import transform
from bigsar.operators.operator import InPlaceOperator


@dataclass(frozen=True)
class Spectrum(InPlaceOperator):
    envelope: Real  # at most 1

    def forward(self, data: Complex) -> None:
        for axis in (0, 1):
            transform(data, axis)
        data *= self.envelope

    def adjoint(self, data: Complex) -> None:
        data *= self.envelope
        for axis in (0, 1):
            transform(data, axis, inverse=True)
