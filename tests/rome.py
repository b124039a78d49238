"""A real Sentinel-1 pass over Rome, as bigsar and as sarsen take it. Its annotation comes with no image."""

import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import sarsen
import xarray as xr
from sarsen import apps, scene
from sarsen.sentinel1 import azimuth_slant_range_grid

import bigsar
from tests.orbits import times


def annotation():
    [path] = Path(os.environ["BIGSAR_DATA"], "terrain").glob("S1A_IW_SLC*/annotation/*.xml")
    return path


def heights():
    """Rome's DEM, with the 48 m of its geoid added, and its transform."""
    with rasterio.open(Path(os.environ["BIGSAR_DATA"], "terrain", "Rome-30m-DEM.tif")) as raster:
        return raster.read(1) + 48.0, raster.transform


def image_of(samples, first=(0, 0)):
    """Give samples the orbit, and the grid of the joined bursts from this line and pixel on."""
    root = ElementTree.parse(annotation()).getroot()

    def number(name):
        return float(root.findtext(f".//{name}"))

    lines, pixels = (start + np.arange(length) for start, length in zip(first, samples.shape, strict=True))
    start = np.datetime64(root.findtext(".//productFirstLineUtcTime"), "ns")
    coordinates = {
        "azimuth_time": ("line", times(lines * number("azimuthTimeInterval"), start)),
        "slant_range_time": (
            "pixel",
            number("imageInformation/slantRangeTime") + pixels / number("rangeSamplingRate"),
        ),
    }
    attrs = {"look_side": "right", "carrier_frequency": number("radarFrequency")}
    attrs |= {"processed_azimuth_bandwidth": 327.0, "processed_range_bandwidth": 56.5e6}
    return bigsar.open(
        xr.Dataset({"image": (("line", "pixel"), samples)}, coordinates, attrs), orbit=annotation()
    )


class Product(sarsen.SlantRangeSarProduct):
    """The same image for sarsen, with the orbit that its own reader finds in the annotation."""

    product_type = "SLC"

    def __init__(self, image):
        self._image = (
            image["image"]
            .swap_dims(line="azimuth_time", pixel="slant_range_time")
            .assign_attrs(units="m m-1")
        )

    def complex_amplitude(self):
        return self._image

    def state_vectors(self):
        return xr.open_dataset(annotation().parents[1], engine="sentinel-1", group="IW1/VV/orbit")[
            "position"
        ].load()

    def grid_parameters(self, grouping_area_factor=(3.0, 3.0)):
        root = ElementTree.parse(annotation()).getroot()
        names = {
            "range_pixel_spacing": "rangePixelSpacing",
            "azimuth_pixel_spacing": "azimuthPixelSpacing",
            "incidence_angle_mid_swath": "incidenceAngleMidSwath",
            "image_slant_range_time": "imageInformation/slantRangeTime",
            "azimuth_time_interval": "azimuthTimeInterval",
        }
        attrs = {key: float(root.findtext(f".//{name}")) for key, name in names.items()}
        attrs |= {
            "product_type": "SLC",
            "product_first_line_utc_time": root.findtext(".//productFirstLineUtcTime"),
        }
        return azimuth_slant_range_grid(attrs, grouping_area_factor)


def by_sarsen(image, dem, **options):
    """Its lazy map and any illuminated area, on the DEM's own grid, with y rising."""
    return apps.do_terrain_correction(Product(image), scene.open_dem_raster(dem, chunks=1024), **options)
