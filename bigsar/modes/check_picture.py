"""The picture that `check` draws on request."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bigsar.measures.echoes.survey import Survey
from bigsar.measures.echoes.track import Window
from bigsar.modes.checking import Check


def draw(checks: dict[str, Check]) -> bytes:
    """A PNG with a row for each part, of its window that has the most contrast."""
    figure = Figure(figsize=(14, 4.6 * len(checks)), layout="constrained")
    for row, (name, check) in zip(
        figure.subfigures(len(checks), squeeze=False).ravel(), checks.items(), strict=True
    ):
        probe, found = max(
            zip(check.probes, check.surveys, strict=True),
            key=lambda pair: pair[1].track.found.match.z if pair[1].track and pair[1].track.found else 0,
        )
        verdict = (
            "\n".join(textwrap.fill(message, 170) for message in check.mistakes.values())
            or "no mistake found"
        )
        row.suptitle(f"{name}: {verdict}" if name else verdict, fontsize=10, parse_math=False)
        plots = row.subplots(1, 3)
        for plot, title in zip(
            plots, ("range spectrum", "Doppler spectrum", "focused as measured"), strict=True
        ):
            plot.set_title(title, fontsize=10)
        if probe.window:
            _draw_window(plots, found, probe.window)
        for plot in plots:
            if not plot.has_data():
                plot.text(0.5, 0.5, "not measured", ha="center", transform=plot.transAxes)
                plot.set(xticks=[], yticks=[])
    figure.savefig(stream := io.BytesIO(), format="png")
    return stream.getvalue()


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (power.max() or 1), 1e-7))


def _draw_spectrum(plot: Any, power: np.ndarray, rate: float, label: str) -> None:
    plot.plot(
        np.fft.fftshift(np.fft.fftfreq(power.size)) * rate, _decibels(np.fft.fftshift(power)), linewidth=0.8
    )
    plot.set(xlabel=label, ylabel="dB")


def _draw_window(plots: Any, found: Survey, window: Window) -> None:
    radar, track = window.radar, found.track
    if found.spectrum is not None:
        _draw_spectrum(plots[0], found.spectrum, radar.range_sampling_rate / 1e6, "MHz")
        plots[0].axvspan(
            -radar.bandwidth / 2e6, radar.bandwidth / 2e6, alpha=0.12, color="C1", label="given band"
        )
        plots[0].legend(loc="lower center")
    if track and track.power is not None:
        _draw_spectrum(plots[1], track.power, radar.prf, "Hz, within one PRF")
        for centroid, style, label in (
            (track.given.centroid, "C1-", "given"),
            (track.centroid, "C2--", "measured"),
        ):
            if label == "given" or track.baseband:
                place = (centroid + radar.prf / 2) % radar.prf - radar.prf / 2
                plots[1].axvline(
                    place, color=style[:2], linestyle=style[2:], label=f"{label}: {centroid:.0f} Hz"
                )
        plots[1].legend(loc="lower center")
    if track and track.picture is not None:
        levels = _decibels(track.picture.astype(float) ** 2)
        low, high = np.percentile(levels, [2, 99.9])
        plots[2].imshow(levels, cmap="gray", vmin=max(low, high - 45), vmax=high, aspect="auto")
        plots[2].set(xlabel="range", ylabel="azimuth, which wraps round", xticks=[], yticks=[])
