"""Reading ECMWF weather from GRIB and NetCDF files, as columns around the data take."""
