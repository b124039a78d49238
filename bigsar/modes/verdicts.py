"""Setting what one window of echoes shows beside what was given, and naming the mistakes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bigsar.dataset.variables import CONVERTED
from bigsar.geometry.radar import Radar
from bigsar.measures.echoes.chirp import HARMFUL, phase_error
from bigsar.measures.echoes.samples import Digitising
from bigsar.measures.echoes.survey import Survey, given_spread
from bigsar.measures.echoes.track import Track

# Shares of the power, or of the values, from which these are worth a warning.
_BIAS, _SATURATION, _INTERFERENCE = 0.05, 0.2, 0.2
# A band may be this many times as wide as given, or as narrow, and lie this share of its width off centre.
_WIDER, _NARROWER, _OFF_CENTRE = 1.2, 0.7, 0.2
_ALIASED_COHERENCE = 0.24


class Finding(NamedTuple):
    """One quantity. `measured` is None if the echoes cannot tell."""

    name: str
    given: Any
    measured: Any
    mistake: str | None = None  # its likely cause, and the key or flag that mends it
    weight: float = 0.0  # how clearly it was measured


def findings_of(found: Survey, radar: Radar | None, attrs: Mapping[Any, Any], coded: bool) -> list[Finding]:
    """`radar` is None for phase history. `attrs` are those of the echoes, which may have been `coded`."""
    findings = list(_of_values(found, coded, radar is not None))
    if radar:
        findings += [
            *_of_layout(found, radar, attrs),
            *_of_chirp(found, radar),
            *_of_motion(found, radar, attrs),
        ]
    # A pulse of the wrong length misplaces every range, and so the velocity too.
    if any(each.mistake for each in findings if each.name == "bandwidth"):
        return [
            each._replace(measured=None, mistake=None) if each.name == "velocity" else each
            for each in findings
        ]
    return findings


def _of_values(found: Survey, coded: bool, pulsed: bool) -> Iterator[Finding]:
    lines, values = found.lines, found.digitising
    yield Finding("lost_lines", None, float(lines.lost.mean()))
    zeros = None
    if found.zeros_are_losses and pulsed:
        zeros = (
            f"{lines.zero.sum()} of the {lines.zero.size} lines that were looked at hold only zeros, which "
            "count as measured; if they are lost pulses, set zero_lines_missing = true"
        )
    yield Finding("zero_lines", None, float(lines.zero.mean()), zeros)
    misread = values and _misreading(values, coded, pulsed)
    yield Finding("samples", "complex", values and ("misread" if misread else "complex"), misread)

    sound, bias, clipped, interference = None if misread else values, None, None, None
    if sound and pulsed and sound.bias > _BIAS:
        bias = (
            f"the mean of the samples holds {sound.bias:.0%} of their power, as it does if they are "
            "unsigned; use --remove-bias"
        )
    yield Finding("bias", 0.0, sound and sound.bias, bias)
    if sound and not coded and sound.saturation > _SATURATION:
        clipped = (
            f"{sound.saturation:.0%} of the I and Q values are clipped, which dims bright ground and spreads "
            "noise from it; no key undoes that, so check any conversion to integers"
        )
    yield Finding("saturation", 0.0, sound and sound.saturation, clipped)
    if (power := found.interference.power if found.interference else 0.0) > _INTERFERENCE and not bias:
        interference = f"interference holds {power:.0%} of the echoes' power; use --remove-interference"
    yield Finding("interference", 0.0, power if sound and pulsed else None, interference)


def _misreading(values: Digitising, coded: bool, pulsed: bool) -> str | None:
    if values.scrambled and not coded:
        return "the samples seem to have the wrong byte order; give the other in --dtype, as >i2 for <i2"
    if values.wrapped and not coded:
        return (
            "the samples crowd both ends of their range, as signed ones do when read as unsigned, or the "
            "reverse; give the other --dtype, as int8 for uint8, and for unsigned samples --remove-bias"
        )
    if values.lopsided > 0.5 and pulsed:
        return (
            "the samples are real-valued, or I and Q are not in quadrature; check that both were read, "
            "or for offset video set video_offset"
        )
    return None


def _of_layout(found: Survey, radar: Radar, attrs: Mapping[Any, Any]) -> Iterator[Finding]:
    def remedy(key: str) -> str:
        return (
            f"open their source again without the key {key}"
            if key in attrs.get(CONVERTED, ())
            else f"set {key} = true"
        )

    def finding(key: str, measured: bool | None, message: str) -> Finding:
        return Finding(key, False, measured, f"{message}; {remedy(key)}" if measured else None)

    compressed = found.is_compressed(radar)
    yield finding(
        "transposed",
        found.transposed if found.transposed or found.chirp else None,
        "the chirp lies along the lines and not the pixels, so the array's axes are transposed",
    )
    yield finding(
        "range_compressed", found.chirp and compressed, "the echoes are compressed in range already"
    )
    conjugated = finding(
        "conjugated",
        found.conjugated,
        "the echoes' Doppler rises with time, so they are conjugated, as they are if I and Q are swapped",
    )
    if conjugated.mistake and found.chirp and not compressed and found.chirp.guess * radar.chirp_rate > 0:
        conjugated = conjugated._replace(mistake=f"{conjugated.mistake}, and give chirp_rate the other sign")
    yield conjugated


def _of_chirp(found: Survey, radar: Radar) -> Iterator[Finding]:
    sampling, given, rate, mistake = radar.range_sampling_rate, given_spread(radar), None, None
    chirp = None if found.transposed or found.is_compressed(radar) else found.chirp
    if chirp:
        rate, match = sampling**2 / chirp.guess, chirp.match
        # The wrong sign of conjugated echoes is named with them.
        wrong = (abs(chirp.guess) - abs(given)) if found.conjugated else chirp.guess - given
        cells = abs(wrong) * match.separation / match.cell
        if phase_error(wrong, radar.bandwidth / sampling) > HARMFUL and cells > 5 * match.error:
            mistake = f"the echoes' chirp rate is {rate:.5g} Hz/s, not {radar.chirp_rate:.5g}; "
            if rate * radar.chirp_rate > 0 or found.conjugated:
                mistake += "check chirp_rate and range_sampling_rate"
            else:
                mistake += "change the sign of chirp_rate"
                mistake += ", or if I and Q are swapped set conjugated = true" * (found.conjugated is None)
    yield Finding("chirp_rate", radar.chirp_rate, rate, mistake, chirp.match.z if chirp else 0)

    band, unlike = None if found.transposed else found.band, None
    if band and not mistake:
        width, centre = band.width * sampling, band.centre * sampling
        # A short chirp has wide skirts. Pulses that are cut off, or weak, fill only a part of the band.
        wider = width > _WIDER * radar.bandwidth + 3 * abs(radar.chirp_rate) ** 0.5
        whole = found.band_is_steady and band.sharp
        if (wider and (chirp or whole)) or (whole and width < _NARROWER * radar.bandwidth):
            unlike = (
                f"the echoes fill a band of {width:.3g} Hz, but chirp_rate × pulse_duration is "
                f"{radar.bandwidth:.3g}; check those and range_sampling_rate"
            )
        elif whole and abs(centre) > _OFF_CENTRE * width and band.width < 0.9:
            unlike = f"the echoes' band is centred on {centre:.3g} Hz; demodulate them to baseband first"
    yield Finding("bandwidth", radar.bandwidth, band and band.width * sampling, unlike)


def _of_motion(found: Survey, radar: Radar, attrs: Mapping[Any, Any]) -> Iterator[Finding]:
    if (track := found.track) is None:
        time = radar.first_sample_time
        yield Finding("doppler_centroid", float(radar.centroid_at(time)), None)
        yield Finding("doppler_ambiguity", None, None)
        yield Finding("velocity", float(radar.velocity_at(time)), None)
        return
    given, weight, mistake = track.given, track.found.match.z if track.found else 0, None
    settled = found.conjugated or attrs.get("doppler_centroid_estimated")  # Its own estimate saw far more.
    if not settled and _is_off(track, radar):
        mistake = f"the echoes' Doppler centroid is {track.centroid:.0f} Hz"
        mistake += "" if track.shows_ambiguity else ", give or take whole PRFs"
        mistake += f', not {given.centroid:.0f}; correct doppler_centroid, or set it to "estimate"'
    yield Finding("doppler_centroid", given.centroid, track.baseband and track.centroid, mistake, weight)
    number = round(track.centroid / radar.prf) if track.shows_ambiguity else None
    yield Finding("doppler_ambiguity", round(given.centroid / radar.prf), number, None, weight)

    velocity, mistake = track.found and track.found.guess.velocity, None
    # Echoes that are blurred in range mislead, since targets then seem to walk.
    if (
        track.found
        and track.defocus > HARMFUL
        and track.is_resolved
        and (found.chirp or track.found.match.sharp)
    ):
        mistake = (
            f"the echoes focus at an effective velocity of {velocity:.5g} m/s, not {given.velocity:.5g}; "
        )
        if radar.steering_rate:
            mistake += "check velocity and steering_rate"
        else:
            mistake += "if prf, carrier_frequency and first_sample_time are right, "
            mistake += 'correct velocity or set it to "estimate"'
    yield Finding("velocity", given.velocity, velocity, mistake, weight)


def _is_off(track: Track, radar: Radar) -> bool:
    prfs = (track.centroid - track.given.centroid) / radar.prf
    if not track.baseband:
        return False
    if track.shows_ambiguity and abs(prfs) > 0.5 + track.baseband.doubt:
        return True
    off = abs((prfs + 0.5) % 1 - 0.5)
    # A flat beam that is wider than the PRF overlaps itself half a PRF from its centre, and peaks there.
    if off > 0.46 and track.baseband.coherence < _ALIASED_COHERENCE:
        return False
    return off > max(0.22 * track.band, 0.1) + track.baseband.doubt
