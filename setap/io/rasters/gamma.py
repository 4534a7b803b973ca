"""GAMMA's rasters on a map: big-endian rows that a DEM parameter file describes."""

import dataclasses
import re

from setap.io.input_file import InputFile
from setap.io.rasters.raster_file import WGS84, LatLonLattice, RasterFile, unsupported
from setap.io.rasters.raw import SRTM_VOID, RawStorage, header_number
from setap.io.text import decoded_head, read_text

_TYPES = {"REAL*4": "float32", "INTEGER*2": "int16"}
_HEADER_SUFFIXES = ("_par", ".par")


def is_gamma_header(head: bytes) -> bool:
    """Return whether a file that begins with `head` is a GAMMA DEM parameter file."""
    return b"\x00" not in head and bool(re.search(r"(?m)^DEM_projection:", decoded_head(head)))


def gamma_header_of(data: InputFile) -> InputFile | None:
    """Return the DEM parameter file of `data`, such as `EQA.dem_par` for `EQA.dem`, or None."""
    headers = (data.beside(data.name + suffix) for suffix in _HEADER_SUFFIXES)
    return next((header for header in headers if header and is_gamma_header(header.head(2048))), None)


def read_gamma_header(header: InputFile, data: InputFile | None = None) -> RasterFile:
    """Read a DEM parameter file. If its data file is absent, the result is a grid without bands."""
    if data is None and header.name.endswith(_HEADER_SUFFIXES):
        data = header.beside(header.name[: -len("_par")])
    fields = dict(re.findall(r"(?m)^(\w+):[ \t]*(.*\S)", read_text(header)))

    def number(name: str, default: str = "") -> float:
        if not (text := fields.get(name, default)):
            raise header.refusal(f"is a GAMMA parameter file without the field {name}", "add that field")
        return header_number(header, text.split()[0])

    projection = fields.get("DEM_projection", "")
    ellipsoid = fields.get("ellipsoid_name", "WGS 84")
    dtype = _TYPES.get(stated_type := fields.get("data_format", "REAL*4"))
    if projection not in ("EQA", "UTM") or not re.search("WGS|GRS.*80", ellipsoid.upper()) or not dtype:
        cause = f"describes an unsupported GAMMA raster of {stated_type} in {projection} on {ellipsoid}"
        raise unsupported(header, cause, "convert it with GAMMA's data2geotiff")
    rows = int(number("nlines"))
    north, east = ("lat", "lon") if projection == "EQA" else ("north", "east")
    y, y_step, x, x_step = (number(f"{name}_{axis}") for axis in (north, east) for name in ("corner", "post"))
    if x_step <= 0 or y_step == 0:
        raise header.refusal("has an invalid pixel spacing", f"check post_{north} and post_{east}")
    raster = RasterFile(
        data or header,
        RawStorage(">"),
        shape=(rows, int(number("width"))),
        dtype=dtype,
        bands=1 if data else 0,
        # GAMMA's corner is the centre of the first pixel.
        transform=(x_step, 0.0, x - x_step / 2, 0.0, y_step, y - y_step / 2),
        nodata=SRTM_VOID,
        scale=number("DEM_scale", "1"),
        offset=number("DEM_hgt_offset", "0"),
        companions=(header,),
    )
    if projection == "EQA":
        lattice = LatLonLattice(min(y, y + (rows - 1) * y_step), x, abs(y_step), x_step, north_up=y_step < 0)
        return dataclasses.replace(raster, crs=WGS84, horizontal_crs=WGS84, lattice=lattice)
    zone = abs(int(number("projection_zone")))
    false_northing_m = number("false_northing", "0")
    if not 1 <= zone <= 60 or false_northing_m not in (0, 1e7):
        raise header.refusal("has an invalid UTM zone", "check projection_zone and false_northing")
    crs = f"EPSG:{(32700 if false_northing_m else 32600) + zone}"
    return dataclasses.replace(raster, crs=crs, horizontal_crs=crs)
