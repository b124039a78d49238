"""The record of what was taken out of each pulse: a byte for each sample. docs/stores.md has the format."""

import numpy as np
import scipy.fft

from bigsar.arrays import Complex
from bigsar.measures.rfi import spectrogram

SEGMENT, LONGEST_SEGMENT = 2048, 3072
"""A line is cut into equal segments of about so many samples, each of which is cleaned by itself."""
FIRST, LAST, BLANKED, BIN = 1, 2, 4, 8
"""A segment's first and last sample; a sample that is now missing; the bin of the segment's FFT."""
CELLS = np.array([16, 32, 64], np.uint8)
"""Sample j of a segment has cells 3j to 3j + 2 of its spectrogram, counted frame by frame."""
FILTERED = BIN | int(CELLS.sum())
"""The flags of what is absent from samples that are still there."""


def of_cells(cells: np.ndarray, pixels: int) -> np.ndarray:
    """The flags for a mask of (line, frame, bin)."""
    flat = cells.reshape(len(cells), -1)
    return (
        np.pad(flat, ((0, 0), (0, CELLS.size * pixels - flat.shape[1]))).reshape(len(cells), pixels, -1)
        @ CELLS
    )


def segments(flags: np.ndarray) -> list[tuple[np.ndarray, range]]:
    """The lines and pixels of each whole segment that has been filtered, among some flags."""
    found: dict[range, list[int]] = {}
    for line in np.flatnonzero((flags & FILTERED).any(axis=1)).tolist():
        starts, ends = (np.flatnonzero(flags[line] & flag).tolist() for flag in (FIRST, LAST))
        ends = [end for end in ends if starts and end > starts[0]]
        for start, end in zip(starts, ends, strict=False):
            found.setdefault(range(start, end + 1), []).append(line)
    return [(np.array(lines), pixels) for pixels, lines in found.items()]


def taken_from(lines: Complex, flags: np.ndarray) -> Complex:
    """The part of other lines of one segment that lies where these flags say interference was."""
    pixels, taken = lines.shape[1], np.zeros_like(lines)
    if (hit := np.flatnonzero((flags & int(CELLS.sum())).any(axis=1))).size:
        cells = (flags[hit, :, None] & CELLS > 0).reshape(hit.size, -1)
        mask = cells[:, : spectrogram.frame_count(pixels) * spectrogram.BINS].reshape(
            hit.size, -1, spectrogram.BINS
        )
        taken[hit] = spectrogram.part_in(mask, lines[hit])
    if (bins := flags & BIN > 0).any():
        taken += scipy.fft.ifft(scipy.fft.fft(lines - taken) * bins)
    return taken
