"""Rasters stored as bare rows of numbers: ISCE's, with their XML or VRT, and GeographicLib's geoids."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from setap.files.input_file import InputFile
from setap.files.text import decoded_head
from setap.files.xml import Node, parse_xml
from setap.inputs.terrain.lattice import Raster, WindowReader, no_heights, unread
from setap.model.arrays import Floats32

_ISCE_TYPES = {"short": "i2", "int": "i4", "float": "f4", "double": "f8"}
_VRT_TYPES = {"int16": "i2", "uint16": "u2", "int32": "i4", "float32": "f4", "float64": "f8"}
_ISCE_OTHER_IMAGES = ("cor", "unw", "amp", "cpx", "int", "slc", "mph", "rmg", "hgt")
_SRTM_VOID = -32768.0
_CONVERT = "make a GeoTIFF of it with gdal_translate"


@dataclass(frozen=True)
class RawStorage:
    """Rows of one NumPy type, from `start_byte` to the end of the file."""

    dtype: str
    start_byte: int = 0
    nodata: float | None = None
    scale_m: float = 1.0
    offset_m: float = 0.0

    @contextlib.contextmanager
    def opened(self, raster: Raster, path: Path) -> Iterator[WindowReader]:
        """Open the content of `raster`, which lies unpacked at `path`, and yield a reader of windows.

        Raises
        ------
        BadInputError
            If its size is not that which its header gives.
        """
        needed = self.start_byte + raster.rows * raster.columns * np.dtype(self.dtype).itemsize
        if (size := path.stat().st_size) != needed:
            raise raster.file.refusal(
                f"is truncated or not as its header says: it has {size} bytes, "
                f"and {raster.rows} rows of {raster.columns} samples take {needed}"
            )
        stored = np.memmap(path, self.dtype, "r", self.start_byte, (raster.rows, raster.columns))

        def read(rows: range, columns: range) -> Floats32:
            window = np.asarray(stored[rows.start : rows.stop, columns.start : columns.stop])
            # Bytes of another type may be any number, and are refused later as heights that no ground has.
            with np.errstate(over="ignore", invalid="ignore"):
                values: Floats32 = (window * self.scale_m + self.offset_m).astype(np.float32)
                # Sea is stored as 0, which is a height and not a void.
                if self.nodata:
                    values[window == self.nodata] = np.nan
            return values

        yield read


def is_isce_header(head: bytes) -> bool:
    """Tell whether a file that begins with `head` is ISCE's description of a raster."""
    return bool(re.match(r"\s*(<\?xml[^>]*>\s*)?<(imageFile|image_name)>", decoded_head(head)))


def isce_header_of(data: InputFile) -> InputFile | None:
    """Return ISCE's XML beside the raster `data`, or None."""
    header = data.beside(f"{data.name}.xml")
    return header if header and is_isce_header(header.head(512)) else None


def isce_vertical(header: InputFile) -> str:
    """Return what ISCE's XML `header` says the heights are above, in the words of `Raster.vertical`."""
    reference = _properties(parse_xml(header)).get("reference", "")
    return "ellipsoid" if reference.upper() == "WGS84" else reference


def read_isce_header(header: InputFile, data: InputFile) -> Raster:
    """Read ISCE's XML `header` of the raw file `data`.

    Raises
    ------
    NoHeightsError
        If it describes something else than one geocoded band of real numbers.
    BadInputError
        If it is damaged, or does not fit the size of the data.
    """
    root = parse_xml(header)
    image = _properties(root)
    axes = {str(node.element.get("name")).lower(): _properties(node) for node in root.all("component")}
    east = axes.get("coordinate1", {})
    north = axes.get("coordinate2", {})
    dtype = _ISCE_TYPES.get(image.get("data_type", "").lower())
    if not dtype or image.get("number_bands", "1") != "1" or image.get("image_type") in _ISCE_OTHER_IMAGES:
        raise no_heights(data, "is by its XML no single band of heights")
    # Older files give the axes as properties of the image.
    first_east_deg = _number(header, east.get("startingvalue") or image.get("first_longitude", "0"))
    first_north_deg = _number(header, north.get("startingvalue") or image.get("first_latitude", "0"))
    east_step_deg = _number(header, east.get("delta") or image.get("delta_longitude", "1"))
    north_step_deg = _number(header, north.get("delta") or image.get("delta_latitude", "1"))
    if not (0 < east_step_deg < 1 and 0 < abs(north_step_deg) < 1 and abs(first_north_deg) < 91):
        raise no_heights(data, "is by its XML not on a grid of latitude and longitude")
    # ISCE's stitcher starts at the first sample, a whole number of steps from the equator. GDAL, and the
    # scripts that convert with it, write the corner of the first pixel.
    steps = first_north_deg / north_step_deg
    companions = [header]
    # GDAL rounds the position in the XML to six digits, and keeps the whole of it in a file of its own.
    if "image_type" not in image and (exact := data.beside(f"{data.name}.aux.xml")):
        transform = _transform(parse_xml(exact))
        if len(transform) == 6 and transform[1] > 0 and transform[5]:
            first_east_deg, east_step_deg, _, first_north_deg, _, north_step_deg = transform
            companions.append(exact)
    if "image_type" not in image or abs(steps - round(steps)) > 0.05:
        first_east_deg += east_step_deg / 2
        first_north_deg += north_step_deg / 2
    rows = int(_number(header, image.get("length") or north.get("size", "")))
    order = ">" if image.get("byte_order", "l").lower().startswith("b") else "<"
    raster = Raster(
        data,
        RawStorage(order + dtype, nodata=_SRTM_VOID),
        south_deg=min(first_north_deg, first_north_deg + (rows - 1) * north_step_deg),
        west_deg=first_east_deg,
        latitude_step_deg=abs(north_step_deg),
        longitude_step_deg=east_step_deg,
        rows=rows,
        columns=int(_number(header, image.get("width") or east.get("size", ""))),
        north_up=north_step_deg < 0,
        vertical=isce_vertical(header),
        companions=tuple(companions),
    )
    return _checked(raster)


def raw_source_of(vrt: InputFile) -> InputFile | None:
    """Return the raw file that `vrt` describes, or None if the VRT is a mosaic.

    Raises
    ------
    UnreadFormatError
        If the raw file is not beside the VRT.
    """
    band = parse_xml(vrt).find("VRTRasterBand[@subClass='VRTRawRasterBand']")
    if band is None:
        return None
    name = re.split(r"[/\\]", band.text("SourceFilename"))[-1]
    if data := vrt.beside(name):
        return data
    raise unread(vrt, f"describes the raw file {name[:200]}, which is not beside it", "put it there")


def read_raw_vrt(vrt: InputFile, data: InputFile) -> Raster:
    """Read the `vrt` that describes the raw file `data`.

    Raises
    ------
    NoHeightsError
        If it describes something else than one geocoded band of real numbers.
    BadInputError
        If it is damaged, or does not fit the size of the data.
    """
    root = parse_xml(vrt)
    band, *other_bands = root.all("VRTRasterBand")
    dtype = _VRT_TYPES.get(str(band.element.get("dataType")).lower())
    transform = _transform(root)
    if other_bands or not dtype or len(transform) != 6:
        raise no_heights(data, "is by its VRT no single geocoded band of heights")
    left_deg, east_step_deg, x_skew, top_deg, y_skew, north_step_deg = transform
    rows = int(_number(vrt, root.element.get("rasterYSize", "")))
    columns = int(_number(vrt, root.element.get("rasterXSize", "")))
    system = root.optional("SRS") or ""
    size = np.dtype(dtype).itemsize
    strides = {"PixelOffset": size, "LineOffset": size * columns}
    if (
        not re.fullmatch(r'EPSG:(4326|4979)|GEOGC(S|RS)\["(GCS_)?WGS.?(19)?84.*', system, re.DOTALL | re.I)
        or x_skew
        or y_skew
        or not (east_step_deg > 0 and north_step_deg)
        or any(band.optional(tag) not in (None, str(stride)) for tag, stride in strides.items())
    ):
        raise unread(vrt, "is a VRT of a raw file that is not plain rows in WGS 84 degrees", _CONVERT)
    nodata = band.value("NoDataValue", float) if band.optional("NoDataValue") else _SRTM_VOID
    storage = RawStorage(
        (">" if band.optional("ByteOrder") == "MSB" else "<") + dtype,
        start_byte=int(_number(vrt, band.optional("ImageOffset") or "0")),
        nodata=nodata,
        scale_m=_number(vrt, band.optional("Scale") or "1"),
        offset_m=_number(vrt, band.optional("Offset") or "0"),
    )
    raster = Raster(
        data,
        storage,
        south_deg=top_deg + north_step_deg * (rows - 0.5 if north_step_deg < 0 else 0.5),
        west_deg=left_deg + east_step_deg / 2,
        latitude_step_deg=abs(north_step_deg),
        longitude_step_deg=east_step_deg,
        rows=rows,
        columns=columns,
        north_up=north_step_deg < 0,
        vertical="ellipsoid" if "4979" in system else "",
        zero_is_nodata=nodata == 0,
        companions=(vrt,),
    )
    return _checked(raster)


def read_pgm_header(file: InputFile, head: bytes) -> Raster:
    """Read the header of a GeographicLib geoid, whose samples run from 90°N and from Greenwich.

    Parameters
    ----------
    file
        The `.pgm` file.
    head
        Its first bytes.

    Returns
    -------
    Raster
        With the file's description of its model as `vertical`.

    Raises
    ------
    NoHeightsError
        If it is a picture.
    BadInputError
        If it is damaged.
    """
    header = re.match(rb"P5\s+(?P<notes>(#.*\n)*)\s*(?P<columns>\d{1,6})\s+(?P<rows>\d{1,6})\s+65535\s", head)
    if header is None and b"# Offset" in head:
        raise file.refusal("is truncated, or has a damaged PGM header")
    notes = dict(re.findall(r"#\s*(\w+) +(.*\S)", header["notes"].decode("latin-1"))) if header else {}
    if header is None or not {"Offset", "Scale"} <= notes.keys():
        raise no_heights(file, "is a PGM picture, without the offset and scale of a GeographicLib geoid")
    rows = int(header["rows"])
    columns = int(header["columns"])
    storage = RawStorage(
        ">u2", header.end(), scale_m=_number(file, notes["Scale"]), offset_m=_number(file, notes["Offset"])
    )
    raster = Raster(
        file,
        storage,
        south_deg=-90.0,
        west_deg=0.0,
        latitude_step_deg=180 / max(rows - 1, 1),
        longitude_step_deg=360 / max(columns, 1),
        rows=rows,
        columns=columns,
        north_up=True,
        vertical=notes.get("Description", ""),
    )
    return _checked(raster)


def _checked(raster: Raster) -> Raster:
    """Nothing but its size shows that a raw file is whole, and is the one described."""
    if min(raster.rows, raster.columns) < 2 or getattr(raster.storage, "start_byte", 0) < 0:
        raise raster.file.refusal("has a header with an impossible size")
    raster.read(range(1), range(1))
    return raster


def _transform(root: Node) -> list[float]:
    return [_number(root.file, word) for word in (root.optional("GeoTransform") or "").split(",") if word]


def _properties(node: Node) -> dict[str, str]:
    """ISCE ignores the case of names, and takes a value with or without its own element."""
    return {
        str(one.element.get("name")).lower(): one.optional("value") or (one.element.text or "").strip()
        for one in node.all("property")
    }


def _number(header: InputFile, text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise header.refusal(f"has {text[:40]!r} where a size, a position or a scale belongs")
