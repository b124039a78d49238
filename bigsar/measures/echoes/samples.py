"""What the values of the samples show of how they were digitised and saved."""

from typing import NamedTuple, Self

import numpy as np

from bigsar.arrays import Complex, Real

_MOST_LINES = 32
# A run of at most this many lines of zeros, between others, is no stretch of an empty scene.
_SHORT_RUN = 8


class Digitising(NamedTuple):
    """Statistics of the measured samples."""

    mean: complex
    bias: float  # the share of the power that the mean holds
    saturation: float  # the share of the I and Q values that are at their line's limits
    lopsided: float  # |mean of x²| over the mean of |x|²: 0 for complex echoes, and 1 for real ones
    wrapped: bool  # whether small values lie at both ends of the range, as under the wrong signedness
    scrambled: bool  # whether they look as under the wrong byte order

    @classmethod
    def of(cls, samples: Complex, held: np.ndarray) -> Self | None:
        """Measure some of the lines `held`, which have neither only missing samples nor only zeros."""
        rows = np.flatnonzero(held)
        lines = samples[rows[:: -(-rows.size // _MOST_LINES)]] if rows.size else samples[:0]
        measured = np.isfinite(lines)
        if np.count_nonzero(measured) < 1000:
            return None
        with np.errstate(invalid="ignore"):  # Some scrambled bytes are signalling NaNs.
            wide = np.where(measured, lines, np.nan).astype(np.complex128)
        values = wide[measured]
        mean, power = values.mean(), np.mean(np.abs(values) ** 2)
        if power - abs(mean) ** 2 <= 1e-9 * power:
            return None
        parts = np.where(measured.repeat(2, axis=1), wide.view(float), np.nan)
        low, high = np.nanmin(parts, axis=1, keepdims=True), np.nanmax(parts, axis=1, keepdims=True)
        places = ((parts - low) / np.where(high > low, high - low, np.nan))[measured.repeat(2, axis=1)]
        counts = np.bincount((places[~np.isnan(places)] * 15.999).astype(int), minlength=16) / places.size
        # Each line has one value at each limit by definition, and an empty scene's zeros may be a limit.
        extreme = (np.abs(places - 0.5) > 0.5 - 1e-6).reshape(-1, 2) & (values != 0)[:, None]
        # Lines count by their power, since the weakest take only the few levels about zero.
        about = np.nan_to_num(wide - np.nanmean(wide, axis=1, keepdims=True))
        powers = np.vecdot(about, about).real + 1e-300
        weights = np.broadcast_to(powers[:, None], wide.shape)[measured]
        at_limits = max(np.average(extreme.mean(axis=1), weights=weights) - 4 * len(lines) / places.size, 0)
        # Clipping puts I and Q at their limits together. A lone target's constant amplitude never does.
        at_limits = min(at_limits, 1.5 * float(np.average(extreme.all(axis=1), weights=weights)) ** 0.5)
        if counts[7:9].sum() > 0.5:
            at_limits = 0.0
        lopsided = float(np.median(np.abs(np.sum(about**2, axis=1)) / powers))
        wrapped = counts[5:11].sum() < 0.03 and min(counts[0], counts[-1]) > 0.1 and at_limits < 0.9
        return cls(
            complex(mean),
            float(abs(mean) ** 2 / power),
            float(at_limits) * (lopsided < 0.5),
            lopsided,
            bool(wrapped),
            _is_scrambled(values.view(float), counts),
        )


def _is_scrambled(parts: Real, counts: Real) -> bool:
    """Swapped bytes spread floats over dozens of decades, or make them all tiny; and integers evenly."""
    sizes = np.log10(np.abs(parts[parts != 0]))
    if np.median(sizes) < -37.9 or np.median(np.abs(np.diff(sizes))) > 4:
        return True
    if np.abs(counts * counts.size - 1).max() < 0.25 and np.unique(parts[:4000]).size > 300:
        return True
    if np.abs(parts).max() > 2**15 or (parts != np.rint(parts)).any():
        return False
    return bool(4 * parts.astype(np.int16).byteswap().std() < parts.std())


class Lines(NamedTuple):
    """Masks of the lines of some samples."""

    lost: np.ndarray  # all missing
    zero: np.ndarray  # all zeros, as far as they are not missing
    missing: float  # the share of the other lines' samples that is missing

    @classmethod
    def of(cls, samples: Complex) -> Self:
        measured = np.isfinite(parts := samples.view(np.float32))
        counts = (
            np.count_nonzero(measured, axis=1) if not measured.all() else np.full(len(parts), parts.shape[1])
        )
        zero, lost = np.zeros(len(parts), bool), counts == 0
        # Most lines show at a few pixels that they are not all zeros.
        some = parts[:, :: max(parts.shape[1] // 16, 1)]
        rows = np.flatnonzero(~lost & ~((some != 0) & np.isfinite(some)).any(axis=1))
        zero[rows] = ~((parts[rows] != 0) & measured[rows]).any(axis=1)
        return cls(lost, zero, 1 - float(counts[~lost].mean()) / parts.shape[1] if not lost.all() else 0.0)

    @property
    def held(self) -> np.ndarray:
        return ~(self.lost | self.zero)

    def zeros_are_losses(self, samples: Complex) -> bool:
        """A simulation with no noise has zeros too, but only where no target is lit."""
        zero, rows = self.zero[~self.lost], np.flatnonzero(~self.lost)
        runs = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
        inner = runs[(runs[:, 0] > 0) & (runs[:, 1] < zero.size)]
        if np.count_nonzero(np.diff(inner) <= _SHORT_RUN) > 2:
            return True
        beside = [k for k in (runs + np.array([-1, 0])).ravel() if 0 <= k < zero.size]
        some = samples[self.held][:: max(len(samples) // 32, 1)] if beside else samples[:0]
        usual = float(np.median(np.abs(some[np.isfinite(some)]))) if some.size else 0.0
        for line in samples[rows[beside]]:
            if not np.nanmedian(np.abs(line)) > usual / 4:
                continue
            amplitudes = np.abs(line[np.isfinite(line)]).astype(float)
            above = np.flatnonzero(np.abs(line) > 0.1 * np.sqrt(np.mean(amplitudes**2)))
            is_full = (
                np.diff(
                    np.searchsorted(np.flatnonzero(np.isfinite(line)), above),
                    prepend=-1,
                    append=amplitudes.size,
                ).max()
                <= 1 + _SHORT_RUN * amplitudes.size / line.size
            )
            if is_full and amplitudes.std() > 0.2 * amplitudes.mean():
                return True
        return False
