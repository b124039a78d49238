"""Simulate TOPS bursts, join them, and compare a target that two of them see."""

import numpy as np

import bigsar

radar = {
    "carrier_frequency": 5.405e9,
    "prf": 1717.0,
    "range_sampling_rate": 64e6,
    "chirp_rate": 56e6 / 2e-6,
    "pulse_duration": 2e-6,
    "first_sample_time": 5.4e-3,
    "velocity": 7200.0,
    "doppler_centroid": 0.0,
    "doppler_bandwidth": 327.0,
    "antenna_length": 12.3,
    "element_length": 0.88,
    "steering_rate": 1.68,
    "burst_lines": 1400,
    "burst_cycle": 2.76,
}
target = {"time": 1.79, "slant_range": 809_600}
raw = bigsar.simulate(radar | {"lines": 2800, "pixels": 256, "point": target}).compute()
print(f"the joined image has {bigsar.focus(raw).sizes['line']} lines")

# Each burst alone has all its valid lines, and both lie on one grid.
first, second = (bigsar.focus(raw, burst=number).compute() for number in (0, 1))
print(f"the bursts overlap by {np.isin(first['azimuth_time'], second['azimuth_time']).sum()} lines")

# They see the target from either side, at Doppler centroids that are kilohertz apart, and with one phase.
for image in (first, second):
    found = bigsar.quality.point_target(image)
    ramp = image.isel(burst_number=0, line=round(found["line"]), pixel=round(found["pixel"]))
    seconds = (ramp["azimuth_time"] - ramp["burst_time"]) / np.timedelta64(1, "s")
    centroid = float(ramp["burst_centroid"] + ramp["centroid_rate"] * seconds)
    print(f"at {centroid:.0f} Hz its phase is {found['phase_deg']:.1f}°")
