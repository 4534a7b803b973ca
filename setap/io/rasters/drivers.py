"""The GDAL drivers that may open a file, which are those that cannot reach the network through it."""

import re
from pathlib import Path

from setap.io.input_file import InputFile
from setap.io.limits import MIB

# A driver belongs here only if its format cannot name another dataset or a URL.
LOCAL_DRIVERS = (
    *("GTiff", "netCDF", "HDF5", "HDF5Image", "GRIB", "HFA", "GPKG", "JP2OpenJPEG"),
    *("ENVI", "EHdr", "ISCE", "ROI_PAC", "GenBin", "PAux", "RRASTER", "RST", "SAGA", "PCRaster"),
    *("SRTMHGT", "DTED", "GTX", "USGSDEM", "BT", "AAIGrid", "GSAG", "GSBG", "GS7BG", "XYZ"),
    *("AIG", "GRASSASCIIGrid", "GXF", "ZMap", "NWT_GRD", "HF2", "SIGDEM", "JDEM", "ACE2", "BLX", "GSC"),
    *("ISG", "BYN", "NGSGEOID", "NOAA_B", "Terragen", "Leveller", "LAN", "LCP", "RMF", "MFF", "ELAS"),
    *("VICAR", "DOQ1", "DOQ2", "KRO", "PNG", "JPEG", "GIF", "BMP", "PNM", "WEBP", "SGI", "TGA"),
)

_VIRTUAL_FILE = rb"vsi\w+[/\\?]"
# These formats have a text label, which usually describes raw samples. With the second pattern, the label
# instead makes GDAL open another dataset with any driver.
_LABELS = {
    "ERS": (rb"DatasetHeader\s", rb"translated"),
    "ISIS3": (rb"IsisCube", rb"geotiff|\.tif"),
    "ISIS2": (rb"\^QUBE", rb"compressed_file"),
    "PDS": (rb"(PDS|ODL)_VERSION_ID", rb"compressed_file"),
}
_END_OF_LABEL = re.compile(rb"\n(END|End)\n|\r\n(END|End)\r\n")
# GDAL reads a label in blocks of this size, so it may see that much beyond the end.
_LABEL_BLOCK_BYTES = 512


def drivers_for(file: InputFile, head: bytes) -> tuple[str, ...]:
    """Return the drivers that may open `file`, which begins with `head`."""
    if head.startswith((b"NITF", b"NSIF")):
        # GDAL opens the reduced-resolution files of an NITF image with any driver.
        has_overviews = Path(file.name).suffix.lower() == ".r0" or file.beside(f"{file.name}.r1")
        return LOCAL_DRIVERS if has_overviews else (*LOCAL_DRIVERS, "NITF")
    for driver, (signature, reference) in _LABELS.items():
        if re.search(signature, head, re.IGNORECASE):
            label = _label(file, ends_with_keyword=driver != "ERS")
            if label and not re.search(_VIRTUAL_FILE + b"|" + reference, label, re.IGNORECASE):
                return (*LOCAL_DRIVERS, driver)
            break
    return LOCAL_DRIVERS


def _label(file: InputFile, ends_with_keyword: bool) -> bytes | None:
    """Return all the text that GDAL could parse as the label, or None if its end cannot be determined."""
    content = file.head(MIB)
    if ends_with_keyword and (end := _END_OF_LABEL.search(content)):
        return None if b"\x00" in content[: end.end()] else content[: end.end() + _LABEL_BLOCK_BYTES]
    return content if len(content) < MIB and b"\x00" not in content else None
