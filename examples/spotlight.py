"""Image spotlight phase history whose pulses have phase errors, without and with autofocus."""

import bigsar

radar = {"mode": "spotlight", "carrier_frequency": 9.6e9, "bandwidth": 6e8, "slant_range": 1e4}
collection = {"aperture_angle": 4, "lines": 96, "pixels": 96, "phase_error": 2.0, "noise": 0.3}
targets = [{"x": 3, "y": -4, "amplitude": 2}, {"x": -6, "y": 2}, {"x": 1, "y": 7}]
history = bigsar.simulate(radar | collection | {"point": targets}).compute()

images = {
    "focus": bigsar.focus(history, spacing=0.25),
    "autofocus": bigsar.reconstruct(history, spacing=0.25, autofocus=True),
}
for name, result in images.items():
    print(f"{name}: the brightest target has amplitude {float(abs(result.image.sel(x=3, y=-4))):.0f}")
