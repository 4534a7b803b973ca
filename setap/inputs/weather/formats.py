"""Choosing the reader for a weather file's format. Each library is imported only when it is needed."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from setap.inputs.weather.fields import Contents, Field
from setap.io.input_file import COMPRESS_MAGIC, GZIP_MAGIC, Coverage, InputFile
from setap.io.signatures import NETCDF_MAGIC
from setap.model.arrays import Floats, Ints
from setap.model.times import TimeSpan

_FROM_ZARR = (
    "select the area and times with xarray's `open_zarr(...).sel(...)`, and save them with `to_netcdf`"
)
_ZARR_MARKS = ("zarr.json", ".zmetadata", ".zgroup")
_OTHER_FORMATS = (
    (b"\x0e\x03\x13\x01", "HDF4", "convert it with `ncks -4` or `h4tonccf_nc4`"),
    (b"BUFR", "BUFR, which contains observations", "use a model's fields in GRIB or NetCDF, or --fetch"),
    (b"\0\0\0\x04\0\0\0\x05", "a WPS intermediate file", "use the GRIB file that ungrib converted"),
    (b"BZh", "a compressed weather file", "decompress it first"),
    (GZIP_MAGIC, "a compressed weather file", "decompress it first"),
    (COMPRESS_MAGIC, "a compressed weather file", "decompress it first"),
)


class Reader(Protocol):
    """The module that reads one format."""

    def contents(self, file: InputFile) -> Contents:
        """Describe what `file` contains, for a message."""

    def coverage(self, file: InputFile) -> Coverage:
        """Return the time span outside which an archived `file` contains no usable weather."""

    def scan(self, file: InputFile, wanted: TimeSpan) -> list[Field]:
        """Describe the fields that may be needed for the times `wanted`, without reading their values."""

    def read(
        self, file: InputFile, fields: Sequence[Field], points: Sequence[Ints]
    ) -> Iterator[tuple[Field, Floats]]:
        """Yield each field with its values at its `points`, with NaN for missing values."""


def reader_of(file: InputFile) -> Reader:
    """Return the GRIB or NetCDF reader. Another format is refused with its name and a way to convert it."""
    if file.name in _ZARR_MARKS or any((file.path / mark).is_file() for mark in _ZARR_MARKS):
        raise file.refusal("is a Zarr store, which setap does not read", _FROM_ZARR)
    with file.open() as stream:
        head = stream.read(512)
    file.refuse_placeholder(head)
    for magic, name, remedy in _OTHER_FORMATS:
        if head.startswith(magic):
            raise file.refusal(f"is {name}", remedy)
    if head.startswith(NETCDF_MAGIC):
        from setap.inputs.weather import netcdf

        return netcdf
    if b"GRIB" not in head:
        raise file.refusal("is neither GRIB nor NetCDF")
    from setap.inputs.weather import grib

    return grib
