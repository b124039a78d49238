"""Range cell migration and range-azimuth coupling, as chirp scaling and range-Doppler model them.

With τ₀ = 2R₀/c, carrier f₀, range frequency f and D the migration factor at Doppler fₐ, a target's
two-dimensional spectrum has the phase, in turns,

    −τ₀·√((f₀ + f)² − f₀²(1 − D²)) − f²/2K − f·T/2 − fₐ·t₀ + sign(K)/8 − 1/8.

The root is expanded to f⁴ at one reference range. That is the middle of the whole scene rather than of
a tile, so that all tiles apply the same filter.
"""

from dataclasses import dataclass

import numpy as np

from bigsar.arrays import Real
from bigsar.errors import BigsarError
from bigsar.geometry.stripmap import StripmapGeometry

# The largest phase error, in turns, accepted at a corner of the band at the swath's edge.
_PHASE_LIMIT = 1 / 8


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
    def of(cls, geometry: StripmapGeometry, doppler: Real) -> "Migration":
        radar, pixels = geometry.radar, geometry.image.pixels
        near, far = geometry.range_time([pixels.start, pixels.stop])
        reference, carrier = float(near + far) / 2, radar.carrier_frequency
        cosine = radar.squint_cosine(reference, doppler)
        sine2 = 1 - cosine**2
        coupling = (
            -sine2 / (2 * carrier * cosine**3),
            sine2 / (2 * carrier**2 * cosine**5),
            -sine2 * (5 - cosine**2) / (8 * carrier**3 * cosine**7),
        )
        # A secant, as velocity may vary with range.
        stretch = far / radar.squint_cosine(far, doppler) - near / radar.squint_cosine(near, doppler)
        rate = 1 / (1 / geometry.chirp_rate + 2 * reference * coupling[0])
        return cls(reference, cosine, reference / cosine, stretch / (far - near), coupling, rate)


def check_validity(geometry: StripmapGeometry, scaled: bool = True) -> None:
    """Refuse a geometry in which the algorithm's approximations would visibly blur the image.

    `scaled` is true for chirp scaling, and false for range-Doppler.
    """
    radar, band, pixels = geometry.radar, geometry.doppler_band, geometry.image.pixels
    times = geometry.range_time(np.linspace(pixels[0], pixels[-1], 9))[:, None, None]
    centroid = radar.centroid_at(times)
    half = band.flat
    if radar.antenna_length:  # Little comes from beyond the beam's 6 dB points.
        half = min(half, 0.886 * float(radar.velocity_at(times).max()) / radar.antenna_length)
    doppler = centroid + half * np.linspace(-1, 1, 5)[:, None]
    frequency = radar.bandwidth / 2 * np.linspace(-1, 1, 9)
    migration = Migration.of(geometry, doppler)
    offset = times - migration.reference

    carrier, sine = radar.carrier_frequency, radar.squint_sine(times, doppler)
    root = np.sqrt(np.maximum((carrier + frequency) ** 2 - (carrier * sine) ** 2, 0))
    exact = times * (root - carrier * np.sqrt(1 - sine**2))
    modelled = (migration.delay + migration.stretch * offset) * frequency
    modelled += migration.reference * sum(c * frequency**k for k, c in enumerate(migration.coupling, 2))
    # Scaling moves a chirp's band, which must stay inside the filter's.
    shift = np.abs(migration.rate * (migration.stretch - 1) * migration.stretch * offset)
    clipped = migration.stretch * radar.bandwidth / 2 + scaled * shift - geometry.range_band.edge
    skew = np.abs(centroid).max() * radar.bandwidth / carrier
    ratio = geometry.chirp_rate / migration.rate

    if (error := np.abs(exact - modelled).max()) > _PHASE_LIMIT:
        cause = f"a phase error of {360 * error:.0f}° would remain"
    elif ratio.min() < 0.5 or ratio.max() > 2:
        cause = "range-azimuth coupling overwhelms the chirp"
    elif clipped.max() > 0.02 * radar.bandwidth:
        cause = "migration correction would push the chirp out of the sampled band"
    elif skew > band.signal:
        cause = f"the Doppler centroid moves by {skew:.0f} Hz across the chirp"
    else:
        return
    squint = np.degrees(np.arcsin(np.abs(sine).max()))
    raise BigsarError(
        f"this geometry is beyond the algorithm's validity: at up to {squint:.1f}° of squint, {cause}. "
        "Check doppler_centroid, velocity and carrier_frequency, then lower doppler_bandwidth or "
        "process fewer pixels at a time"
    )
