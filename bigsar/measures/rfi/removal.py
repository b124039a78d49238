"""Taking steady and pulsed interference out of a few hundred pulses together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from bigsar.arrays import MISSING, Complex, Real
from bigsar.measures.rfi import flags, spectrogram
from bigsar.measures.rfi.own_echoes import Chirp
from bigsar.measures.rfi.pulsed import Pulses, find_pulses
from bigsar.measures.rfi.steady import find_steady

SHORTEST = 128
"""Lines of fewer samples are left as they are."""
# Of the fit of steady interference to lines with gaps.
_STEPS, _ROUGH_STEPS = 8, 3


class Removal(NamedTuple):
    """What `remove_interference` did."""

    flags: np.ndarray  # for each sample
    measured: int = 0  # the samples that there were
    taken: float = 0.0  # how many samples' worth of the echoes went with the interference
    before: float = 0.0  # the energy that there was
    after: float = 0.0


def remove_interference(samples: Complex, chirp: Chirp) -> Removal:
    """Clean (line, pixel) samples in place. Those that are missing stay so, and blanked ones become so."""
    record, finite = np.zeros(samples.shape, np.uint8), np.isfinite(samples)
    rows, columns = np.flatnonzero((finite & (samples != 0)).any(axis=1)), np.flatnonzero(finite.any(axis=0))
    if not rows.size or columns[-1] + 1 - columns[0] < SHORTEST:
        return Removal(record)
    place = rows, slice(columns[0], columns[-1] + 1)
    measured, lines = finite[place], samples[place]
    lines[~measured] = 0
    scale = float(np.abs(lines.view(np.float32)).max())  # Fourth powers must stay within float32.
    lines.view(np.float32)[...] *= np.float32(1 / scale)
    before = _energies(lines).sum(dtype=np.float64) * scale**2

    basis, on = find_steady(lines, measured, chirp)
    cleaned = lines.copy() if on.any() else lines
    if on.any():
        cleaned[on] = _without(basis, lines[on], measured[on], None)
    pulses = find_pulses(cleaned, measured, chirp)
    if (both := on[pulses.lines]).any():  # Strong pulses have misled the fit, which has spread them.
        hit = pulses.lines[both]
        kept = measured[hit] & ~pulses.samples[both]
        cleaned[hit] = _without(basis, lines[hit], kept, pulses.cells[both], True) * measured[hit]
        pulses = find_pulses(cleaned, measured, chirp)
    count, changed = int(measured.sum()), on.copy()
    changed[pulses.lines] = True
    if not changed.any():
        return Removal(record, count, 0.0, before, before)
    measured[pulses.lines] &= ~pulses.samples
    for chosen, rows_of_basis in ((on[pulses.lines], basis), (~on[pulses.lines], basis[:0])):
        if (hit := pulses.lines[chosen]).size:
            cleaned[hit] = _without(rows_of_basis, lines[hit], measured[hit], pulses.cells[chosen])

    samples[rows[changed], place[1]] = np.where(
        measured[changed], cleaned[changed] * np.float32(scale), MISSING
    )
    record[place] = _flags(basis, on, pulses, lines.shape)
    taken = len(basis) * on.sum() + pulses.samples.sum() + pulses.cells.sum() / 2
    return Removal(record, count, float(taken), before, _energies(cleaned).sum(dtype=np.float64) * scale**2)


def _energies(lines: Complex) -> Real:
    return np.vecdot(lines, lines).real


def _without(
    basis: Complex, lines: Complex, kept: np.ndarray, cells: np.ndarray | None, only_steady: bool = False
) -> Complex:
    """Lines less their steady part, as fitted to the `kept` samples outside any `cells`.

    Unless it is to be `only_steady`, what lies in the cells goes too, and samples that are not kept are zero.
    """

    def trusted(values: Complex) -> Complex:
        values = values if whole else values * kept
        if cells is not None and cells.any():
            values = values - spectrogram.part_in(cells, values)
        return values if whole else values * kept

    whole = kept.all()
    if len(basis):
        fit = trusted(lines) @ (adjoint := basis.conj().T)
        if cells is not None or not whole:
            fit = _solved(
                lambda rows: trusted(rows @ basis) @ adjoint, fit, _ROUGH_STEPS if only_steady else _STEPS
            )
        lines = (lines - fit @ basis).astype(np.complex64, copy=False)
    return lines if only_steady else trusted(lines)


def _solved(apply: Callable[[Complex], Complex], right: Complex, steps: int) -> Complex:
    """Conjugate gradients, for each row by itself.

    Directions that a gap hides are not reached in so few steps, and are left at zero.
    """
    solution, residual, direction = np.zeros_like(right), right.copy(), right.copy()
    size = _energies(residual)
    for _ in range(min(steps, right.shape[1])):
        image = apply(direction)
        curvature = np.maximum(np.vecdot(direction, image).real, 1e-4 * _energies(direction) + 1e-30)
        solution += (size / curvature)[:, None] * direction
        residual -= (size / curvature)[:, None] * image
        size, earlier = _energies(residual), size
        direction *= (size / (earlier + 1e-30))[:, None]
        direction += residual
    return solution


def _flags(basis: Complex, on: np.ndarray, pulses: Pulses, shape: tuple[int, ...]) -> np.ndarray:
    """A bin counts as taken out if most of it is."""
    record = np.zeros(shape, np.uint8)
    record[on] = (np.square(np.abs(scipy.fft.fft(basis, norm="ortho"))).sum(axis=0) > 0.5) * flags.BIN
    if pulses.lines.size:
        record[pulses.lines] |= flags.of_cells(pulses.cells, shape[1]) | pulses.samples * np.uint8(
            flags.BLANKED
        )
    record[:, 0] |= flags.FIRST
    record[:, -1] |= flags.LAST
    return record
