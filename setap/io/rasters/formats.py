"""Choosing the reader for a raster's format.

To support a format that GDAL reads, add its driver to `gdal.LOCAL_DRIVERS`. Any other format needs a
function that returns a `RasterFile`, and a line in `open_raster`.
"""

import dataclasses

from setap.errors import DamagedInputError
from setap.io.input_file import InputFile
from setap.io.rasters.gdal import LOCAL_DRIVERS, driver_of, read_gdal_header
from setap.io.rasters.raster_file import RasterFile, unread
from setap.io.rasters.raw import (
    is_isce_header,
    isce_header_of,
    isce_vertical,
    raw_source_of,
    read_isce_header,
    read_pgm_header,
    read_raw_vrt,
    stated_transform,
)
from setap.io.rasters.vrt import HEAD_BYTES, is_vrt, read_vrt
from setap.io.xml import parse_xml

_EXTENSIONS_WITH_SIGNATURE = (".tif", ".tiff", ".vrt", ".dt0", ".dt1", ".dt2")


def open_raster(file: InputFile, *, probe: bool = True) -> RasterFile:
    """Read the header of a raster, which may be gzipped or inside a zip. Nothing reaches the network.

    A raw raster may be named by its data file, by ISCE's XML or by its VRT. With `probe`, a file that no
    signature, extension or such header identifies is offered to all of GDAL's local drivers.

    Raises `UnsupportedFormatError` for an unsupported format, and `BadInputError` for a damaged header.
    The samples are checked only by `RasterFile.require_whole`, since some callers need just the grid.
    """
    head = file.head(HEAD_BYTES)
    file.refuse_placeholder(head)
    if is_isce_header(head):
        return open_raster(_data_of(file), probe=probe)
    if is_vrt(head):
        return _open_vrt(file)
    if geoid := read_pgm_header(file, head):
        return geoid
    header = isce_header_of(file)
    if driver := driver_of(file.name, head):
        raster = read_gdal_header(file, [driver])
        if header and not raster.vertical:
            return dataclasses.replace(raster, vertical=isce_vertical(header), companions=(header,))
        return raster
    if header:
        raster = read_isce_header(header, file)
        # GDAL may know a projection that ISCE's XML cannot express, but not for radar geometry.
        if raster.lattice or ".rdr" in file.name or not probe:
            return raster
    if (vrt := file.beside(f"{file.name}.vrt")) and raw_source_of(parse_xml(vrt)) == file:
        return _open_vrt(vrt)
    if probe:
        try:
            return read_gdal_header(file, LOCAL_DRIVERS)
        except DamagedInputError as error:
            if header:
                return raster
            cause = f"is truncated, or no raster that GDAL reads ({error.__cause__ or error.cause})"
            raise file.refusal(cause, "name a whole raster, with its header beside it") from error
    if file.name.lower().removesuffix(".gz").endswith(_EXTENSIONS_WITH_SIGNATURE):
        raise file.refusal("is truncated or not a readable raster")
    raise unread(file, "is in no raster format that is read")


def _data_of(header: InputFile) -> InputFile:
    # The name inside the XML is often a path on the machine that made it.
    name = header.name.rpartition(".")[0]
    if name and (data := header.beside(name)):
        return data
    raise unread(header, "is ISCE's XML of a raster that is not beside it", f"put {name} in its folder")


def _open_vrt(file: InputFile) -> RasterFile:
    vrt = parse_xml(file)
    data = raw_source_of(vrt)
    if data and file.name == f"{data.name}.vrt" and (header := isce_header_of(data)):
        # Only ISCE's XML states the vertical datum.
        raster = read_isce_header(header, data)
        if raster.lattice:
            return dataclasses.replace(raster, transform=stated_transform(vrt) or raster.transform)
    return (read_raw_vrt(vrt, data) if data else None) or read_vrt(file)
