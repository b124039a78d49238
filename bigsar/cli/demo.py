"""The demo's scene, and its before-and-after picture."""

from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont

from bigsar.io.export.png import mean_power, save, stretch, to_grey
from bigsar.storage.location import Location

_CAPTION_HEIGHT = 28


def harbour() -> dict[str, Any]:
    """A coast with a town and ships, seen by a squinted airborne X-band radar."""
    lines, pixels = np.mgrid[:1330, :900]
    shore = 610 + 70 * np.sin(lines / 150) + 25 * np.sin(lines / 47)
    fields = 0.007 + 0.003 * ((lines // 90 * 3 + pixels // 70 * 5) % 4)
    ground = np.where(pixels > shore, fields, 0.002)
    town = [
        {"line": line + 0.3 * (pixel % 3), "pixel": pixel, "amplitude": 0.6 + (line * pixel % 7) / 6}
        for line in range(420, 860, 36)
        for pixel in range(720, 830, 22)
    ]
    ships = [
        {
            "line": line + 4.3 * k * np.cos(heading),
            "pixel": pixel + 4.3 * k * np.sin(heading),
            "phase": 77 * k * k,
        }
        | {"amplitude": amplitude * (1 + k % 3)}
        for line, pixel, heading, amplitude in [
            (330, 190, 0.9, 1.2),
            (520, 420, 2.0, 0.8),
            (700, 140, 1.4, 1.5),
            (880, 330, 0.6, 1.0),
            (640, 170, 2.4, 0.05),
            (980, 480, 1.2, 0.6),
        ]
        for k in range(12)
    ]
    return {
        "carrier_frequency": 9.6e9,
        "prf": 400.0,
        "range_sampling_rate": 120e6,
        "chirp_rate": 5e13,
        "pulse_duration": 2e-6,
        "first_sample_time": 40e-6,
        "velocity": 200.0,
        "doppler_centroid": 250.0,
        "lines": 1280,
        "pixels": 900,
        "noise": 0.3,
        "point": town + ships,
        "reflectivity": [{"image": ground}],
    }


def side_by_side(images: dict[str, xr.Dataset], path: Location) -> None:
    """Captioned images of one scene, on the grey scale of the first."""
    powers = [mean_power(dataset["image"].data, 700) for dataset in images.values()]
    levels, (height, width) = stretch(powers[0]), powers[0].shape
    sheet = Image.new("L", ((width + 4) * len(powers) - 4, height + _CAPTION_HEIGHT), 255)
    for index, (caption, power) in enumerate(zip(images, powers, strict=True)):
        left = index * (width + 4)
        sheet.paste(to_grey(power, levels), (left, _CAPTION_HEIGHT))
        ImageDraw.Draw(sheet).text((left + 4, 4), caption, fill=0, font=ImageFont.load_default(17))
    save(sheet, path)


def error_db(estimate: xr.Dataset, reference: xr.Dataset) -> float:
    """The energy of the difference between two images, relative to the reference's."""
    difference = abs(estimate["image"] - reference["image"]) ** 2
    return float(10 * np.log10(difference.sum() / (abs(reference["image"]) ** 2).sum()))
