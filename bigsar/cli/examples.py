"""The example that ends each verb's help."""

EXAMPLES = {
    "check": "echo.npy --params radar.toml --picture check.png",
    "demo": "harbour",
    "encode": "raw.zarr coded.zarr --bits-per-sample 3",
    "enhance": "image.zarr smooth.zarr --prior tv",
    "export": "image.zarr image.tif --values db",
    "focus": "raw.zarr image.zarr --window hamming --looks 2",
    "geocode": "orbital.zarr map.zarr --dem dem.tif --radiometry gamma",
    "info": "raw.zarr --workers 8 --memory 4GB",
    "ingest": "echo.npy raw.zarr --params radar.toml",
    "learn": "image.zarr full.zarr atoms.zarr",
    "quality": "image.zarr --reference full.zarr",
    "quicklook": "image.zarr image.png",
    "rate-distortion": "image.zarr curves.png --bits-per-sample 1 --bits-per-sample 2",
    "reconstruct": "gappy.zarr image.zarr --prior adaptive",
    "simulate": "scene.toml raw.zarr",
    "subsample": "raw.zarr gappy.zarr --azimuth 0.8 --seed 0",
}
