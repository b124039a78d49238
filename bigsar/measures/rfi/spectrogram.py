"""A short-time Fourier transform along each pulse, whose inverse is its adjoint."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bigsar.arrays import Complex
from bigsar.kernels.fft import fft_in_place

BINS = 64
HOP = BINS // 2
# The Vorbis window: its squares add up to one at this overlap, and its far sidelobes are low.
_WINDOW = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS) ** 2).astype(np.float32)
_WINDOW_TWICE = _WINDOW.repeat(2)  # for I and Q


def frame_count(pixels: int) -> int:
    return -(-pixels // HOP) + 1


def frames_of(lines: np.ndarray) -> np.ndarray:
    """View (line, pixel) as overlapping (line, frame, sample). Frame m is centred on pixel m·HOP."""
    pixels = lines.shape[1]
    padded = np.pad(lines, ((0, 0), (HOP, frame_count(pixels) * HOP - pixels)))
    return sliding_window_view(padded, BINS, axis=1)[:, ::HOP]


def measured_share(measured: np.ndarray) -> np.ndarray:
    """For each line and frame of a mask, the share of the window's energy that falls on measured samples."""
    return frames_of(measured.astype(np.float32)) @ _WINDOW**2 / np.float32(HOP)


def analyse(lines: Complex) -> Complex:
    """The cells (line, frame, bin). They hold the same energy as the lines."""
    cells = (frames_of(lines).view(np.float32) * _WINDOW_TWICE).view(np.complex64)
    fft_in_place(cells.reshape(-1, BINS), 1)
    return cells


def synthesise(cells: Complex, pixels: int) -> Complex:
    """The lines of some cells, which are used up."""
    fft_in_place(cells.reshape(-1, BINS), 1, inverse=True)
    cells.view(np.float32)[...] *= _WINDOW_TWICE
    return (cells[:, :-1, HOP:] + cells[:, 1:, :HOP]).reshape(len(cells), -1)[:, :pixels]


def part_in(mask: np.ndarray, lines: Complex) -> Complex:
    """What lines hold in a mask of their cells."""
    cells, kept = analyse(lines), np.flatnonzero(mask)
    part = np.zeros_like(cells)
    part.ravel()[kept] = cells.ravel()[kept]
    return synthesise(part, lines.shape[1])
