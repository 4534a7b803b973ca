"""Opening a raster as a DEM or a geoid, and refusing one that cannot hold heights."""

import dataclasses
import re

from setap.files.input_file import InputFile
from setap.files.rasters import formats
from setap.files.rasters.gdal import GdalStorage
from setap.files.rasters.raster_file import RasterFile, UnreadFormatError, unread
from setap.files.rasters.raw import RawStorage
from setap.files.signatures import NETCDF_MAGIC
from setap.inputs.terrain.lattice import NoHeightsError, Raster, no_heights
from setap.inputs.terrain.netcdf_grid import read_grid_header
from setap.inputs.unread import unread_format

_ISCE_OTHER_IMAGES = ("cor", "unw", "amp", "cpx", "int", "slc", "mph", "rmg", "hgt")


def read_raster(file: InputFile) -> Raster:
    """Read the header of a DEM or a geoid.

    Raises `NoHeightsError` for an intact file that cannot hold heights, `UnreadFormatError` for an
    unsupported format, and another `BadInputError` for a damaged file.
    """
    head = file.head(512)
    source = read_grid_header(file) if head.startswith(NETCDF_MAGIC) else _opened(file, head)
    _require_heights(source)
    _require_plain_layout(source)
    source.require_whole()
    if isinstance(source.storage, GdalStorage) and source.storage.driver == "SRTMHGT":
        source = dataclasses.replace(source, vertical=source.vertical or "EGM96")
    return Raster.of(source)


def open_raster(file: InputFile) -> Raster | None:
    """Read the header of `file` as `read_raster` does, but return None if the file cannot hold heights."""
    try:
        return read_raster(file)
    except NoHeightsError:
        return None


def _opened(file: InputFile, head: bytes) -> RasterFile:
    try:
        return formats.open_raster(file, probe=False)
    except UnreadFormatError:
        if head.startswith(b"P5"):
            cause = "is a PGM picture, without the offset and scale of a GeographicLib geoid"
            raise no_heights(file, cause) from None
        if known := unread_format(file.name, head):
            raise unread(file, known.cause, known.remedy) from None
        raise


def _require_heights(source: RasterFile) -> None:
    file = source.file
    if source.is_setap_output:
        raise no_heights(file, "was written by setap, whose rasters are never inputs")
    if not (source.lattice or source.transform):
        raise no_heights(file, "has no coordinate system")
    if source.bands != 1:
        raise no_heights(file, f"has {source.bands} bands")
    if re.match("complex|u?int8", source.dtype):
        raise no_heights(file, f"has {source.dtype} pixels, which are no heights")
    if source.tags.get("image_type") in _ISCE_OTHER_IMAGES:
        raise no_heights(file, "is by its XML no single band of heights")


def _require_plain_layout(source: RasterFile) -> None:
    """A user's grid may be any local VRT, but a DEM must be one whose every file can be checked."""
    file, storage = source.file, source.storage
    vrt = storage.vrt.lower() if isinstance(storage, GdalStorage) else ""
    is_raw = isinstance(storage, RawStorage)
    if "vrtrawrasterband" in vrt or (is_raw and not source.lattice):
        raise unread(file, "is a VRT of a raw file that is not plain rows in WGS 84 degrees")
    if re.search("vrtderivedrasterband|vrtwarpeddataset", vrt):
        raise file.refusal("is not a plain mosaic VRT", "make one GeoTIFF of it with gdal_translate")
    if vrt and (missing := [part for part in source.companions if not part.path.is_file()]):
        raise file.refusal(f"draws on {missing[0]}, which is no local file", "make one GeoTIFF of it")
    if is_raw and min(source.shape) < 2:
        raise file.refusal("has a header with an impossible size")
