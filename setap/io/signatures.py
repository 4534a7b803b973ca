"""How a file is recognised: its format by the first bytes, and setap's own outputs by their metadata."""

from collections.abc import Mapping

TIFF_MAGIC = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
HDF5_MAGIC = b"\x89HDF"
NETCDF_MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5_MAGIC)

# Some outputs have only one of these keys.
SOFTWARE_TAG = "software"
PRODUCT_TAG = "ETAD_PRODUCT"
CORRECTED_TAG = "SETAP_CORRECTED"
SETAP_TAGS = (SOFTWARE_TAG, PRODUCT_TAG, CORRECTED_TAG)


def has_setap_tags(tags: Mapping[str, str]) -> bool:
    return tags.get(SOFTWARE_TAG, "").startswith("setap ") or PRODUCT_TAG in tags or CORRECTED_TAG in tags
