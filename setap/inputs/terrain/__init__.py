"""Selecting the DEM and the geoid, and reading a window of each for every burst."""

# The recorded `quality` that distinguishes a tile list from the DEM's rasters. Products store this text.
TILE_LIST = "tile list"
