"""Files for other programs: GeoTIFF, STAC and PNG."""
