"""Map drift: looks of neighbouring bands show the scene in one place only if it was focused rightly.

Speckle is independent between bands, so on noise or even clutter the looks do not correlate at all. That is
what lets a measure say that it cannot tell.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import scipy.fft

from bigsar.arrays import Complex, Real
from bigsar.kernels.fft import fft_in_place

# A peak is followed from the first of these times that of chance, and counts from the second.
_WORTH_FOLLOWING, SURE = 4.3, 7.0
# Slower changes than one in this many samples are left out: they come from the beam and the data's edges.
_SLOWEST = 40
_MOST_ROUNDS = 6

Guess = TypeVar("Guess")


class Match(NamedTuple):
    """The peak of the correlation between each look and the next higher one."""

    lag: Real  # by which the higher look is later, in samples of the echoes along each axis
    cell: float  # the resolution of a look along the axis that was split, in those samples
    separation: float  # of the looks, in cycles a sample
    z: float  # the peak's height, over that of chance
    height: float  # as a correlation coefficient
    sharp: bool  # whether it falls to half within `fine` samples, along the last axis

    @property
    def error(self) -> float:
        """About the standard error of the lag, in resolution cells."""
        return 0.6 / max(self.z, 1)


class Looks(NamedTuple):
    """Amplitudes of several looks, from low to high, each sampled twice in a resolution cell."""

    amplitudes: Real  # (look, line, pixel)
    step: float  # how many samples of the echoes lie between two of theirs
    cell: float
    separation: float

    @classmethod
    def of(cls, spectra: Complex, axis: int, centre: float, band: float, count: int) -> "Looks":
        """Split the `band` about `centre`, in cycles a sample, of a matrix of spectra along `axis`."""
        length = spectra.shape[axis]
        width = max(int(band * length / count), 2)
        size = scipy.fft.next_fast_len(2 * width, real=True)
        bins = round(centre * length - count * width / 2) + np.arange(count * width).reshape(count, width)
        shape = (count, size, spectra.shape[1]) if axis == 0 else (count, len(spectra), size)
        looks, means = np.zeros(shape, np.complex64), []
        for look, own in zip(looks, bins, strict=True):
            part = look[:width] if axis == 0 else look[:, :width]
            part[...] = spectra.take(own, axis, mode="wrap")
            power = np.square(np.abs(part[:, ::4] if axis == 0 else part[::4])).sum(
                axis=1 - axis, dtype=np.float64
            )
            means.append(np.average(own, weights=power + 1e-30))
            fft_in_place(look, axis, inverse=True)
        separation = (means[-1] - means[0]) / max(count - 1, 1) / length
        return cls(np.abs(looks), length / size, length / width, float(separation))


def correlate(
    lower: Real, higher: Real, looks: Looks, axis: int, reach: tuple[float, ...], fine: int = 3
) -> Match:
    """Find the peak within `reach` samples of the echoes, along each of the last one or two axes.

    The looks were split along `axis` of those, and correlations along any earlier axes are added up.
    """
    axes, shape = tuple(range(-len(reach), 0)), lower.shape[-len(reach) :]
    first, second = (scipy.fft.rfftn(each, axes=axes) for each in (lower, higher))
    weights = np.ones((), np.float32)
    for k, length in enumerate(shape):
        frequency = (scipy.fft.rfftfreq if k == len(shape) - 1 else scipy.fft.fftfreq)(length)
        weights = weights[..., None] * (1 - np.exp(-((_SLOWEST * frequency) ** 2))).astype(np.float32)
    leading = tuple(range(lower.ndim - len(reach)))
    energies = [np.vdot(each, each * weights).real.item() for each in (first, second)]
    np.conjugate(first, out=first)
    first *= second
    surface = scipy.fft.irfftn(first.sum(axis=leading) * weights, shape)

    steps = [looks.step if k == axis else 1.0 for k in range(len(shape))]
    lags = [
        np.arange(-(n := min(max(round(most / step), 12), (length - 1) // 2)), n + 1)
        for most, step, length in zip(reach, steps, shape, strict=True)
    ]
    near = surface[np.ix_(*lags)]
    peak = [each[k] for each, k in zip(lags, np.unravel_index(near.argmax(), near.shape), strict=True)]
    top, lag = float(surface[tuple(peak)]), np.array(peak, float)
    for k in range(len(shape)):
        before, after = (
            float(surface[(*peak[:k], (peak[k] + way) % shape[k], *peak[k + 1 :])]) for way in (-1, 1)
        )
        lag[k] += np.clip((after - before) / (2 * max(2 * top - before - after, 1e-30)), -0.5, 0.5)
    # The half spectrum holds half of the energy. A peak at the edge of the search may lie beyond it.
    height = top * surface.size / (2 * (energies[0] * energies[1]) ** 0.5 + 1e-30)
    inside = all(abs(at) < each[-1] for at, each in zip(peak, lags, strict=True))
    sharp = all(surface[(*peak[:-1], (peak[-1] + way) % shape[-1])] < top / 2 for way in (-fine, fine))
    # Along one axis, the lags that are searched are so few that a true peak's own sidelobes fill them. A
    # broad one, as the data's edges give, must stand out from those all the same.
    around = np.roll(surface, 3 * _SLOWEST)[: 6 * _SLOWEST] if sharp and len(shape) == 1 else near
    chance = 1.48 * float(np.median(np.abs(around)))
    return Match(lag * steps, looks.cell, looks.separation, top / (chance + 1e-30) * inside, height, sharp)


class Settled(NamedTuple, Generic[Guess]):
    """A guess under which the looks coincide, and their match then."""

    guess: Guess
    match: Match


def settle(
    guess: Guess, counts: tuple[int, ...], step: Callable[[Guess, int], tuple[Match, Guess | None, bool]]
) -> Settled[Guess] | None:
    """Follow the drift from a first guess, with each of these numbers of looks and then with the last.

    `step` gives the match, a better guess, and whether the looks coincided already. A peak that does not come
    to rest, as that of the ghosts of regular gaps does not, tells nothing.
    """
    for round_ in range(_MOST_ROUNDS):
        match, better, coincide = step(guess, counts[min(round_, len(counts) - 1)])
        if match.z < _WORTH_FOLLOWING or better is None:
            return None
        if coincide and round_ >= len(counts) - 1:
            return Settled(better, match) if match.z > SURE else None
        guess = better
    return None
