"""Fill in lost pulses, and take out the ghosts of a beam that is wider than the PRF."""

import tomllib
from pathlib import Path

import numpy as np

import bigsar

scene = tomllib.loads(Path(__file__).with_name("scene.toml").read_text())

raw = bigsar.simulate(scene).compute()
gappy, full = bigsar.subsample(raw, azimuth=0.7), bigsar.focus(raw).compute()
for verb in (bigsar.focus, bigsar.reconstruct):
    error = bigsar.quality.compare(verb(gappy).compute(), full)["error_db"]
    print(f"error from {verb.__name__}: {error:.1f} dB")

raw = bigsar.simulate(scene | {"antenna_length": 1.6}).compute()
ship, ghost = np.s_[140:160, 50:70], np.s_[215:275, 50:70]
for name, image in {
    "focus": bigsar.focus(raw),
    "reconstruct": bigsar.reconstruct(raw, ambiguities=1),
}.items():
    print(f"ghost from {name}: {bigsar.quality.aasr(image.compute(), ghost, ship):.1f} dB")
