"""The DEM and the geoid: rasters in, one window for each burst out."""
