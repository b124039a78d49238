"""Range cell migration and range-azimuth coupling, as chirp scaling and range-Doppler model them.

With τ₀ = 2R₀/c, carrier f₀, range frequency f and D the migration factor at Doppler fₐ, a target's
two-dimensional spectrum has the phase, in turns,

    −τ₀·√((f₀ + f)² − f₀²(1 − D²)) − f²/2K − f·T/2 − fₐ·t₀ + sign(K)/8 − 1/8.

The root is expanded to f⁴ at one reference range. That is the middle of the whole scene rather than of
a tile, so that all tiles apply the same filter. Where that is not enough, `RangeBlocks` corrects the rest.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.stripmap import StripmapGeometry

# Phase errors in turns, at a corner of the band at the swath's edge. Above the first, range blocks are used.
# Above the second they must also bring the error below the first, or the geometry is refused.
_ONE_REFERENCE, _PHASE_LIMIT = 1 / 24, 1 / 8
# Blocks are meant to leave at most the first of these, and correct at most the second.
_WITHIN_A_BLOCK, _MOST_FOR_BLOCKS = 1 / 256, 8.0


@dataclass(frozen=True)
class Migration:
    """Range cell migration: how echoes at each Doppler differ from those at zero Doppler."""

    reference: float  # τ₀ of the reference range
    cosine: Real  # D there
    delay: Real  # where its echo starts: reference / D
    stretch: Real  # how fast that grows with τ₀
    coupling: tuple[Real, Real, Real]  # the root's terms in f², f³ and f⁴
    rate: Real  # the chirp rate, with the coupling at the reference

    @classmethod
    def of(cls, geometry: StripmapGeometry, doppler: Real, pixels: range | None = None) -> "Migration":
        """The reference is the middle of these pixels, or by default of the image."""
        radar, pixels = geometry.radar, pixels or geometry.image.pixels
        near, far = geometry.range_time([pixels.start, pixels.stop])
        reference, carrier = float(near + far) / 2, radar.carrier_frequency
        cosine = radar.squint_cosine(reference, doppler)
        coupling = cls.coupling_at(carrier, cosine)
        # A secant, as velocity may vary with range.
        stretch = far / radar.squint_cosine(far, doppler) - near / radar.squint_cosine(near, doppler)
        rate = 1 / (1 / geometry.chirp_rate + 2 * reference * coupling[0])
        return cls(reference, cosine, reference / cosine, stretch / (far - near), coupling, rate)

    def scaling(self, echo_centre: Real) -> tuple[Real, ...]:
        """The slow chirp of chirp scaling, as powers of fast time. The reference's echo is centred there."""
        scale = self.rate * (self.stretch - 1) / 2
        return scale * echo_centre**2, -2 * scale * echo_centre, scale

    def range_filter(self, advance: Real, scaled: bool) -> tuple[Real, ...]:
        """The terms in f to f⁴ that compress the reference's echo, and move it `advance` seconds nearer."""
        stretch, (_, cubic, quartic) = self.stretch if scaled else 1.0, self.coupling
        return (
            advance,
            1 / (2 * self.rate * stretch),
            self.reference * cubic / stretch**3,
            self.reference * quartic / stretch**4,
        )

    def left_over(self, bandwidth: float, scaled: bool) -> tuple[Real, Real]:
        """The terms in the offset from the reference, and in its square, that undo what that filter left.

        The coupling away from the reference cannot be undone there, but its mean over the band can.
        """
        stretch = self.stretch if scaled else 1.0
        return self.coupling[0] * bandwidth**2 / 12, -self.rate * stretch * (stretch - 1) / 2

    @staticmethod
    def coupling_at(carrier: float, cosine: Real) -> tuple[Real, Real, Real]:
        """The root's terms in f², f³ and f⁴, for a migration factor."""
        sine2 = 1 - cosine**2
        return (
            -sine2 / (2 * carrier * cosine**3),
            sine2 / (2 * carrier**2 * cosine**5),
            -sine2 * (5 - cosine**2) / (8 * carrier**3 * cosine**7),
        )


class BlockShape(NamedTuple):
    """Blocks of pixels that each have a reference range of their own."""

    kept: int  # the pixels that one yields
    length: int  # of its FFT, which has a guard on each side
    transition: float  # the share of the sampling rate, at each end, over which its phase returns to zero


@dataclass(frozen=True)
class Approximation:
    """How well the algorithms' model holds, at the corners of the spectrum across the swath."""

    geometry: StripmapGeometry
    migration: Migration
    offset: Real  # of each range from the reference
    squint: float  # the largest, in degrees
    phase_error: float  # in turns, with one reference range
    truncation: float  # the part of it that comes from ending the expansion at f⁴

    @classmethod
    def of(cls, geometry: StripmapGeometry) -> "Approximation":
        radar, pixels = geometry.radar, geometry.image.pixels
        times = geometry.range_time(np.linspace(pixels[0], pixels[-1], 9))[:, None, None]
        doppler = radar.centroid_at(times) + geometry.lit_band / 2 * np.linspace(-1, 1, 5)[:, None]
        frequency = radar.bandwidth / 2 * np.linspace(-1, 1, 9)
        migration = Migration.of(geometry, doppler)
        offset = times - migration.reference

        def coupled(terms: tuple[Real, ...]) -> Real:
            return np.sum([term * frequency**power for power, term in enumerate(terms, 2)], axis=0)

        carrier, sine = radar.carrier_frequency, radar.squint_sine(times, doppler)
        root, cosine = (
            np.sqrt(np.maximum((carrier + frequency) ** 2 - (carrier * sine) ** 2, 0)),
            np.sqrt(1 - sine**2),
        )
        exact = times * (root - carrier * cosine)
        modelled = (migration.delay + migration.stretch * offset) * frequency
        modelled += migration.reference * coupled(migration.coupling)
        expanded = times * (frequency / cosine + coupled(Migration.coupling_at(carrier, cosine)))
        errors = (float(np.abs(exact - model).max()) for model in (modelled, expanded))
        return cls(geometry, migration, offset, float(np.degrees(np.arcsin(np.abs(sine).max()))), *errors)

    @property
    def has_one_reference(self) -> bool:
        """Whether one reference range serves the whole swath."""
        return self.phase_error <= _ONE_REFERENCE

    @property
    def blocks(self) -> BlockShape | None:
        """The range blocks that the swath needs. None if one reference range serves."""
        radar, error = self.geometry.radar, self.phase_error
        if self.has_one_reference or not error < _MOST_FOR_BLOCKS:
            return None
        transition = max(0.5 - 0.51 * radar.bandwidth / radar.range_sampling_rate, 0.025)
        guard = 8 * math.ceil((1.5 + 3 * error) / transition / 8)
        wanted = min(max(self.geometry.image.shape[1] * _WITHIN_A_BLOCK / error, 32), max(12 * guard, 384))
        length = 8 * next_fast_len(math.ceil((wanted + 2 * guard) / 8), real=True)
        return BlockShape(length - 2 * guard, length, transition)

    def fault(self, scaled: bool) -> str | None:
        """Why an algorithm would visibly blur the image, if it would."""
        geometry, migration, radar = self.geometry, self.migration, self.geometry.radar
        error = self.phase_error
        if blocks := self.blocks:
            error = self.truncation + error * min(blocks.kept / geometry.image.shape[1], 1)
        # Scaling moves a chirp's band, which must stay inside the filter's.
        shift = np.abs(migration.rate * (migration.stretch - 1) * migration.stretch * self.offset)
        clipped = migration.stretch * radar.bandwidth / 2 + scaled * shift - geometry.range_band.edge
        skew = geometry.highest_centroid * radar.bandwidth / radar.carrier_frequency
        ratio = geometry.chirp_rate / migration.rate
        if self.phase_error > _PHASE_LIMIT and error > _ONE_REFERENCE:
            return f"a phase error of {360 * error:.0f}° would remain"
        if ratio.min() < 0.5 or ratio.max() > 2:
            return "range-azimuth coupling overwhelms the chirp"
        if clipped.max() > 0.02 * radar.bandwidth:
            return "migration correction would push the chirp out of the sampled band"
        if skew > geometry.doppler_band.signal:
            return f"the Doppler centroid moves by {skew:.0f} Hz across the chirp"
        return None


def check_validity(geometry: StripmapGeometry, scaled: bool = True) -> None:
    """Refuse a geometry in which the algorithm's approximations would visibly blur the image.

    `scaled` is true for chirp scaling, and false for range-Doppler.
    """
    for section in geometry.uniform_parts:
        found = Approximation.of(section)
        if not (cause := found.fault(scaled)):
            continue
        remedy = (
            "Check doppler_centroid, velocity and carrier_frequency, then lower doppler_bandwidth or "
            "process fewer pixels at a time"
            if found.fault(False)
            else "That limits only chirp scaling; use range-Doppler, with --algorithm rda"
        )
        raise BigsarError(
            f"this geometry is beyond the algorithm's validity: at up to {found.squint:.1f}° of squint, "
            f"{cause}. {remedy}"
        )
