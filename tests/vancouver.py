"""The real RADARSAT-1 echoes, and the experiments of Xu et al. (2019) on them. Boxes are model-labelled."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

import bigsar
from bigsar.dataset.stripmap import radar_of
from bigsar.geometry.bands import Band
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.priors.l1 import L1
from bigsar.solvers.problem import Problem
from bigsar.solvers.thresholding import Ist
from tests.metrics import error_db

WHOLE = (10**6, 10**6)
# With no tolerance, all steps are l1's, and `image` is not refined.
PLAIN_L1 = {"iterations": 14, "tolerance": 0}
# Line and pixel of three ships in the fully focused part of English Bay.
SHIPS = [(604, 1052), (768, 912), (900, 808)]
# A ship in the strip, and the water that holds its ghosts from three channels.
STRIP_SHIP = np.s_[3037:3078, 787:828], np.s_[2720:3400, 747:868]
# Open water in the strip.
WATER = np.s_[2980:3280, 990:1130]
# Zero-Doppler pulses after start_time, and samples after first_sample_time.
FERRY = [(-4075, -3989, 10, 80), (-4968, -4885, -15, 55), (-4968, -4885, -160, -60)]


def open_folder(name):
    folder = Path(os.environ["BIGSAR_DATA"]) / f"radarsat1-{name}"
    return bigsar.open(folder / ("echo.npy" if name == "strip" else "CDdata1.mat"), folder / "radar.toml")


def ship_ratios(image):
    """Target-to-background ratios, with a 41-sample square for the ship in one of 121."""

    def square(line, pixel, half):
        return np.s_[line - half : line + half + 1, pixel - half : pixel + half + 1]

    return np.array([bigsar.quality.tbr(image, square(*ship, 20), square(*ship, 60)) for ship in SHIPS])


def focused_error(image, full):
    """Against the full-data image, where that is fully focused."""
    region = full["fully_focused"].values
    return error_db(image["image"].values[region], full["image"].values[region])


def gains(results, zero_filled, full):
    """How many dB nearer each result is to the full-data image, in the fully focused region and parts of it.

    Water is its darkest third, and the shore is the water within 150 lines of its brightest hundredth.
    """
    truth, everywhere = full["image"].values, full["fully_focused"].values
    power = uniform_filter(abs(truth) ** 2, 15)
    dark, bright = np.quantile(power[everywhere], [0.35, 0.99])
    water = everywhere & (maximum_filter(power, 9) < dark)
    places = {"all": everywhere, "water": water, "shore": water & (maximum_filter(power, (301, 21)) > bright)}
    before, errors = (
        zero_filled["image"].values - truth,
        {k: r["image"].values - truth for k, r in results.items()},
    )
    return {
        name: {
            place: 20 * np.log10(np.linalg.norm(before[at]) / np.linalg.norm(error[at]))
            for place, at in places.items()
        }
        for name, error in errors.items()
    }


def equivalence(raw):
    """The difference in dB between the raw-data and image methods, with a periodic, unitary operator."""
    radar, echo = radar_of(raw), raw["echo"].values
    bands = {"range_band": radar.range_sampling_rate / 2, "doppler_band": radar.prf / 2}
    geometry = replace(
        StripmapGeometry.of(radar, echo.shape), **{name: Band(h, h, h) for name, h in bands.items()}
    )
    operator = ChirpScaling(geometry, Frame(echo.shape, (0, 0), geometry.image.origin))
    image = echo.copy()
    operator.adjoint(image)
    from_image = bigsar.enhance(image).compute()
    solver = Ist(Problem(operator, echo, L1(), echo.shape, 1.0))
    solver.run(float(from_image["threshold"]), 5, 0)
    return error_db(solver.solution, from_image["sparse"])


def best_l1(gappy, full, thresholds):
    """The l1 result, among these λ, that comes nearest to the full-data image."""
    results = (
        bigsar.reconstruct(gappy, threshold=threshold, **PLAIN_L1).compute() for threshold in thresholds
    )
    return min(results, key=lambda result: focused_error(result, full))


def ferry_levels(result, variable):
    """Mean intensity in dB of the coal terminal, its ghost and open sea."""
    radar, levels = result.attrs, []
    seconds = (result["azimuth_time"].values - np.datetime64(radar["start_time"])) / np.timedelta64(1, "s")
    lines = np.rint(seconds * radar["prf"])
    pixels = np.rint(
        (result["slant_range_time"].values - radar["first_sample_time"]) * radar["range_sampling_rate"]
    )
    for first, last, near, far in FERRY:
        box = result[variable].values[
            np.ix_((lines >= first) & (lines < last), (pixels >= near) & (pixels < far))
        ]
        levels.append(10 * np.log10(np.mean(np.abs(box) ** 2) + 1e-30))
    return np.array(levels)
