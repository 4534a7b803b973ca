"""Formats that setap recognises but does not read, and how to convert each."""

import re
from dataclasses import dataclass

_TRANSLATE = "make a GeoTIFF of it with gdal_translate"


@dataclass(frozen=True)
class UnsupportedFormat:
    """A format's name and the remedy. A container may hold any kind of input."""

    name: str
    remedy: str
    is_container: bool = False

    @property
    def cause(self) -> str:
        """The text that follows the file's name in an error."""
        return f"is {self.name}, which is not read"


_BY_CONTENT = {
    rb"(?s).{257}ustar": UnsupportedFormat("a tar archive", "unpack it with tar -xf", is_container=True),
    rb"BZh[1-9]1AY": UnsupportedFormat("compressed with bzip2", "unpack it with bunzip2", is_container=True),
    rb"\xfd7zXZ\x00": UnsupportedFormat("compressed with xz", "unpack it with unxz", is_container=True),
    rb"\x28\xb5\x2f\xfd": UnsupportedFormat(
        "compressed with Zstandard", "unpack it with unzstd", is_container=True
    ),
    rb"7z\xbc\xaf\x27\x1c": UnsupportedFormat("a 7z archive", "unpack it with 7z x", is_container=True),
    rb"Rar!\x1a\x07": UnsupportedFormat("a RAR archive", "unpack it with unrar x", is_container=True),
    rb"\x0e\x03\x13\x01": UnsupportedFormat(
        "HDF4", "convert it with gdal_translate, or to NetCDF with h4tonccf"
    ),
    rb"(?i)\s*n(cols|rows)\s+\d+\s+n(cols|rows)\s": UnsupportedFormat(
        "an ESRI ASCII grid", f"{_TRANSLATE}, giving its coordinate system with -a_srs"
    ),
    rb"DS(AA\s|BB|RB)": UnsupportedFormat("a Surfer grid", f"{_TRANSLATE} -a_srs EPSG:4326"),
    rb"EHFA_HEADER_TAG": UnsupportedFormat("an ERDAS Imagine raster", _TRANSLATE),
    rb"\x00\x00\x00\x0cjP  ": UnsupportedFormat("JPEG 2000", _TRANSLATE),
    rb"(?s)SQLite format 3\x00.{52}GP": UnsupportedFormat("a GeoPackage", _TRANSLATE),
    rb"LASF": UnsupportedFormat("a LAS point cloud", "grid it to a GeoTIFF with PDAL"),
}
_BY_NAME = {
    r".*\.(dem|wgs84|raw|bin|bil|bsq|flt|img|r4|i2)(\.gz)?": UnsupportedFormat(
        "a raw raster with no ISCE XML or VRT beside it",
        f"put its .xml or .vrt there, or if it has an ENVI, ESRI or ROI_PAC header, {_TRANSLATE}",
    ),
    r".*\.xyz(\.gz)?": UnsupportedFormat("an XYZ table of points", f"{_TRANSLATE} -a_srs EPSG:4326"),
}


def unread_format(name: str, head: bytes) -> UnsupportedFormat | None:
    """Identify an unsupported format from a file's name and its first 512 or more decompressed bytes."""
    for magic, known in _BY_CONTENT.items():
        if re.match(magic, head):
            return known
    return next((known for pattern, known in _BY_NAME.items() if re.fullmatch(pattern, name.lower())), None)
