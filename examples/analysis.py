"""Explore an image in xarray, and plot it with a cut through its brightest target: analysis.png."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bigsar

result = bigsar.focus(bigsar.simulate(Path(__file__).with_name("scene.toml")), window="hamming").compute()
level = 20 * np.log10(abs(result.image) + 1e-6).drop_attrs().rename("level, dB")
level = level.assign_coords(slant_range=level.slant_range_time * 299_792_458 / 2)
peak = level.argmax(...)

figure = Figure(figsize=(11, 4.5), layout="constrained")
left, right = figure.subplots(1, 2)
level.where(result.fully_focused).plot(ax=left, x="slant_range", y="azimuth_time", cmap="gray", robust=True)
level.isel(line=peak["line"]).plot(ax=right, x="slant_range")
right.set_title("through the brightest target")
figure.savefig("analysis.png")

print(f"brightest target: line {int(peak['line'])}, pixel {int(peak['pixel'])}")
print(f"range sidelobes: {bigsar.quality.point_target(result)['range']['pslr_db']:.0f} dB")
