"""Limits on input, each well above real use. docs/inputs.md lists them."""

MIB = 1 << 20

XML_BYTES = 64 * MIB
TEXT_BYTES = 64 * MIB
ZIP_MEMBERS = 2_000
ZIP_DEPTH = 3
# A zip inside a zip, or a file that a library can only read from disk, is unpacked to a temporary file.
UNPACKED_BYTES = 16 << 30
UNPACKED_RATIO = 200
SLICES = 200
NODES_PER_BURST = 20_000_000
ANNOTATIONS = 2_000
GRIB_MESSAGE_BYTES = 512 * MIB
WEATHER_POINTS = 60_000_000
DEM_CELLS_PER_BURST = 250_000_000
