"""Handing a raster file to the reader of its format."""

import dataclasses

from setap.files.input_file import InputFile
from setap.inputs.netcdf_content import NETCDF_MAGIC
from setap.inputs.terrain.gdal import driver_of, read_gdal_header
from setap.inputs.terrain.lattice import NoHeightsError, Raster, unread
from setap.inputs.terrain.netcdf_grid import read_grid_header
from setap.inputs.terrain.raw import (
    is_isce_header,
    isce_header_of,
    isce_vertical,
    raw_source_of,
    read_isce_header,
    read_pgm_header,
    read_raw_vrt,
)
from setap.inputs.unread import unread_format

__all__ = ["Raster", "open_raster", "read_raster"]

_HEAD_BYTES = 2048


def read_raster(file: InputFile) -> Raster:
    """Read the header of a DEM or a geoid.

    Parameters
    ----------
    file
        A raster. For a raw one, its data file, its XML and its VRT all give the same result.

    Returns
    -------
    Raster
        Where its samples lie, and how they are stored.

    Raises
    ------
    NoHeightsError
        If the file is sound but cannot hold heights.
    UnreadFormatError
        If its format is not read.
    BadInputError
        If it is damaged.
    """
    head = file.head(_HEAD_BYTES)
    file.refuse_placeholder(head)
    if is_isce_header(head):
        return _read_described(file)
    if head.startswith(NETCDF_MAGIC):
        return read_grid_header(file)
    if head.startswith((b"P5\n", b"P5\r", b"P5 ")):
        return read_pgm_header(file, head)
    driver = driver_of(file.name, head)
    if driver == "VRT" and (data := raw_source_of(file)):
        # Only the XML says what the heights are above.
        header = isce_header_of(data)
        return read_isce_header(header, data) if header else read_raw_vrt(file, data)
    header = isce_header_of(file)
    if driver:
        raster = read_gdal_header(file, driver)
        if header and not raster.vertical:
            companions = (*raster.companions, header)
            return dataclasses.replace(raster, vertical=isce_vertical(header), companions=companions)
        return raster
    if header:
        return read_isce_header(header, file)
    if (vrt := file.beside(f"{file.name}.vrt")) and raw_source_of(vrt):
        return read_raw_vrt(vrt, file)
    if other := unread_format(file.name, head):
        raise unread(file, other.cause, other.remedy)
    if file.name.lower().removesuffix(".gz").endswith((".tif", ".tiff", ".vrt", ".dt0", ".dt1", ".dt2")):
        raise file.refusal("is truncated or not a readable raster")
    raise unread(file, "is in no raster format that is read", "make a GeoTIFF of it with gdal_translate")


def open_raster(file: InputFile) -> Raster | None:
    """Read the header of `file` as `read_raster` does, but return None if it cannot hold heights."""
    try:
        return read_raster(file)
    except NoHeightsError:
        return None


def _read_described(header: InputFile) -> Raster:
    # The name inside the XML is often a path on the machine that made it.
    name = header.name.rpartition(".")[0]
    data = header.beside(name) if name else None
    if data is None:
        raise unread(header, "is ISCE's XML of a raster that is not beside it", f"put {name} in its folder")
    return read_raster(data) if driver_of(name, data.head(_HEAD_BYTES)) else read_isce_header(header, data)
