"""A STAC item that describes an exported image."""

from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from bigsar import __version__
from bigsar.errors import BigsarError
from bigsar.io.export.geotiff import Placement
from bigsar.storage.location import Location


def stac_item(image: xr.Dataset, placement: Placement, file: Location) -> dict[str, Any]:
    if "azimuth_time" not in image.coords:
        raise BigsarError("a STAC item needs a time, and this image has no azimuth_time; leave out --stac")
    times = image["azimuth_time"].values
    start, end = (f"{np.datetime_as_string(time, 'us')}Z" for time in (times.min(), times.max()))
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
    place: dict[str, Any] = {"geometry": None}
    if corners := placement.corners((image.sizes["line"], image.sizes["pixel"])):
        (west, south), (east, north) = np.min(corners, axis=0).tolist(), np.max(corners, axis=0).tolist()
        place = {
            "geometry": {"type": "Polygon", "coordinates": [[*corners, corners[0]]]},
            "bbox": [(west + 180) % 360 - 180, south, 180 - (180 - east) % 360, north],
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
