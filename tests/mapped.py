"""Images over known ground, and measures of their maps. The geometry uses nothing from bigsar."""

from dataclasses import dataclass

import numpy as np
import pyproj
import rasterio
import scipy
import xarray as xr
from rasterio import Affine

import bigsar
from tests import orbits
from tests.orbits import START, Pass, earth_fixed
from tests.radars import C, speckle

CARRIER = 5.405e9


def level(latitude, longitude):
    return 0 * (latitude + longitude)


def turned(vectors, degrees):
    """An orbit that lies so many degrees further east."""
    when, states = vectors
    turn = scipy.spatial.transform.Rotation.from_euler("z", degrees, degrees=True)
    return when, np.hstack([turn.apply(states[:, :3]), turn.apply(states[:, 3:])])


def flown(folder, second=600, side="right", east=0.0, shift=(0.0, 0.0, 0.0)):
    """The circular polar orbit, this long after it crossed the equator. `shift` moves it, in metres."""
    when, states = turned(orbits.circular(np.arange(second - 300, second + 360, 10.0)), east)
    folder.mkdir(exist_ok=True)
    return Pass(folder, (when, states + np.array([*shift, 0, 0, 0])), 300, side)


def closest(track, points):
    """The seconds and the range of closest approach to (…, 3) points, and the unit vectors to the radar."""
    flat, seconds = points.reshape(-1, 3), np.zeros(points[..., 0].size)
    for _ in range(4):
        sight, velocity = flat - track.motion(seconds), track.motion(seconds, 1)
        slope = np.vecdot(velocity, velocity) - np.vecdot(sight, track.motion(seconds, 2))
        seconds = seconds + np.vecdot(sight, velocity) / slope
    sight = (track.motion(seconds) - flat).reshape(points.shape)
    ranges = np.linalg.norm(sight, axis=-1)
    return seconds.reshape(ranges.shape), ranges, sight / ranges[..., None]


@dataclass(frozen=True)
class Frame:
    """An image's grid at zero Doppler, under a `Pass`."""

    track: Pass
    shape: tuple = (300, 260)
    near: float = 860e3
    first: float = 0.0
    line_time: float = 1 / 900
    pixel: float = 5.0

    def image(self, values=None, **attrs):
        """Another processor's image. By default it is white speckle."""
        seconds = np.arange(-60, 120, 10.0)
        states = np.hstack([self.track.motion(seconds), self.track.motion(seconds, 1)])
        names = [f"orbit_{name}" for name in ("x", "y", "z", "vx", "vy", "vz")]
        lines, pixels = map(np.arange, self.shape)
        coordinates = {
            "azimuth_time": ("line", orbits.times(self.first + lines * self.line_time, START)),
            "slant_range_time": ("pixel", (self.near + pixels * self.pixel) * 2 / C),
            "orbit_time": orbits.times(seconds, START),
        } | {name: ("orbit_time", column) for name, column in zip(names, states.T, strict=True)}
        attrs = {"look_side": self.track.keys["look_side"], "carrier_frequency": CARRIER} | attrs
        values = speckle(self.shape) if values is None else values
        return xr.Dataset({"image": (("line", "pixel"), values)}, coordinates, attrs)

    def place(self, line, pixel, terrain=level):
        return self.track.place(self.first + line * self.line_time, self.near + pixel * self.pixel, terrain)

    def middle(self, terrain=level):
        return self.place(self.shape[0] / 2, self.shape[1] / 2, terrain)

    def indices(self, latitude, longitude, height):
        seconds, ranges, _ = closest(self.track, earth_fixed(latitude, longitude, height))
        return (seconds - self.first) / self.line_time, (ranges - self.near) / self.pixel

    def local(self):
        """A CRS whose metres count east and north from the middle."""
        latitude, longitude, _ = self.middle()
        return f"+proj=aeqd +lat_0={latitude} +lon_0={longitude} +datum=WGS84"

    def write_dem(self, path, terrain, half=0.06, step=1 / 3600, **profile):
        """A DEM in degrees about the middle."""
        latitude, longitude, _ = self.middle()
        north, west = round((latitude + half) / step) * step, round((longitude - half) / step) * step
        steps = step * np.arange(round(2 * half / step))
        transform = Affine(step, 0, west - step / 2, 0, -step, north + step / 2)
        return orbits.write_heights(path, terrain(north - steps[:, None], west + steps), transform, **profile)

    def write_local_dem(self, path, terrain, half, step):
        """One in the `local` CRS, with this many metres to each side and between its posts."""
        axis, to_degrees = np.arange(-half, half, step), pyproj.Transformer.from_crs(self.local(), 4326)
        transform = Affine(step, 0, axis[0] - step / 2, 0, -step, step / 2 - axis[0])
        return orbits.write_heights(
            path, terrain(*to_degrees.transform(*np.meshgrid(axis, -axis))), transform, self.local()
        )

    def focused(self, points, amplitudes, band=0.8, centres=(0.0, 0.0)):
        """The ideal image of scatterers: sincs of this band, about these cycles a line and a pixel."""
        seconds, ranges, _ = closest(self.track, points)
        places = np.array(
            [(seconds - self.first) / self.line_time, (ranges - self.near) / self.pixel]
        ).reshape(2, -1)
        values = np.ravel(amplitudes * np.exp(-4j * np.pi * ranges * CARRIER / C)) * np.exp(
            -2j * np.pi * np.dot(centres, places)
        )
        # Each is shared among the four nearest nodes of a finer grid, which has room for their sidelobes.
        fine, spare = 6, 20
        shape, places = [fine * (length + 2 * spare) for length in self.shape], fine * (places + spare)
        inside = ((places > 0) & (places < np.array(shape)[:, None] - 1)).all(axis=0)
        (rows, columns), (down, across) = np.divmod(places[:, inside], 1)
        grid = np.zeros(shape, np.complex64)
        for i, j in np.ndindex(2, 2):
            weights = (down if i else 1 - down) * (across if j else 1 - across)
            np.add.at(
                grid,
                (rows.astype(int) + i, columns.astype(int) + j),
                (weights * values[inside]).astype(np.complex64),
            )
        for axis, length in enumerate(shape):
            passed = np.expand_dims(np.abs(np.fft.fftfreq(length, 1 / fine)) < band / 2, 1 - axis)
            grid = scipy.fft.ifft(scipy.fft.fft(grid, axis=axis) * passed, axis=axis) * np.float32(
                fine / band
            )
            grid = grid.take(fine * (spare + np.arange(self.shape[axis])), axis)
        lines, pixels = np.indices(self.shape)
        return (grid * np.exp(2j * np.pi * (centres[0] * lines + centres[1] * pixels))).astype(np.complex64)


def hills_about(latitude, longitude, degrees=25.0, length=1200.0):
    """Round hills and hollows, `length` metres from top to top, whose steepest slopes have these degrees."""
    number = 2 * np.pi / length

    def terrain(at_latitude, at_longitude):
        north = (at_latitude - latitude) * 111_000
        east = ((at_longitude - longitude + 180) % 360 - 180) * 111_500 * np.cos(np.radians(latitude))
        return np.tan(np.radians(degrees)) / number * np.sin(number * east) * np.cos(number * north)

    return terrain


def scatterers(frame, terrain, half=1550.0, step=2.5):
    """Points of the ground about a frame's middle, and the area that each one's patch shows the radar."""
    axis = np.arange(-half, half, step)
    to_degrees = pyproj.Transformer.from_crs(frame.local(), 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(*np.meshgrid(axis, axis))
    points = earth_fixed(latitude, longitude, terrain(latitude, longitude))
    normals = np.cross(np.gradient(points, axis=1), np.gradient(points, axis=0))
    return points, np.maximum(
        np.vecdot(normals, closest(frame.track, points[::20, ::20])[2].repeat(20, 0).repeat(20, 1)), 0
    )


def degrees_of(mapped, x=None, y=None):
    """The latitudes and longitudes of a map's cells, or of other places in its CRS."""
    transformer = pyproj.Transformer.from_crs(mapped["spatial_ref"].attrs["crs_wkt"], 4326, always_xy=True)
    return transformer.transform(*(np.meshgrid(mapped["x"], mapped["y"]) if x is None else (x, y)))[::-1]


def at_places(mapped, name, latitude, longitude, order=1):
    """Interpolate a variable of a map."""
    transformer = pyproj.Transformer.from_crs(4326, mapped["spatial_ref"].attrs["crs_wkt"], always_xy=True)
    x, y = np.atleast_1d(*transformer.transform(longitude, latitude))
    indices = [(at - mapped[axis].values[0]) / np.diff(mapped[axis][:2]) for axis, at in (("y", y), ("x", x))]
    return scipy.ndimage.map_coordinates(mapped[name].values, indices, order=order, cval=np.nan)


def bounds_about(latitude, longitude, metres):
    north = metres / 111_000
    east = north / np.cos(np.radians(latitude))
    return longitude - east, latitude - north, longitude + east, latitude + north


def peak_in(path):
    """The latitude and longitude of the brightest point of a GeoTIFF of intensities, between its pixels."""
    with rasterio.open(path) as raster:
        power = np.nan_to_num(raster.read(1))
        row, column = np.unravel_index(power.argmax(), power.shape)
        # The centroid of the main lobe's top, each pixel counting by how far it rises above that level.
        lobes = scipy.ndimage.label(power > 0.6 * power.max())[0]
        place = scipy.ndimage.center_of_mass((power - 0.6 * power.max()) * (lobes == lobes[row, column]))
        x, y = raster.xy(*place)
        return pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True).transform(x, y)[::-1]


def mismatch_db(one, other):
    """Between two maps, which must have their NaN in the same cells."""
    one, other = np.asarray(one), np.asarray(other)
    assert np.array_equal(np.isnan(one), np.isnan(other)) and not np.isnan(one).all()
    return 10 * np.log10(np.nansum(np.abs(one - other) ** 2) / np.nansum(np.abs(other) ** 2) + 1e-30)


def orbital(folder):
    """Small echoes of noise and a target under an orbit, and the DEM of the hills there."""
    track = flown(folder)
    radar = {
        "carrier_frequency": CARRIER,
        "prf": 1600.0,
        "range_sampling_rate": 32e6,
        "chirp_rate": 28e12,
        "pulse_duration": 1e-6,
    }
    radar |= {"first_sample_time": 2 * 860e3 / C, "doppler_centroid": 0.0, "doppler_bandwidth": 700.0}
    raw = bigsar.simulate(
        radar | track.keys | {"lines": 900, "pixels": 160, "noise": 1, "point": {"line": 450, "pixel": 60}}
    )
    frame = Frame(track, (900, 160), line_time=1 / 1600)
    return raw, frame.write_dem(folder / "dem.tif", hills_about(*frame.middle()[:2], 10), 0.04)
