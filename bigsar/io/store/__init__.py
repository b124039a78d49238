"""The metadata and the chunks of bigsar's own zarr stores."""
