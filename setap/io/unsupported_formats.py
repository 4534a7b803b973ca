"""Formats that setap recognises but does not read, and how to convert each."""

import re
from dataclasses import dataclass

CONVERT_TO_GEOTIFF = "convert it to GeoTIFF with gdal_translate"


@dataclass(frozen=True)
class UnsupportedFormat:
    """A format's name and the remedy. A container may hold any kind of input."""

    name: str
    remedy: str = CONVERT_TO_GEOTIFF
    is_container: bool = False

    @property
    def cause(self) -> str:
        """The text that follows the file's name in an error."""
        return f"is {self.name}, which is not supported"


def _container(name: str, command: str) -> UnsupportedFormat:
    return UnsupportedFormat(name, f"unpack it with {command}", is_container=True)


def _possibly_remote(name: str) -> UnsupportedFormat:
    return UnsupportedFormat(f"{name} (a format that can refer to data on the network)")


_BY_CONTENT = {
    rb"(?s).{257}ustar": _container("a tar archive", "tar -xf"),
    rb"BZh[1-9]1AY": _container("compressed with bzip2", "bunzip2"),
    rb"\xfd7zXZ\x00": _container("compressed with xz", "unxz"),
    rb"\x28\xb5\x2f\xfd": _container("compressed with Zstandard", "unzstd"),
    rb"7z\xbc\xaf\x27\x1c": _container("a 7z archive", "7z x"),
    rb"Rar!\x1a\x07": _container("a RAR archive", "unrar x"),
    rb"\x0e\x03\x13\x01": UnsupportedFormat(
        "HDF4", "convert it with gdal_translate, or to NetCDF with h4tonccf"
    ),
    rb"LASF": UnsupportedFormat("a LAS point cloud", "grid it to a GeoTIFF with PDAL"),
    rb"\s*<(GDAL_WM|WCS_GDAL)": UnsupportedFormat("the description of a web map service"),
    rb"\s*<GDALTileIndexDataset": _possibly_remote("a GDAL tile index"),
    rb"\s*<MRF_META": _possibly_remote("MRF"),
    rb"PCIDSK  ": _possibly_remote("PCIDSK"),
    rb"(?s).*pds\.nasa\.gov/pds4": _possibly_remote("PDS4"),
    rb"(?s).*<Dimap_Document": _possibly_remote("DIMAP"),
    rb"(?s).*\[Ilwis\]": _possibly_remote("ILWIS"),
    rb'(?s).*"stac_version"': _possibly_remote("a STAC catalogue"),
    rb'(?s).*"zarr_format"': _possibly_remote("Zarr"),
}
_RAW_NAME = r".*\.(dem|wgs84|raw|bin|bil|bsq|flt|img|r4|i2)(\.gz)?"
_RAW = UnsupportedFormat(
    "a raw raster without a readable header",
    "put its header (.xml, .vrt, .hdr, .rsc or GAMMA's _par) in the same folder, outside any zip",
)
# These formats are read, except for the variants that `rasters.drivers` excludes.
_VARIANTS = {
    rb"(?s).*DatasetHeader\s": "ER Mapper (ERS)",
    rb"(?s).*(IsisCube|\^QUBE)": "ISIS",
    rb"(?s).*(PDS|ODL)_VERSION_ID": "PDS",
    rb"NITF|NSIF": "NITF",
}


def unsupported_format(name: str, head: bytes) -> UnsupportedFormat | None:
    """Identify the format of a file that no reader accepts, from its name and its first 512 or more bytes."""
    for signature, known in _BY_CONTENT.items():
        if re.match(signature, head):
            return known
    for signature, variant in _VARIANTS.items():
        if re.match(signature, head):
            return UnsupportedFormat(f"an invalid {variant} file or one that refers to another dataset")
    return _RAW if re.fullmatch(_RAW_NAME, name.lower()) else None
