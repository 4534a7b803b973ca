"""Rewriting a VRT so that GDAL reads it from local files only.

GDAL receives the rewritten XML and never the user's file. It therefore cannot see a source that the check
has missed, whatever comments, padding or spelling the file uses.
"""

import contextlib
import dataclasses
import os
import re
import struct
from pathlib import Path

from lxml import etree
from rasterio.errors import RasterioError

from setap.errors import BadInputError
from setap.io.input_file import InputFile
from setap.io.limits import MIB
from setap.io.paths import written_path
from setap.io.rasters.drivers import drivers_for
from setap.io.rasters.gdal import opened_dataset, read_vrt_header, require_local_side_files
from setap.io.rasters.raster_file import RasterFile
from setap.io.rasters.subdatasets import SUBDATASET
from setap.io.signatures import TIFF_MAGIC
from setap.io.text import decoded_head
from setap.io.xml import parse_xml

HEAD_BYTES = 2048

_DEEPEST_NESTING = 4
_REMEDY = "convert the VRT to one GeoTIFF with gdal_translate"
_SOURCE_TAGS = {"sourcefilename", "sourcedataset"}
_ALLOWED_SUBCLASSES = {
    "",
    "vrtsourcedrasterband",
    "vrtrawrasterband",
    "vrtderivedrasterband",
    "vrtwarpeddataset",
    "vrtwarpedrasterband",
}
# These name further datasets in their own ways, or run code.
_REFUSED_TAGS = {"rpctransformer", "geoloctransformer", "verticalshiftgrids", "pixelfunctioncode"}
_REMOTE = re.compile(r"\s*(/vsi|\w{2,}://)", re.IGNORECASE)
# GDAL would take a name with one of these for the XML of a dataset.
_INLINE_XML = re.compile(r"<(VRT|GDAL|WCS|MRF)", re.IGNORECASE)
_SIDE_FILE_SUFFIXES = (".ovr", ".OVR", ".msk", ".MSK", ".aux.xml", ".AUX.XML")
_GDAL_METADATA_TAG = 42112


def is_vrt(head: bytes) -> bool:
    """Return whether a file that begins with `head` is a VRT."""
    return not head.startswith(TIFF_MAGIC) and "<VRTDataset" in decoded_head(head)


def read_vrt(file: InputFile) -> RasterFile:
    """Read the header of a VRT. Its `companions` are its sources, which need not all exist."""
    sources: list[InputFile] = []
    raster = read_vrt_header(file, _checked_xml(file, sources, depth=0))
    return dataclasses.replace(raster, companions=tuple(dict.fromkeys(sources)))


def source_path(vrt: InputFile, element: etree._Element, name: str) -> Path:
    """Return the path that `name`, in a source `element` of `vrt`, refers to."""
    is_relative = _attributes(element).get("relativetovrt") == "1"
    return (vrt.path.parent if is_relative else Path()) / written_path(name)


def _attributes(element: etree._Element) -> dict[str, str]:
    """GDAL ignores the case of names."""
    return {str(name).lower(): str(value) for name, value in element.attrib.items()}


def _checked_xml(file: InputFile, sources: list[InputFile], depth: int) -> str:
    """Return the rewritten XML of the VRT `file`, and append the files that it reads to `sources`."""
    if file.members or depth > _DEEPEST_NESTING:
        raise file.refusal("is a VRT inside a zip, or is nested too deeply", f"unpack it, or {_REMEDY}")
    root = parse_xml(file).element
    etree.strip_tags(root, etree.ProcessingInstruction)
    for element in root.iter("{*}*"):
        tag = etree.QName(element).localname.lower()
        # GDAL accepts an attribute in place of an element, and an element in place of an attribute.
        settings = [(str(name).lower(), str(value)) for name, value in element.attrib.items()]
        is_refused = any(name in _SOURCE_TAGS for name, _ in settings)
        for name, value in *settings, (tag, element.text or ""):
            is_refused |= name in _REFUSED_TAGS
            is_refused |= name == "subclass" and value.lower() not in _ALLOWED_SUBCLASSES
            is_refused |= name.endswith("srs") and bool(_REMOTE.match(value))
        if is_refused:
            raise file.refusal("is not a plain mosaic VRT", _REMEDY)
        if tag in _SOURCE_TAGS:
            element.text = _checked_source(file, element, sources, depth)
            element.attrib.clear()
            element.set("relativeToVRT", "0")
            del element[:]
    return etree.tostring(root, encoding="unicode")


def _checked_source(vrt: InputFile, element: etree._Element, sources: list[InputFile], depth: int) -> str:
    """Return a name for the source in `element` that only a local driver can open."""
    stated = (element.text or "").strip()
    variable = SUBDATASET.fullmatch(stated)
    name = variable["name"] if variable else stated
    source = InputFile(source_path(vrt, element, name))
    # GDAL takes UTF-8 in every locale.
    location = os.fsencode(source.path.absolute()).decode(errors="replace")
    sources.append(source)
    # A name with a colon is a connection string, unless a local file has that name.
    if _REMOTE.match(location) or (re.match(r"\w{2,}:", name) and not source.beside(source.name)):
        raise vrt.refusal(f"has the source {stated[:200]}, which is not a local file", _REMEDY)
    if (
        _INLINE_XML.search(location)
        or re.search("[\0-\x1f\ufffd]", location)
        or (variable and '"' in location)
    ):
        raise _unusable_path(vrt, source)

    if variable:
        return f'{variable["driver"]}:"{location}":{variable["variable"]}'
    if _is_in_raw_band(element) or _is_self_contained_tiff(str(source.path)):
        return location
    driver: str | None = "GTiff"
    if source.beside(source.name):
        if is_vrt(source.head(HEAD_BYTES)):
            return _checked_xml(source, sources, depth + 1)
        driver = source_driver(source)
        if driver is None:
            raise vrt.refusal(f"has the source {stated[:200]}, whose format is not supported", _REMEDY)
        if driver == "GTiff":
            return location
    if "?" in location:
        raise _unusable_path(vrt, source)
    # Without this prefix, GDAL would offer the file to all its drivers, including those of web services.
    return f"vrt://{location}?if={driver}"


def _unusable_path(vrt: InputFile, source: InputFile) -> BadInputError:
    cause = f"has the source {source}, whose path contains a character that GDAL would misinterpret"
    return vrt.refusal(cause, f"rename the file or its folder, or {_REMEDY}")


def _is_self_contained_tiff(path: str) -> bool:
    """Return whether a file is a TIFF that certainly refers to no other dataset.

    A global mosaic has 26,000 tiles, and opening each with GDAL would take many seconds.
    """
    if any(os.access(path + suffix, os.F_OK) for suffix in _SIDE_FILE_SUFFIXES) or not os.path.isfile(path):  # noqa: PTH113
        return False
    with contextlib.suppress(OSError, struct.error), open(path, "rb") as stream:  # noqa: PTH123
        header = stream.read(8)
        # BigTIFF is rare among tiles, and is left to GDAL.
        if order := {b"II*\x00": "<", b"MM\x00*": ">"}.get(header[:4]):
            stream.seek(*struct.unpack(order + "I", header[4:]))
            (count,) = struct.unpack(order + "H", stream.read(2))
            for tag, _, size, offset in struct.iter_unpack(order + "HHII", stream.read(12 * count)):
                if tag == _GDAL_METADATA_TAG:
                    stream.seek(offset)
                    if size > MIB or re.search(rb"(?i)overview_file|&#", stream.read(size)):
                        return False
            return True
    return False


def _is_in_raw_band(element: etree._Element) -> bool:
    """GDAL reads the file of a raw band as bytes, without any driver."""
    band = element.getparent()
    return band is not None and band.tag == "VRTRasterBand" and band.get("subClass") == "VRTRawRasterBand"


def source_driver(source: InputFile) -> str | None:
    """Return the local driver that reads `source`, or None. Side files that are not local are refused."""
    with source.open() as stream:
        head = stream.read(HEAD_BYTES)
    with (
        contextlib.suppress(RasterioError),
        source.on_disk() as path,
        # Parsing the coordinate system of each of thousands of tiles would be slow.
        opened_dataset(path, drivers_for(source, head), GDAL_GEOREF_SOURCES="PAM") as dataset,
    ):
        require_local_side_files(source, dataset)
        return str(dataset.driver)
    # A damaged tile of a mosaic matters only when it is read.
    return "GTiff" if head.startswith(TIFF_MAGIC) else None
