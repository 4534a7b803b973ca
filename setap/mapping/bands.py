"""Two-dimensional arrays in a user's files, read a part at a time. No file stays open between reads."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from setap.files.input_file import InputFile
from setap.files.names import plain_path, written_path
from setap.files.text import decoded_head
from setap.files.xml import parse_xml
from setap.model.arrays import Floats

_VRT_TYPES = {"Float64": "<f8", "Float32": "<f4", "Int16": "<i2"}
_ISCE_TYPES = {"DOUBLE": "f8", "FLOAT": "f4", "SHORT": "i2"}
_DEEPEST_VRT = 4


class Band(Protocol):
    """An array of `shape` (rows, columns) in the file at `path`."""

    @property
    def path(self) -> Path:
        """The file that holds the array."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return the values at `rows` and `columns`, with NaN where the file declares no data."""


@dataclass(frozen=True)
class RasterBand:
    """The first band of a raster that GDAL reads."""

    path: Path
    shape: tuple[int, int]

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return the values at `rows` and `columns`, with NaN where the file declares no data."""
        lines = range(self.shape[0])[rows]
        runs = [lines] if lines.step == 1 else [range(line, line + 1) for line in lines]
        with opened_raster(self.path) as raster:
            windows = (Window(0, run.start, self.shape[1], len(run)) for run in runs)
            parts = [raster.read(1, window=window, masked=True)[:, columns] for window in windows]
            values = np.concatenate([part.astype(np.float64).filled(np.nan) for part in parts])
            return np.asarray(values * raster.scales[0] + raster.offsets[0])


@dataclass(frozen=True)
class RawBand:
    """A file of nothing but samples of the NumPy type `dtype`, row after row."""

    path: Path
    shape: tuple[int, int]
    dtype: str

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return the values at `rows` and `columns`."""
        return np.array(np.memmap(self.path, self.dtype, "r", shape=self.shape)[rows, columns], np.float64)


@dataclass(frozen=True)
class Hdf5Band:
    """The dataset `name` of an HDF5 file."""

    path: Path
    shape: tuple[int, int]
    name: str

    def read(self, rows: slice, columns: slice) -> Floats:
        """Return the values at `rows` and `columns`."""
        with opened_hdf5(self.path) as root:
            return np.asarray(root[self.name][rows, columns], np.float64)


@contextlib.contextmanager
def opened_hdf5(path: Path) -> Iterator[Any]:
    """Open the HDF5 file at `path`. Raises `BadInputError` if it cannot be read."""
    try:
        with h5py.File(path, "r", locking=False) as root:
            yield root
    except (OSError, KeyError) as error:
        raise InputFile(path).refusal(f"is truncated or damaged ({error})", "copy it again") from error


@contextlib.contextmanager
def opened_raster(path: Path) -> Iterator[Any]:
    """Open the raster at `path` with GDAL. Raises `BadInputError` if it cannot be read."""
    _require_local_sources(path)
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    try:
        with rasterio.Env(GDAL_CACHEMAX=64), plain_path(path) as plain, rasterio.open(plain) as raster:
            yield raster
    except RasterioError as error:
        cause = f"is truncated, or no raster that GDAL reads ({error.__cause__ or error})"
        raise InputFile(path).refusal(cause, "name a whole raster, with its header beside it") from error


def open_band(path: Path) -> Band:
    """Open the only band of the raster at `path`, which may be one of ISCE2's with its header beside it.

    Raises
    ------
    BadInputError
        If it cannot be read, or has several bands or complex ones.
    """
    header = path.with_name(f"{path.name}.vrt")
    if header.is_file():
        if raw := _raw_band(path, header):
            return raw
        path = header
    elif raw := _isce_band(path):
        return raw
    with opened_raster(path) as raster:
        if raster.count != 1 or "complex" in raster.dtypes[0]:
            cause = f"has {raster.count} bands of {', '.join(set(raster.dtypes))} pixels"
            raise InputFile(path).refusal(cause, "give one real band")
        return RasterBand(path, raster.shape)


def _raw_band(path: Path, header: Path) -> RawBand | None:
    """GDAL reads zeros past the end of a raw file, and cannot follow a VRT whose source lost its header."""
    root = parse_xml(InputFile(header)).element
    bands = root.findall("VRTRasterBand")
    sources = [Path(one.text or "").name for one in root.iter("SourceFilename")]
    if len(bands) != 1 or sources != [path.name] or not path.is_file():
        return None
    sizes = root.get("rasterYSize", ""), root.get("rasterXSize", "")
    dtype = _VRT_TYPES.get(bands[0].get("dataType", ""))
    if not (dtype and all(size.isdecimal() for size in sizes)):
        return None
    rows, columns = map(int, sizes)
    expected_bytes = rows * columns * np.dtype(dtype).itemsize
    if path.stat().st_size == expected_bytes:
        is_big_endian = bands[0].findtext("ByteOrder") == "MSB"
        return RawBand(path, (rows, columns), dtype.replace("<", ">") if is_big_endian else dtype)
    if bands[0].get("subClass") == "VRTRawRasterBand" and path.stat().st_size < expected_bytes:
        raise InputFile(path).refusal(f"is truncated: {header.name} states {expected_bytes} bytes")
    return None


def _isce_band(path: Path) -> RawBand | None:
    """GDAL does not know the XML header of every ISCE2. A geocoded raster is left to it all the same."""
    header = path.with_name(f"{path.name}.xml")
    if ".rdr" not in path.suffixes or not header.is_file():
        return None
    stated = {
        one.get("name", "").lower(): (one.findtext("value") or "").strip().upper()
        for one in parse_xml(InputFile(header)).element.findall("property")
    }
    sizes = stated.get("length", ""), stated.get("width", "")
    kind = _ISCE_TYPES.get(stated.get("data_type", ""))
    if not (kind and all(size.isdecimal() for size in sizes) and stated.get("number_bands", "1") == "1"):
        return None
    rows, columns = map(int, sizes)
    dtype = (">" if stated.get("byte_order") == "B" else "<") + kind
    if path.stat().st_size != (expected_bytes := rows * columns * np.dtype(dtype).itemsize):
        raise InputFile(path).refusal(
            f"is truncated or too long: {header.name} states {expected_bytes} bytes"
        )
    return RawBand(path, (rows, columns), dtype)


def _require_local_sources(path: Path, depth: int = 0) -> None:
    """GDAL would follow a VRT onto the network."""
    file = InputFile(path)
    if not path.is_file() or "<VRTDataset" not in decoded_head(file.head(512)):
        return
    if depth > _DEEPEST_VRT:
        raise file.refusal("is among too many nested VRTs", "make one GeoTIFF of it")
    for element in parse_xml(file).element.iter("{*}*"):
        if str(element.tag).lower().endswith(("sourcefilename", "sourcedataset")):
            name = (element.text or "").strip()
            if re.search(r"/vsi|://|<", name):
                raise file.refusal(f"draws on {name[:200]}, which is no local file", "make one GeoTIFF of it")
            _require_local_sources(path.parent / written_path(name), depth + 1)
