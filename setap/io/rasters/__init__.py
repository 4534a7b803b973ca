"""The raster reader. `formats.open_raster` is its entry point, and `raster_file.RasterFile` its result."""
