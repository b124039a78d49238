"""What the XML of a SICD says that its NITF header does not."""

import base64
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from bigsar.dataset.variables import RANGE_AXIS


def sicd_attributes(raster: Any) -> dict[str, Any]:
    """The attributes of an opened NITF file, if it is a SICD.

    Its rows run along range. The header's corners are rounded to an arcsecond, which is up to 15 m.
    """
    if (root := _description(raster)) is None:
        return {}
    attrs: dict[str, Any] = {RANGE_AXIS: "line"}
    last_row, last_column = raster.height - 0.5, raster.width - 0.5
    places = {"1": (0.5, 0.5), "2": (0.5, last_column), "3": (last_row, last_column), "4": (last_row, 0.5)}
    with suppress(KeyError, ValueError):  # The header's corners must do then.
        height = float(root.findtext("{*}GeoData/{*}SCP/{*}LLH/{*}HAE", "0"))
        points = [
            [
                *places[corner.attrib["index"][:1]],
                *(float(corner.findtext(key, "")) for key in ("{*}Lon", "{*}Lat")),
            ]
            for corner in root.iterfind("{*}GeoData/{*}ImageCorners/{*}ICP")
        ]
        if len(points) == len(places):
            attrs |= {"crs": raster.gcps[1].to_wkt() if raster.gcps[1] else "EPSG:4326"}
            attrs["control_points"] = [[*point, height] for point in points]
    return attrs


def _description(raster: Any) -> ElementTree.Element | None:
    """GDAL lists the file's extension segments, each with its data as XML or in base 64."""
    with suppress(KeyError, ValueError, ElementTree.ParseError):
        for field in ElementTree.fromstring(raster.tags(ns="xml:DES")["xml:DES"]).iterfind(
            ".//*[@name='DESDATA']"
        ):
            if (root := field.find(".//{*}SICD")) is None and "value" in field.attrib:
                with suppress(ValueError, ElementTree.ParseError):
                    root = ElementTree.fromstring(base64.b64decode(field.attrib["value"]))
            if root is not None and root.tag.rpartition("}")[2] == "SICD":
                return root
    return None
