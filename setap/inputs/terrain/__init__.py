"""The DEM and the geoid: rasters in, one window for each burst out."""

# The recorded `quality` that tells a tile list from the DEM's rasters. Products store this text.
TILE_LIST = "tile list"
