"""Limits on any file, each well above real use. docs/inputs.md lists them."""

MIB = 1 << 20

XML_BYTES = 64 * MIB
TEXT_BYTES = 64 * MIB
# A table of targets is handled row by row, and one of points in arrays.
TARGET_ROWS = 100_000
POINT_ROWS = 20_000_000
ZIP_MEMBERS = 2_000
ZIP_DEPTH = 3
# A zip inside a zip, or a file that a library can only read from disk, is unpacked to a temporary file.
UNPACKED_BYTES = 16 << 30
UNPACKED_RATIO = 200
