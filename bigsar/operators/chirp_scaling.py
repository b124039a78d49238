"""The chirp scaling algorithm as a matched filter and its exact adjoint.

Xu et al. (2019), eq. 17 and 18. With τ₀ = 2R₀/c, carrier f₀, range frequency f and D the migration
factor at Doppler fₐ, a target's two-dimensional spectrum has the phase, in turns,

    −τ₀·√((f₀ + f)² − f₀²(1 − D²)) − f²/2K − f·T/2 − fₐ·t₀ + sign(K)/8 − 1/8.

The root is expanded to f⁴ at one reference range. That is the middle of the whole scene rather than of
a tile, so that all tiles apply the same filter. Ranges are scaled to zero Doppler, which gives the
image the raw sample spacing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fftfreq

from bigsar.arrays import Complex, Real
from bigsar.bands import chirp_phase
from bigsar.errors import BigsarError
from bigsar.geometry import Frame, Geometry
from bigsar.operators.fft import transform
from bigsar.operators.phase import rotate, rotate_hyperbolic
from bigsar.operators.stripmap import StripmapOperator

# The largest phase error, in turns, accepted at a corner of the band at the swath's edge.
_PHASE_LIMIT = 1 / 8


@dataclass(frozen=True)
class _Migration:
    """How echoes at each Doppler differ from those at zero Doppler."""

    reference: float  # τ₀ of the reference range
    cosine: Real  # D there
    delay: Real  # where its echo starts: reference / D
    stretch: Real  # how fast that grows with τ₀
    coupling: tuple[Real, Real, Real]  # the root's terms in f², f³ and f⁴
    rate: Real  # the chirp rate, with the coupling at the reference

    @classmethod
    def of(cls, geometry: Geometry, doppler: Real) -> "_Migration":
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
        rate = 1 / (1 / radar.chirp_rate + 2 * reference * coupling[0])
        return cls(reference, cosine, reference / cosine, stretch / (far - near), coupling, rate)


def _terms(count: int, *coefficients: Real | float) -> Real:
    table = np.zeros((count, 5))
    for power, coefficient in enumerate(coefficients):
        table[:, power] = coefficient
    return table


class ChirpScaling(StripmapOperator):
    def __init__(self, geometry: Geometry, frame: Frame) -> None:
        super().__init__(geometry, frame)
        radar, count, pixels = geometry.radar, self.doppler.size, frame.shape[1]
        migration = _Migration.of(geometry, self.doppler)
        reference, stretch, rate = migration.reference, migration.stretch, migration.rate
        quadratic, cubic, quartic = migration.coupling
        self._row_ones, self._column_ones = np.ones(count, np.float32), np.ones(pixels, np.float32)

        # 1. Scale the chirps, so that every range migrates like the reference.
        self._fast_time = np.arange(pixels) / radar.range_sampling_rate
        centre = migration.delay + radar.pulse_duration / 2 - geometry.range_time(frame.raw_origin[1])
        scale = rate * (stretch - 1) / 2
        self._scaling = _terms(count, scale * centre**2, -2 * scale * centre, scale)

        # 2. Compress in range, and move the reference range to its place in the image.
        self._frequency = fftfreq(pixels, 1 / radar.range_sampling_rate)
        self._range_gain = geometry.range_band.gain(self._frequency).astype(np.float32)
        self._range_filter = _terms(
            count,
            -chirp_phase(radar, geometry.range_band),
            centre - (reference - self.range_time[0]),
            1 / (2 * rate * stretch),
            reference * cubic / stretch**3,
            reference * quartic / stretch**4,
        )

        # 3. Compress in azimuth, take out what the scaling left, and move to the image's first line.
        self._offset = self.range_time - reference
        self._varying_velocity = isinstance(radar.velocity, tuple)
        self._cycles = radar.carrier_frequency * self.range_time
        self._sine_per_hertz = radar.squint_sine(self.range_time, 1.0)
        hyperbola = 0.0 if self._varying_velocity else radar.carrier_frequency * (migration.cosine - 1)
        shift = self.doppler * (frame.image_origin[0] - frame.raw_origin[0]) / radar.prf
        # The coupling away from the reference cannot be undone here, but its mean over the band can.
        mean_coupling = quadratic * radar.bandwidth**2 / 12
        self._azimuth_filter = _terms(
            count, hyperbola * reference + shift + 1 / 8, hyperbola + mean_coupling, -scale * stretch
        )

    def compress(self, rows: Complex, which: slice) -> None:
        self._scale(rows, which, 1.0)
        self._filter_range(rows, which, 1.0)
        self._filter_azimuth(rows, which, 1.0)

    def expand(self, rows: Complex, which: slice) -> None:
        self._filter_azimuth(rows, which, -1.0)
        self._filter_range(rows, which, -1.0)
        self._scale(rows, which, -1.0)

    def _scale(self, rows: Complex, which: slice, sign: float) -> None:
        rotate(rows, self._scaling[which], self._fast_time, self._row_ones[which], self._column_ones, sign)

    def _filter_range(self, rows: Complex, which: slice, sign: float) -> None:
        transform(rows, 1)
        gains = self.doppler_gain[which], self._range_gain
        rotate(rows, self._range_filter[which], self._frequency, *gains, sign)
        transform(rows, 1, inverse=True)

    def _filter_azimuth(self, rows: Complex, which: slice, sign: float) -> None:
        rotate(
            rows, self._azimuth_filter[which], self._offset, self._row_ones[which], self._column_ones, sign
        )
        if self._varying_velocity:
            rotate_hyperbolic(rows, self.doppler[which], self._cycles, self._sine_per_hertz, sign)


def check_validity(geometry: Geometry) -> None:
    """Refuse a geometry in which the algorithm's approximations would visibly blur the image."""
    radar, band, pixels = geometry.radar, geometry.doppler_band, geometry.image.pixels
    times = geometry.range_time(np.linspace(pixels[0], pixels[-1], 9))[:, None, None]
    centroid = radar.centroid_at(times)
    half = band.flat
    if radar.antenna_length:  # Little comes from beyond the beam's 6 dB points.
        half = min(half, 0.886 * float(radar.velocity_at(times).max()) / radar.antenna_length)
    doppler = centroid + half * np.linspace(-1, 1, 5)[:, None]
    frequency = radar.bandwidth / 2 * np.linspace(-1, 1, 9)
    migration = _Migration.of(geometry, doppler)
    offset = times - migration.reference

    carrier, sine = radar.carrier_frequency, radar.squint_sine(times, doppler)
    root = np.sqrt(np.maximum((carrier + frequency) ** 2 - (carrier * sine) ** 2, 0))
    exact = times * (root - carrier * np.sqrt(1 - sine**2))
    modelled = (migration.delay + migration.stretch * offset) * frequency
    modelled += migration.reference * sum(c * frequency**k for k, c in enumerate(migration.coupling, 2))
    # Scaling moves a chirp's band, which must stay inside the filter's.
    shift = np.abs(migration.rate * (migration.stretch - 1) * migration.stretch * offset)
    clipped = migration.stretch * radar.bandwidth / 2 + shift - geometry.range_band.edge
    skew = np.abs(centroid).max() * radar.bandwidth / carrier
    ratio = radar.chirp_rate / migration.rate

    if (error := np.abs(exact - modelled).max()) > _PHASE_LIMIT:
        cause = f"a phase error of {360 * error:.0f}° would remain"
    elif ratio.min() < 0.5 or ratio.max() > 2:
        cause = "range-azimuth coupling overwhelms the chirp"
    elif clipped.max() > 0.02 * radar.bandwidth:
        cause = "scaling would push the chirp out of the sampled band"
    elif skew > band.signal:
        cause = f"the Doppler centroid moves by {skew:.0f} Hz across the chirp"
    else:
        return
    squint = np.degrees(np.arcsin(np.abs(sine).max()))
    raise BigsarError(
        f"this geometry is beyond chirp scaling's validity: at up to {squint:.1f}° of squint, {cause}. "
        "Check doppler_centroid, velocity and carrier_frequency, then lower doppler_bandwidth or "
        "process fewer pixels at a time"
    )
