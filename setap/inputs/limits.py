"""Limits on radar, weather and terrain input, each well above real use. docs/inputs.md lists them."""

from setap.io.limits import MIB

SLICES = 200
NODES_PER_BURST = 20_000_000
ANNOTATIONS = 2_000
GRIB_MESSAGE_BYTES = 512 * MIB
WEATHER_POINTS = 60_000_000
DEM_CELLS_PER_BURST = 250_000_000
