"""Real amplitude scenes with little speckle. Defaults were tuned on some, and are reported on the others."""

import os
from pathlib import Path

import bigsar

# Each image's file, and its band.
MOUNTAINS = "iceye_filtered.PNG", None
FARMS = "lngley_05521_09059_000_090813_L090_CX_01_pauli_x016_y020_radar.tif", "2"
HARBOUR, FIELDS, HILLS = ("iceye_filtered2.PNG", None), ("ramb_10_0.npy", None), ("S1_patch11.tif", "1")

# The image of each scene, and its first line and pixel.
TUNING = {
    "ridges": (MOUNTAINS, 60, 100),
    "valley": (MOUNTAINS, 300, 500),
    "ponds": (FARMS, 40, 40),
    "farms": (FARMS, 500, 600),
}
HELD_OUT = {
    "airport": (HARBOUR, 300, 250),
    "docks": (HARBOUR, 100, 700),
    "sea": (HARBOUR, 460, 850),
    "fields": (FIELDS, 40, 40),
    "town": (HILLS, 40, 40),
    "hills": (HILLS, 230, 230),
}


def whole(image):
    return bigsar.open(Path(os.environ["BIGSAR_DATA"], "amplitude", image[0]), variable=image[1])[
        "image"
    ].values


def scenes(which, size=192):
    """Square crops with a mean of one. Smaller ones are from the middle of the same 192 pixels."""
    crops = {
        name: whole(image)[line + (192 - size) // 2 :, pixel + (192 - size) // 2 :][:size, :size]
        for name, (image, line, pixel) in which.items()
    }
    return {name: crop / crop.mean() for name, crop in crops.items()}
