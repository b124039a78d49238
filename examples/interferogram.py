"""Geocode two dates over a hill that has subsided between them, and plot their interferogram.

It needs the extras gis and plot.
"""

import matplotlib.pyplot as plt
import numpy as np
import rasterio
import xarray as xr

import bigsar

EARTH, WAVELENGTH = 6_378_137.0, 0.0555
LATITUDE, LONGITUDE = 0.03, 4.3


def about_the_centre(latitude, longitude, metres):
    """One at the scene's centre, falling off over so many metres."""
    return np.exp(-((latitude - LATITUDE) ** 2 + (longitude - LONGITUDE) ** 2) * (111_000 / metres) ** 2)


def hill(latitude, longitude):
    return 150 * about_the_centre(latitude, longitude - 0.001, 500)


def write_orbit(path, east):
    """A circular orbit over a still Earth, which crosses the equator so many metres east of 0°."""
    seconds, radius = np.arange(-30.0, 31, 10), EARTH + 700e3
    angle, speed = seconds * 7500 / radius, 7500
    states = [radius * np.cos(angle), east + 0 * angle, radius * np.sin(angle)]
    states += [-speed * np.sin(angle), 0 * angle, speed * np.cos(angle)]
    np.savetxt(path, np.column_stack([seconds, *states]))
    return path


posts = (np.arange(300) - 149.5) / 3600
placing = rasterio.Affine(1 / 3600, 0, LONGITUDE - 150 / 3600, 0, -1 / 3600, LATITUDE + 150 / 3600)
with rasterio.open("hill.tif", "w", "GTiff", 300, 300, 1, "EPSG:4326", placing, "float32") as raster:
    raster.write(hill(LATITUDE - posts[:, None], LONGITUDE + posts).astype("float32"), 1)

radar = {
    "carrier_frequency": 299_792_458 / WAVELENGTH,
    "prf": 800.0,
    "range_sampling_rate": 32e6,
    "chirp_rate": 28e6 / 1e-6,
    "pulse_duration": 1e-6,
    "first_sample_time": 5.752e-3,
    "doppler_centroid": 0.0,
    "doppler_bandwidth": 600.0,
    "look_side": "right",
    "lines": 800,
    "pixels": 256,
}
places = np.array([LATITUDE, LONGITUDE]) + np.random.default_rng(0).uniform(-0.004, 0.004, (1500, 2))
maps = []
# The second pass is 200 m further east, and by then the middle of the scene has sunk by 2 cm.
for date, east, sunk in (("2026-03-01", 0, 0.0), ("2026-03-13", 200, 0.02)):
    heights = hill(*places.T) - sunk * about_the_centre(*places.T, 250)
    points = [
        {"latitude": latitude, "longitude": longitude, "height": height}
        for (latitude, longitude), height in zip(places, heights, strict=True)
    ]
    scene = radar | {"start_time": date, "orbit": write_orbit(f"{date}.txt", east), "point": points}
    image = bigsar.focus(bigsar.simulate(scene), dem="hill.tif", no_check=True).compute()
    bounds = LONGITUDE - 0.004, LATITUDE - 0.004, LONGITUDE + 0.004, LATITUDE + 0.004
    maps.append(bigsar.geocode(image, dem="hill.tif", values="complex", spacing=5, bounds=bounds))

# The maps share their cells, and have lost the phase of the range. So only the motion is left.
first, second = xr.concat(maps, "time")["image"]
interferogram = (first * second.conj()).coarsen(y=8, x=8, boundary="trim").mean().compute()
phase = xr.apply_ufunc(np.angle, interferogram)
phase.assign_attrs(long_name="phase", units="rad").plot(
    cmap="twilight", vmin=-np.pi, vmax=np.pi, size=5, aspect=1.2
)
plt.title("Two dates, 200 m apart")
plt.savefig("interferogram.png")

rim = np.degrees(np.angle(interferogram.isel(y=[0, -1], x=[0, -1]).sum().item()))
middle = interferogram.isel(y=slice(10, 12), x=slice(10, 12)).sum().item()
moved = np.angle(middle) % (2 * np.pi) * WAVELENGTH / (4 * np.pi)
print(f"the corners have a phase of {rim:.1f}°")
print(f"the middle has moved {moved * 1000:.1f} mm away from the radar")
