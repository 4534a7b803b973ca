"""Choosing the reader for a raster's format.

To support a format that GDAL reads, add its driver to `drivers.LOCAL_DRIVERS`. Any other format needs a
function that returns a `RasterFile`, and a line in `open_raster`.
"""

import dataclasses

from setap.errors import DamagedInputError, MissingInputError
from setap.io.input_file import InputFile
from setap.io.rasters.drivers import drivers_for
from setap.io.rasters.gamma import gamma_header_of, is_gamma_header, read_gamma_header
from setap.io.rasters.gdal import driver_of, read_gdal_header
from setap.io.rasters.netcdf import NetcdfStorage, read_netcdf_header
from setap.io.rasters.raster_file import RasterFile, unsupported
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
from setap.io.rasters.subdatasets import subdataset_at
from setap.io.rasters.vrt import HEAD_BYTES, is_vrt, read_vrt
from setap.io.signatures import NETCDF_MAGIC
from setap.io.unsupported_formats import CONVERT_TO_GEOTIFF, unsupported_format
from setap.io.xml import parse_xml

_EXTENSIONS_WITH_SIGNATURE = (".tif", ".tiff", ".vrt", ".dt0", ".dt1", ".dt2")


def open_raster(file: InputFile) -> RasterFile:
    """Read the header of a raster, which may be gzipped or inside a zip. Nothing reaches the network.

    A raw raster may be named by its data file, by ISCE's XML, by GAMMA's parameter file or by its VRT.
    One variable of a file is named as in GDAL: `NETCDF:"file.nc":/group/layer`.

    Raises `UnsupportedFormatError` for an unsupported format, and `BadInputError` for a damaged header.
    The samples are checked only by `RasterFile.require_whole`, since some callers need just the grid.
    """
    if subdataset := subdataset_at(file.path):
        if not subdataset.path.is_file():
            raise MissingInputError("no such file", "check the path", subject=subdataset.path)
        return open_netcdf(dataclasses.replace(file, path=subdataset.path), subdataset.variable)
    head = file.head(HEAD_BYTES)
    file.refuse_placeholder(head)
    if head.startswith(NETCDF_MAGIC):
        return open_netcdf(file)
    if is_isce_header(head):
        return open_raster(_data_of(file))
    if is_gamma_header(head):
        return read_gamma_header(file)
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
    isce = read_isce_header(header, file) if header else None
    # GDAL may know a projection that ISCE's XML cannot express, but not for radar geometry.
    if isce and (isce.lattice or ".rdr" in file.name):
        return isce
    if (vrt := file.beside(f"{file.name}.vrt")) and raw_source_of(parse_xml(vrt)) == file:
        return _open_vrt(vrt)
    if parameters := gamma_header_of(file):
        return read_gamma_header(parameters, file)
    try:
        raster = read_gdal_header(file, drivers_for(file, head))
    except DamagedInputError as error:
        if isce:
            return isce
        if file.name.lower().removesuffix(".gz").endswith(_EXTENSIONS_WITH_SIGNATURE):
            raise file.refusal("is truncated or not a readable raster") from error
        if known := unsupported_format(file.name, head):
            raise unsupported(file, known.cause, known.remedy) from error
        cause = f"is not in a supported raster format ({error.__cause__ or error.cause})"
        remedy = f"put its header in the same folder if it has one, or {CONVERT_TO_GEOTIFF}"
        raise unsupported(file, cause, remedy) from error
    return isce if isce and not raster.transform else raster


def open_netcdf(file: InputFile, variable: str = "") -> RasterFile:
    """Read the header of a NetCDF or HDF5 grid, or of one `variable` in the file."""
    drivers = ["netCDF", "HDF5", "HDF5Image"]
    try:
        raster = read_netcdf_header(file, variable)
    except DamagedInputError as error:
        # netCDF4 rejects some valid HDF5 files.
        try:
            return read_gdal_header(file, drivers[1:], variable)
        except DamagedInputError:
            raise error from None
    if raster is None:
        return read_gdal_header(file, drivers, variable)
    if "grid_mapping" in raster.tags and isinstance(raster.storage, NetcdfStorage):
        # GDAL interprets the grid mapping, which may state a datum and a more exact transform.
        mapped = read_gdal_header(file, drivers, raster.storage.variable)
        if mapped.transform and mapped.shape == raster.shape and mapped.transform[4] < 0:
            return dataclasses.replace(
                raster,
                crs=mapped.crs,
                transform=mapped.transform,
                vertical=raster.vertical or mapped.vertical,
            )
    return raster


def _data_of(header: InputFile) -> InputFile:
    # The name inside the XML is often a path on the machine that made it.
    name = header.name.rpartition(".")[0]
    if name and (data := header.beside(name)):
        return data
    raise unsupported(
        header, "is an ISCE XML header whose data file is missing", f"put {name} in the same folder"
    )


def _open_vrt(file: InputFile) -> RasterFile:
    vrt = parse_xml(file)
    data = raw_source_of(vrt)
    if data and file.name == f"{data.name}.vrt" and (header := isce_header_of(data)):
        # Only ISCE's XML states the vertical datum.
        raster = read_isce_header(header, data)
        if raster.lattice:
            return dataclasses.replace(raster, transform=stated_transform(vrt) or raster.transform)
    return (read_raw_vrt(vrt, data) if data else None) or read_vrt(file)
