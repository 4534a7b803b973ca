"""Rasters stored as bare rows of numbers: ISCE's, with an XML or VRT header, and GeographicLib's geoids.

GDAL does not open every ISCE header, reads zeros past the end of a truncated raw file, and cannot find a
header inside a zip. The samples are therefore memory-mapped here.
"""

import contextlib
import copy
import dataclasses
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from lxml import etree
from numpy.typing import NDArray
from rasterio.dtypes import dtype_rev, typename_fwd

from setap.io.input_file import InputFile
from setap.io.rasters.gdal import GdalStorage, read_vrt_header
from setap.io.rasters.raster_file import WGS84, LatLonLattice, RasterFile, WindowReader, unsupported
from setap.io.rasters.vrt import source_driver, source_path
from setap.io.text import decoded_head
from setap.io.xml import Node, parse_xml

_ISCE_TYPES = {
    "byte": "int8",
    "short": "int16",
    "int": "int32",
    "long": "int64",
    "float": "float32",
    "double": "float64",
    "cfloat": "complex64",
    "cdouble": "complex128",
}
_VRT_DESCRIPTION = {"SRS", "GeoTransform", "Metadata", "NoDataValue", "Scale", "Offset", "UnitType"}
_BAND_AXIS = {"BSQ": 0, "BIL": 1, "BIP": 2}
SRTM_VOID = -32768.0


@dataclass(frozen=True)
class RawStorage:
    """Rows of samples, from `start_byte` to the end of the file. `byte_order` is `<` or `>`.

    Of a file's `bands`, which are interleaved in the given `scheme`, only number `band` is read.
    """

    byte_order: str
    start_byte: int = 0
    bands: int = 1
    band: int = 0
    scheme: str = "BSQ"

    def mapped(self, raster: RasterFile, path: Path, mode: Literal["r", "r+"] = "r") -> NDArray[Any]:
        """Map the band's samples in the file at `path` into memory."""
        rows, columns = raster.shape
        if min(rows, columns) < 1 or self.start_byte < 0:
            raise raster.file.refusal("has a header with an invalid size")
        stored_type = np.dtype(raster.dtype).newbyteorder("<" if self.byte_order == "<" else ">")
        # Only its size shows that a raw file is complete, and is the one that the header describes.
        needed = self.start_byte + self.bands * rows * columns * stored_type.itemsize
        if (size := path.stat().st_size) != needed:
            sizes = f"it has {size} bytes, but {rows} rows of {self.bands * columns} samples need {needed}"
            if size < needed:
                raise raster.file.refusal(f"is truncated: {sizes}")
            raise raster.file.refusal(
                f"does not match its header: {sizes}", "check the header's size and type"
            )
        axis = _BAND_AXIS[self.scheme]
        shape = *raster.shape[:axis], self.bands, *raster.shape[axis:]
        samples: NDArray[Any] = np.moveaxis(
            np.memmap(path, stored_type, mode, self.start_byte, shape), axis, 0
        )[self.band]
        return samples

    @contextlib.contextmanager
    def opened(self, raster: RasterFile, path: Path) -> Iterator[WindowReader]:
        stored = self.mapped(raster, path)

        def read(rows: slice, columns: slice, dtype: type) -> NDArray[Any]:
            window = np.asarray(stored[rows, columns])
            with np.errstate(over="ignore", invalid="ignore"):
                values = window.astype(np.promote_types(window.dtype, dtype))
                if raster.nodata is not None:
                    values[window == raster.nodata] = np.nan
            return values

        yield read

    def require_whole(self, raster: RasterFile) -> None:
        with raster.opened():
            pass

    def as_gdal(self, raster: RasterFile, path: Path) -> GdalStorage:
        """Describe the unpacked content at `path` to GDAL, which can then reproject it."""
        rows, columns = raster.shape
        root = etree.Element("VRTDataset", rasterXSize=str(columns), rasterYSize=str(rows))
        x_step, x_skew, left, y_skew, y_step, top = raster.transform or ()
        etree.SubElement(root, "GeoTransform").text = f"{left}, {x_step}, {x_skew}, {top}, {y_skew}, {y_step}"
        data_type = typename_fwd[dtype_rev[raster.dtype]]
        band = etree.SubElement(root, "VRTRasterBand", dataType=data_type, subClass="VRTRawRasterBand")
        etree.SubElement(band, "SourceFilename", relativeToVRT="0").text = str(path)
        etree.SubElement(band, "ImageOffset").text = str(self.start_byte)
        etree.SubElement(band, "ByteOrder").text = "LSB" if self.byte_order == "<" else "MSB"
        return GdalStorage("VRT", etree.tostring(root, encoding="unicode"))


def is_isce_header(head: bytes) -> bool:
    """Return whether a file that begins with `head` is ISCE's XML description of a raster."""
    return bool(re.match(r"\s*(<\?xml[^>]*>\s*)?<(imageFile|image_name)>", decoded_head(head)))


def isce_header_of(data: InputFile) -> InputFile | None:
    """Return ISCE's XML beside the raster `data`, or None."""
    header = data.beside(f"{data.name}.xml")
    return header if header and is_isce_header(header.head(512)) else None


def isce_vertical(header: InputFile) -> str:
    """Return the vertical datum in ISCE's XML `header`, in the form of `RasterFile.vertical`."""
    reference = _properties(parse_xml(header)).get("reference", "")
    return "ellipsoid" if reference.upper() == "WGS84" else reference


def read_isce_header(header: InputFile, data: InputFile) -> RasterFile:
    """Read ISCE's XML `header` of the raw file `data`. The XML's properties become the tags."""
    root = parse_xml(header)
    image = _properties(root)
    axes = {str(node.element.get("name")).lower(): _properties(node) for node in root.all("component")}
    east = axes.get("coordinate1", {})
    north = axes.get("coordinate2", {})
    if not (dtype := _ISCE_TYPES.get(image.get("data_type", "").lower())):
        raise unsupported(data, "has an unsupported data type in its ISCE XML header")
    rows = int(header_number(header, image.get("length") or north.get("size", "")))
    raster = RasterFile(
        data,
        RawStorage(">" if image.get("byte_order", "l").lower().startswith("b") else "<"),
        shape=(rows, int(header_number(header, image.get("width") or east.get("size", "")))),
        dtype=dtype,
        bands=int(header_number(header, image.get("number_bands", "1"))),
        nodata=SRTM_VOID,
        vertical=isce_vertical(header),
        tags=image,
        companions=(header,),
    )
    # Older files give the axes as properties of the image.
    first_east_deg = header_number(header, east.get("startingvalue") or image.get("first_longitude", "0"))
    first_north_deg = header_number(header, north.get("startingvalue") or image.get("first_latitude", "0"))
    east_step_deg = header_number(header, east.get("delta") or image.get("delta_longitude", "1"))
    north_step_deg = header_number(header, north.get("delta") or image.get("delta_latitude", "1"))
    if not (0 < east_step_deg < 1 and 0 < abs(north_step_deg) < 1 and abs(first_north_deg) < 91):
        return raster
    steps = first_north_deg / north_step_deg
    companions = [header]
    tags = dict(image)
    # GDAL rounds the position in the XML to six digits, and stores the exact one in a file of its own.
    if "image_type" not in image and (exact := data.beside(f"{data.name}.aux.xml")):
        auxiliary = parse_xml(exact)
        tags |= {
            str(item.element.get("key")): item.element.text or "" for item in auxiliary.all("Metadata/MDI")
        }
        stated = stated_transform(auxiliary)
        if stated and stated[0] > 0 and stated[4]:
            east_step_deg, _, first_east_deg, _, north_step_deg, first_north_deg = stated
            companions.append(exact)
    # GDAL and the InSAR tools that use it always take the position for a corner, so outputs must too.
    transform = east_step_deg, 0.0, first_east_deg, 0.0, north_step_deg, first_north_deg
    # ISCE's stitcher in fact states the first sample, which is a whole number of steps from the equator.
    # GDAL, and the scripts that convert with it, state the corner of the first pixel.
    if "image_type" not in image or abs(steps - round(steps)) > 0.05:
        first_east_deg += east_step_deg / 2
        first_north_deg += north_step_deg / 2
    lattice = LatLonLattice(
        south_deg=min(first_north_deg, first_north_deg + (rows - 1) * north_step_deg),
        west_deg=first_east_deg,
        latitude_step_deg=abs(north_step_deg),
        longitude_step_deg=east_step_deg,
        north_up=north_step_deg < 0,
    )
    return dataclasses.replace(
        raster,
        crs=WGS84,
        horizontal_crs=WGS84,
        transform=transform,
        lattice=lattice,
        tags=tags,
        companions=tuple(companions),
    )


def last_isce_band(header: InputFile, data: InputFile) -> RasterFile:
    """Read ISCE's XML `header`, and select the last band. In a `.unw` file that is the phase."""
    raster = read_isce_header(header, data)
    assert isinstance(raster.storage, RawStorage), "ISCE's rasters are raw"
    scheme = raster.tags.get("scheme", "BSQ" if raster.bands == 1 else "").upper()
    if scheme not in _BAND_AXIS or raster.bands < 1:
        raise header.refusal("does not state how its bands are interleaved", "use the header that ISCE wrote")
    storage = dataclasses.replace(raster.storage, bands=raster.bands, band=raster.bands - 1, scheme=scheme)
    return dataclasses.replace(raster, storage=storage, bands=1)


def stated_transform(root: Node) -> tuple[float, ...] | None:
    """Return the `GeoTransform` of a VRT or of an `.aux.xml` file in rasterio's order, or None."""
    terms = [
        header_number(root.file, word) for word in (root.optional("GeoTransform") or "").split(",") if word
    ]
    return tuple(terms[k] for k in (1, 2, 0, 4, 5, 3)) if len(terms) == 6 else None


def raw_source_of(vrt: Node) -> InputFile | None:
    """Return the raw file beside `vrt` that the VRT describes, or None if GDAL has to find its sources."""
    sources = vrt.all("VRTRasterBand//SourceFilename")
    names = {(source.element.text or "").strip() for source in sources}
    if len(names) != 1:
        return None
    (stated,) = names
    # The stated path is often one on the machine that made the file.
    name = re.split(r"[/\\]", stated)[-1]
    data = vrt.file.beside(name)
    if vrt.find("VRTRasterBand[@subClass='VRTRawRasterBand']") is None:
        # ISCE2 also writes VRTs of ENVI files, whose own headers are often not copied with them.
        has_lost_header = data and vrt.file.name == f"{name}.vrt" and not source_driver(data)
        return data if has_lost_header else None
    if data is None and not InputFile(source_path(vrt.file, sources[0].element, stated)).beside(name):
        raise unsupported(
            vrt.file,
            f"describes the raw file {name[:200]}, which is missing",
            "put that file in the same folder",
        )
    return data


def read_raw_vrt(vrt: Node, data: InputFile) -> RasterFile | None:
    """Read the VRT of the raw file `data`. Return None if its only band is not stored as plain rows."""
    # GDAL parses the description. It receives no source, because the samples are read without it.
    description = etree.Element("VRTDataset")
    for name in "rasterXSize", "rasterYSize":
        description.set(name, vrt.element.get(name, ""))
    bands = vrt.all("VRTRasterBand")
    for node in vrt, *bands:
        target = description
        if node is not vrt:
            target = etree.SubElement(description, "VRTRasterBand", dataType=node.element.get("dataType", ""))
        target.extend(copy.copy(child) for child in node.element if child.tag in _VRT_DESCRIPTION)
    raster = read_vrt_header(vrt.file, etree.tostring(description, encoding="unicode"))

    band = bands[0]
    start_byte = int(header_number(vrt.file, band.optional("ImageOffset") or "0"))
    if raster.bands == 1 and "complex" not in raster.dtype:
        rows, columns = raster.shape
        size = np.dtype(raster.dtype).itemsize
        pixel_bytes = int(header_number(vrt.file, band.optional("PixelOffset") or str(size)))
        line_bytes = int(header_number(vrt.file, band.optional("LineOffset") or str(pixel_bytes * columns)))
        end_byte = start_byte + (rows - 1) * line_bytes + (columns - 1) * pixel_bytes + size
        spare_bytes = 0 if data.members else data.path.stat().st_size - end_byte
        if (pixel_bytes, line_bytes) != (size, size * columns) or spare_bytes > 0:
            if spare_bytes < 0:
                raise data.refusal(f"is truncated: {vrt.file.name} states {end_byte} bytes")
            return None
    return dataclasses.replace(
        raster,
        file=data,
        storage=RawStorage(">" if band.optional("ByteOrder") == "MSB" else "<", start_byte),
        nodata=SRTM_VOID if raster.nodata is None else raster.nodata,
        scale_type=np.float32 if raster.dtype == "float32" else np.float64,
        companions=(vrt.file,),
    )


def read_pgm_header(file: InputFile, head: bytes) -> RasterFile | None:
    """Read the header of a GeographicLib geoid, or return None for any other file.

    The samples start at 90°N and at Greenwich. The description of the model becomes `vertical`.
    """
    header = re.match(rb"P5\s+(?P<notes>(#.*\n)*)\s*(?P<columns>\d{1,6})\s+(?P<rows>\d{1,6})\s+65535\s", head)
    if header is None and head.startswith(b"P5") and b"# Offset" in head:
        raise file.refusal("is truncated, or has a damaged PGM header")
    notes = dict(re.findall(r"#\s*(\w+) +(.*\S)", header["notes"].decode("latin-1"))) if header else {}
    if header is None or not {"Offset", "Scale"} <= notes.keys():
        return None
    rows = int(header["rows"])
    columns = int(header["columns"])
    return RasterFile(
        file,
        RawStorage(">", header.end()),
        shape=(rows, columns),
        dtype="uint16",
        lattice=LatLonLattice(-90.0, 0.0, 180 / max(rows - 1, 1), 360 / max(columns, 1), north_up=True),
        scale=header_number(file, notes["Scale"]),
        offset=header_number(file, notes["Offset"]),
        vertical=notes.get("Description", ""),
    )


def _properties(node: Node) -> dict[str, str]:
    """ISCE ignores the case of names, and accepts a value with or without its own element."""
    return {
        str(one.element.get("name")).lower(): one.optional("value") or (one.element.text or "").strip()
        for one in node.all("property")
    }


def header_number(header: InputFile, text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise header.refusal(f"has the invalid number {text[:40]!r} as a size, a position or a scale")
