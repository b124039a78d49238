"""A STAC item that describes an exported image."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from bigsar import __version__
from bigsar.arrays import Shape
from bigsar.dataset.maps import is_map
from bigsar.errors import BigsarError
from bigsar.io.export.geotiff import Placement
from bigsar.io.extras import require
from bigsar.storage.location import Location

_EXTENSIONS = "https://stac-extensions.github.io/{}/schema.json"
_SAR, _PROJECTION, _SATELLITE = map(_EXTENSIONS.format, ("sar/v1.0.0", "projection/v2.0.0", "sat/v1.0.0"))
# The first version is the one that most readers know, but it requires polarisations.
_LATER_SAR = _EXTENSIONS.format("sar/v1.3.0")
# The letter of each band, by the GHz at which it ends.
_BANDS = {1: "P", 2: "L", 4: "S", 8: "C", 12.5: "X", 18: "Ku", 26.5: "K", math.inf: "Ka"}
_LINEAR = ("HH", "VV", "HV", "VH")
# A map's outline has this many points on each side, since its sides are not straight in degrees.
_POINTS = 8


def stac_item(image: xr.Dataset, placement: Placement, file: Location, values: str) -> dict[str, Any]:
    """`values` says what the file holds."""
    start, end = _times(image)
    properties = {
        "datetime": start,
        "start_datetime": start,
        "end_datetime": end,
        "bigsar:version": __version__,
    }
    if "mission" in image.attrs:
        properties["mission"] = image.attrs["mission"].lower()
    if "polarization" in image.attrs:
        properties["bigsar:polarization"] = image.attrs["polarization"]
    shape = image.sizes["line"], image.sizes["pixel"]
    place: dict[str, Any] = {"geometry": None}
    if is_map(image) and placement.geotransform:
        radar = _radar(image.attrs)
        fields = {
            _PROJECTION: _projection(placement, shape),
            _SAR if "sar:polarizations" in radar else _LATER_SAR: radar,
        }
        fields[_SATELLITE] = (
            {"sat:orbit_state": image.attrs["orbit_state"]} if "orbit_state" in image.attrs else {}
        )
        place = {
            "stac_extensions": [name for name, own in fields.items() if own],
            **_footprint(placement, shape),
        }
        properties |= {key: value for own in fields.values() for key, value in own.items()}
        properties |= {
            f"bigsar:{key}": image.attrs[key]
            for key in ("radiometry", "radiometric_level")
            if key in image.attrs
        }
        properties["bigsar:values"] = values
    elif corners := placement.corners(shape):
        (west, south), (east, north) = np.min(corners, axis=0).tolist(), np.max(corners, axis=0).tolist()
        place = {
            "geometry": {"type": "Polygon", "coordinates": [[*corners, corners[0]]]},
            "bbox": _box(west, south, east, north),
        }
    kind = "image/tiff; application=geotiff; profile=cloud-optimized"
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": file.path.stem,
        **place,
        "properties": properties,
        "links": [],
        "assets": {"image": {"href": f"./{quote(file.name)}", "type": kind, "roles": ["data"]}},
    }


def _times(image: xr.Dataset) -> list[str]:
    if {"time_coverage_start", "time_coverage_end"} <= image.attrs.keys():
        return [image.attrs["time_coverage_start"], image.attrs["time_coverage_end"]]
    name = "time" if is_map(image) and "azimuth_time" not in image.coords else "azimuth_time"
    if name not in image.coords:
        raise BigsarError(f"a STAC item needs a time, and this image has no {name}; leave out --stac")
    times = image[name].values
    return [f"{np.datetime_as_string(time, 'us')}Z" for time in (times.min(), times.max())]


def _box(west: float, south: float, east: float, north: float) -> list[float]:
    """Across 180°, west is the larger."""
    return [(west + 180) % 360 - 180, south, 180 - (180 - east) % 360, north]


def _projection(placement: Placement, shape: Shape) -> dict[str, Any]:
    assert placement.geotransform
    crs = require("pyproj", "a map").CRS(placement.crs)
    left, across, _, top, _, down = map(float, placement.geotransform)
    (west, east), (south, north) = (
        sorted([left, left + across * shape[1]]),
        sorted([top, top + down * shape[0]]),
    )
    code = crs.to_epsg(min_confidence=100)
    return {
        "proj:code": code and f"EPSG:{code}",
        "proj:wkt2": crs.to_wkt(),
        "proj:shape": list(shape),
        "proj:transform": [across, 0.0, left, 0.0, down, top],
        "proj:bbox": [west, south, east, north],
    }


def _radar(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The fields that the attributes give."""
    if "carrier_frequency" not in attrs or "acquisition_mode" not in attrs:
        return {}
    gigahertz, mode = attrs["carrier_frequency"] / 1e9, attrs["acquisition_mode"]
    # Sentinel-1's own names for its modes are the ones that catalogues search by.
    own = re.match(r"IW|EW|S(?=[1-6]$)", str(attrs.get("swath", "")))
    fields = {
        "instrument_mode": {"S": "SM"}.get(own[0], own[0]) if own else mode.upper(),
        "frequency_band": next(letter for end, letter in _BANDS.items() if gigahertz < end),
        "center_frequency": gigahertz,
        "polarizations": [attrs["polarization"]] if attrs.get("polarization") in _LINEAR else None,
        "product_type": "GSLC"
        if attrs.get("values") == "complex"
        else "RTC"
        if attrs.get("radiometry") == "gamma"
        else "GTC",
        "observation_direction": attrs.get("look_side"),
    }
    return {f"sar:{name}": value for name, value in fields.items() if value is not None}


def _footprint(placement: Placement, shape: Shape) -> dict[str, Any]:
    """A map's outline in GeoJSON. It is cut in two at 180°, and runs to any pole that lies inside."""
    west, south, east, north = _projection(placement, shape)["proj:bbox"]
    steps, corners = np.linspace(0, 4, 4 * _POINTS + 1), range(5)
    x, y = (
        np.interp(steps, corners, ends)
        for ends in ([west, east, east, west, west], [south, south, north, north, south])
    )
    transformer = require("pyproj", "a map").Transformer.from_crs(placement.crs, "EPSG:4326", always_xy=True)
    longitude, latitude = transformer.transform(x, y)
    longitude = np.unwrap(longitude, period=360)
    ring = np.stack(
        [longitude - 360 * math.floor((longitude.min() + 180) / 360), latitude.clip(-90, 90)], axis=-1
    ).tolist()
    if abs(longitude[-1] - longitude[0]) > 180:
        pole = math.copysign(90, latitude[0])
        ring += [[ring[-1][0], pole], [ring[0][0], pole], ring[0]]
    (west, south), (east, north) = np.min(ring, axis=0).tolist(), np.max(ring, axis=0).tolist()
    box = [-180.0, south, 180.0, north] if east - west > 359.999 else _box(west, south, east, north)
    if east <= 180:
        return {"geometry": {"type": "Polygon", "coordinates": [ring]}, "bbox": box}
    halves = [[_on_one_side(ring, -1)], [[[x - 360, y] for x, y in _on_one_side(ring, 1)]]]
    return {"geometry": {"type": "MultiPolygon", "coordinates": halves}, "bbox": box}


def _on_one_side(ring: list[list[float]], side: int) -> list[list[float]]:
    """The part of a closed ring that lies east of 180° for a `side` of 1, or west of it for −1."""
    kept = []
    for (x, y), (to_x, to_y) in pairwise(ring):
        if side * (x - 180) >= 0:
            kept.append([x, y])
        if (x - 180) * (to_x - 180) < 0:
            kept.append([180.0, y + (to_y - y) * (180 - x) / (to_x - x)])
    return [*kept, kept[0]]
