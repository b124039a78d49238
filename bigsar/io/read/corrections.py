"""What a user may ask to have taken out of echoes as they are read: I/Q bias, and interference."""

import dask.array as da
import numpy as np
import scipy.fft
import xarray as xr

from bigsar.arrays import MISSING, Complex, evenly_chosen, split_range
from bigsar.measures import interference

_STRIP, _MOST_STRIPS = 128, 16


def without_bias(raw: xr.Dataset) -> xr.Dataset:
    """Subtract each channel's I/Q bias. It is measured now, on strips spread over the scene."""
    echo = raw["echo"].data
    strips = [
        echo[..., s.start : s.stop, :]
        for s in evenly_chosen(split_range(range(echo.shape[-2]), _STRIP), _MOST_STRIPS)
    ]
    samples = da.concatenate(strips, axis=-2)
    measured = da.isfinite(samples)
    total = da.where(measured, samples, 0).sum(axis=(-2, -1), dtype=np.complex128)
    bias = np.asarray((total / da.maximum(measured.sum(axis=(-2, -1)), 1)).compute(), np.complex64)
    raw["echo"].data = echo - bias[..., None, None]
    return raw.assign_attrs(bias_removed=np.stack([bias.real, bias.imag], axis=-1).tolist())


def without_interference(raw: xr.Dataset) -> xr.Dataset:
    """Notch narrow-band RFI out of the echoes, lazily."""
    echo = raw["echo"].data
    whole_lines = echo.rechunk((*echo.shape[:-2], 16 * interference.PULSES, -1))
    raw["echo"].data = whole_lines.map_blocks(_notched, meta=np.empty((0,) * echo.ndim, np.complex64))
    return raw.assign_attrs(interference_removed=True)


def _notched(block: Complex) -> Complex:
    missing = ~np.isfinite(block)
    spectra = scipy.fft.fft(np.where(missing, 0, block), overwrite_x=True)
    for channel in spectra.reshape(-1, *spectra.shape[-2:]):
        interference.suppress(channel)
    return np.where(missing, MISSING, scipy.fft.ifft(spectra, overwrite_x=True))
