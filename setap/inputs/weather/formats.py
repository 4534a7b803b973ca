"""Handing a weather file to the reader of its format. Each library is imported only when it is needed."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from setap.inputs.files import COMPRESS_MAGIC, GZIP_MAGIC, InputFile
from setap.inputs.weather.fields import Field
from setap.model.arrays import Floats, Ints
from setap.model.times import TimeSpan


class Reader(Protocol):
    def scan(self, file: InputFile, wanted: TimeSpan) -> list[Field]: ...

    def read(
        self, file: InputFile, fields: Sequence[Field], points: Sequence[Ints]
    ) -> Iterator[tuple[Field, Floats]]: ...


def reader_of(file: InputFile) -> Reader:
    with file.open() as stream:
        head = stream.read(512)
    file.refuse_placeholder(head)
    if head.startswith((GZIP_MAGIC, COMPRESS_MAGIC)):
        raise file.refusal("is a compressed weather file", "decompress it first")
    if head.startswith((b"CDF", b"\x89HDF")):
        from setap.inputs.weather import netcdf

        return netcdf
    if b"GRIB" not in head:
        raise file.refusal("is neither GRIB nor NetCDF")
    from setap.inputs.weather import grib

    return grib
