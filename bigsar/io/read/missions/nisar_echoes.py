"""The samples of a NISAR L0B product: codes into a table of values, with gaps where the radar was sending."""

import math
from typing import Any

import numpy as np

from bigsar.arrays import MISSING, Box, Complex, Real, overlap
from bigsar.io.read.hdf5 import Hdf5Array, opened
from bigsar.io.read.missions.pulses import PulseLines
from bigsar.io.reader import Reader
from bigsar.kernels.jit import kernel
from bigsar.storage.location import Location

_BLOCK = (256, 4096)


class EchoReader(Reader):
    """Reads one receiver's echoes. Samples outside a pulse's valid spans are missing."""

    path: Location

    def __init__(
        self, path: Location, samples: Any, lines: PulseLines, factors: Complex, spans: np.ndarray
    ) -> None:
        """`factors` multiply each pulse, and `spans` are (sub-swath, pulse, start and stop)."""
        self.path, self.shape, self._array = path, (lines.count, samples.shape[1]), Hdf5Array(path, samples)
        self._numbers, self._rows = lines.pulses["number"].astype(np.int32), lines.records.astype(np.int32)
        self._factors, self._spans = factors, spans.astype(np.int32)
        self._values = None
        if "BFPQLUT" in samples.parent and samples.dtype.names and samples.dtype[0].kind == "u":
            self._values = samples.parent["BFPQLUT"][: 2**16].astype(np.float32)
            fill = np.asarray(samples.attrs.get("_FillValue", np.nan))
            if fill.dtype.kind in "iu":
                self._values[np.arange(self._values.size) == fill.flat[0]] = np.nan
        # A read is of whole stored chunks, so that none is decompressed twice.
        height, width = self._array.chunks
        width *= max(_BLOCK[1] // width, 1)
        self._block = height * max(math.prod(_BLOCK) // (height * width), 1), width
        self.buffers = 16 * math.prod(self._block)

    def read_into(self, box: Box, out: np.ndarray) -> None:
        first, stop = np.searchsorted(self._numbers, [box.lines.start, box.lines.stop])
        absent = np.ones(len(out), bool)
        absent[self._numbers[first:stop] - box.lines.start] = False
        out[absent] = MISSING
        if first == stop:
            return
        rows = self._rows[first:stop]
        with opened(self.path) as file:
            stored = file[self._array.name]
            for _, block in Box(range(rows[0], rows[-1] + 1), box.pixels).cells(self._block):
                start, end = first + np.searchsorted(rows, [block.lines.start, block.lines.stop])
                if start < end:
                    part = Box(box.lines, overlap(block.pixels, box.pixels))
                    self._read_block(stored, slice(start, end), part, out[part.within(box.origin)])

    def _read_block(self, stored: Any, pulses: slice, box: Box, out: np.ndarray) -> None:
        rows = self._rows[pulses]
        real, imag = self._array.parts(stored[rows[0] : rows[-1] + 1, box.within()[1]])
        places = rows - rows[0], self._numbers[pulses] - box.lines.start
        spans = (self._spans[:, pulses] - box.pixels.start).clip(0, box.shape[1])
        if self._values is None:
            real, imag = real.astype(np.float32), imag.astype(np.float32)
        else:
            real, imag = (part.astype(np.uint16, copy=False) for part in (real, imag))
        _decode(real, imag, self._values, *places, self._factors[pulses], spans, out)


@kernel
def _decode(
    real: np.ndarray,
    imag: np.ndarray,
    values: Real | None,
    rows: np.ndarray,
    lines: np.ndarray,
    factors: Complex,
    spans: np.ndarray,
    out: Complex,
) -> None:
    """Fill out[lines[k]] from row rows[k] of the parts, which are codes for `values` if there are any."""
    for k in range(rows.size):
        line, first, second, factor = out[lines[k]], real[rows[k]], imag[rows[k]], factors[k]
        line[:] = MISSING
        for span in spans[:, k]:
            for j in range(np.uintp(span[0]), np.uintp(span[1])):
                if values is None:
                    i, q = first[j], second[j]
                else:
                    i, q = values[min(first[j], values.size - 1)], values[min(second[j], values.size - 1)]
                line[j] = complex(i * factor.real - q * factor.imag, i * factor.imag + q * factor.real)
