"""ECMWF weather: GRIB and NetCDF files in, columns around the data take out."""
