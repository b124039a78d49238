"""Checking any mode's echoes against their description: in full for `check`, and briefly before imaging."""

import logging
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr

from bigsar.dataset.parts import Data, Parts, each_part
from bigsar.dataset.variables import QUANTISATION, name_of
from bigsar.errors import BigsarError, BigsarWarning
from bigsar.measures.echoes.survey import Survey
from bigsar.modes.probing import Probe, surveys_of
from bigsar.modes.protocol import Mode
from bigsar.modes.verdicts import Finding, findings_of

_log = logging.getLogger("bigsar")


class Check(NamedTuple):
    """The windows that were measured, and for each quantity the finding that counts."""

    probes: list[Probe]
    surveys: list[Survey]
    findings: dict[str, Finding]

    @classmethod
    def of(cls, mode: Mode, thorough: bool) -> "Check":
        if not (probes := mode.check_probes(thorough)):
            return cls([], [], {})
        raw, everywhere = mode.echoes(), dict[str, list[Finding]]()
        surveys = surveys_of(raw["echo"].data, probes)
        for probe, found in zip(probes, surveys, strict=True):
            for finding in findings_of(
                found, probe.window and probe.window.radar, raw.attrs, QUANTISATION in raw
            ):
                everywhere.setdefault(finding.name, []).append(finding)
        return cls(probes, surveys, {name: _clearest(found) for name, found in everywhere.items()})

    @property
    def mistakes(self) -> dict[str, str]:
        return {name: finding.mistake for name, finding in self.findings.items() if finding.mistake}

    def report(self) -> dict[str, Any]:
        """JSON values."""
        measures = {
            name: {
                "given": finding.given,
                "measured": finding.measured,
                "verdict": "mistake"
                if finding.mistake
                else "cannot tell"
                if finding.measured is None
                else "ok",
            }
            for name, finding in self.findings.items()
        }
        windows = [
            {"lines": [box.lines.start, box.lines.stop], "pixels": [box.pixels.start, box.pixels.stop]}
            for box, _ in self.probes
        ]
        return {"windows": windows, "measures": measures, "mistakes": self.mistakes}


def _clearest(findings: list[Finding]) -> Finding:
    """That of the window with the most contrast. Where that does not matter, any mistake counts."""
    best = max(findings, key=lambda each: (each.measured is not None, each.weight, each.mistake is not None))
    if best.name in ("lost_lines", "zero_lines"):
        return best._replace(measured=sum(each.measured for each in findings) / len(findings))
    return best


def checked(mode: Mode) -> Check:
    """The long form."""
    if not (found := Check.of(mode, True)).probes:
        raise BigsarError(
            f"{name_of(mode.dataset)} holds no raw echoes to check; describe an array with --params"
        )
    return found


def imaged_parts(
    parts: Parts, mode_of: Callable[[xr.Dataset], Mode], image: Callable[[Mode], xr.Dataset], check: bool
) -> Data:
    """Image each part lazily. With `check`, warn of its likely mistakes once its options are accepted."""
    names = iter(parts)

    def imaged(part: xr.Dataset) -> xr.Dataset:
        name, result = next(names), image(mode := mode_of(part))
        if check:
            _warn_of_mistakes(mode, name if len(parts) > 1 else "")
        return result

    return each_part(parts, imaged)


def _warn_of_mistakes(mode: Mode, part: str) -> None:
    """The short form. It never stops a job, which reports by itself any fault in reading the source."""
    try:
        mistakes = Check.of(mode, False).mistakes
    except Exception as error:
        _log.debug("the echoes could not be checked: %r", error)
        return
    for message in mistakes.values():
        warnings.warn(f"{part}: {message}" if part else message, BigsarWarning, stacklevel=2)
