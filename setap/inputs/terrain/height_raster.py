"""A raster of heights, such as a DEM tile or a geoid grid: opening it, and reading it in metres."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray

from setap.errors import BadInputError
from setap.io.input_file import InputFile
from setap.io.rasters.formats import open_raster
from setap.io.rasters.gdal import GdalStorage, read_window
from setap.io.rasters.raster_file import (
    LatLonLattice,
    RasterFile,
    WindowReader,
    unsupported,
)
from setap.io.rasters.raw import RawStorage
from setap.io.unsupported_formats import CONVERT_TO_GEOTIFF
from setap.messages import printable
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.places import GeoBox

_ISCE_OTHER_IMAGES = ("cor", "unw", "amp", "cpx", "int", "slc", "mph", "rmg", "hgt")


class NoHeightsError(BadInputError):
    """An intact file that cannot be a DEM or a geoid, such as a picture."""


def no_heights(file: InputFile, cause: str) -> NoHeightsError:
    return NoHeightsError(printable(cause), "name a georeferenced raster of heights", subject=file)


class NearestSamples(NamedTuple):
    """The row and the column nearest to each point. `inside` marks the points that the raster covers."""

    rows: Ints
    columns: Ints
    inside: NDArray[np.bool_]


@dataclass(frozen=True)
class HeightRaster:
    """The heights of `source`, in metres, on a lattice of latitude and longitude.

    Sample (i, j) of `read` is `i` steps north of `south_deg` and `j` steps east of `west_deg`. A source
    in another CRS is warped to such a lattice at half its pixel size.
    """

    source: RasterFile
    south_deg: float
    west_deg: float
    latitude_step_deg: float
    longitude_step_deg: float
    north_up: bool
    rows: int
    columns: int
    zero_is_nodata: bool

    @classmethod
    def of(cls, source: RasterFile) -> "HeightRaster":
        """Place a georeferenced raster of one band on the lattice."""
        lattice, shape = (source.lattice, source.shape) if source.lattice else _warped_lattice(source)
        # Sea is stored as 0, which is a height even if the file declares it as no data.
        heights = dataclasses.replace(source.in_metres(), nodata=source.nodata or None)
        return cls(heights, *lattice, *shape, zero_is_nodata=source.nodata == 0)

    @property
    def file(self) -> InputFile:
        return self.source.file

    @property
    def companions(self) -> tuple[InputFile, ...]:
        return self.source.companions

    @property
    def vertical(self) -> str:
        return self.source.vertical

    @property
    def is_usual_format(self) -> bool:
        """Whether DEMs are distributed in this format. A file in another one is often an exported copy."""
        storage = self.source.storage
        if isinstance(storage, GdalStorage):
            return storage.driver in ("GTiff", "VRT", "SRTMHGT", "DTED", "GTX")
        return not any(header.name.endswith("par") for header in self.companions)

    @property
    def warp_crs(self) -> str | None:
        """The horizontal CRS of a source that is warped, or None."""
        return None if self.source.lattice else self.source.horizontal_crs

    @property
    def box(self) -> GeoBox:
        """The area between the outermost samples."""
        north_deg = self.south_deg + (self.rows - 1) * self.latitude_step_deg
        east_deg = self.west_deg + (self.columns - 1) * self.longitude_step_deg
        return GeoBox(self.south_deg, north_deg, self.west_deg, east_deg)

    def indices(self, latitude_deg: Floats, longitude_deg: Floats) -> NearestSamples:
        rows = np.rint((latitude_deg - self.south_deg) / self.latitude_step_deg).astype(np.int64)
        east_deg = (longitude_deg - self.west_deg + self.longitude_step_deg / 2) % 360
        columns = (east_deg // self.longitude_step_deg).astype(np.int64)
        inside = (rows >= 0) & (rows < self.rows) & (columns < self.columns)
        return NearestSamples(rows, columns, inside)

    def read(self, rows: range, columns: range, path: Path | None = None) -> Floats32:
        """Return a window in metres, with its southern row first and NaN for no data.

        `rows` count from the south. `path` is the unpacked content, if the caller has it.
        """
        with self._opened(path) as read_stored:
            return self._window(read_stored, rows, columns)

    def read_points(self, rows: Ints, columns: Ints, path: Path) -> Floats:
        """Return single samples in metres, from the unpacked content at `path`."""
        with self._opened(path) as read_stored:
            places = zip(rows.tolist(), columns.tolist(), strict=True)
            return np.array(
                [self._window(read_stored, range(i, i + 1), range(j, j + 1)).item() for i, j in places]
            )

    def _window(self, read_stored: WindowReader, rows: range, columns: range) -> Floats32:
        if self.north_up:
            rows = range(self.rows - rows.stop, self.rows - rows.start)
        stored = read_stored(slice(rows.start, rows.stop), slice(columns.start, columns.stop), np.float32)
        heights_m = self.source.scaled(stored, np.float32)
        return heights_m[::-1] if self.north_up else heights_m

    def _opened(self, path: Path | None) -> contextlib.AbstractContextManager[WindowReader]:
        return self._warped(path) if self.warp_crs else self.source.opened(path)

    def _gdal_storage(self, path: Path) -> GdalStorage:
        storage = self.source.storage
        if isinstance(storage, RawStorage):
            return storage.as_gdal(self.source, path)
        assert isinstance(storage, GdalStorage), "the other formats are in latitude and longitude"
        return storage

    @contextlib.contextmanager
    def _warped(self, path: Path | None) -> Iterator[WindowReader]:
        from rasterio.vrt import WarpedVRT

        west_deg = self.west_deg - self.longitude_step_deg / 2
        north_deg = self.box.north_deg + self.latitude_step_deg / 2
        with (
            contextlib.nullcontext(path) if path else self.file.unpacked() as content,
            self._gdal_storage(content).dataset(self.file, content) as dataset,
            WarpedVRT(
                dataset,
                src_crs=self.warp_crs,
                src_nodata=self.source.nodata,
                crs="EPSG:4326",
                transform=rasterio.Affine(
                    self.longitude_step_deg, 0, west_deg, 0, -self.latitude_step_deg, north_deg
                ),
                width=self.columns,
                height=self.rows,
                resampling=rasterio.enums.Resampling.bilinear,
                tolerance=1e-3,
                nodata=math.nan,
                dtype="float32",
                XSCALE=1,
                YSCALE=1,
            ) as warped,
        ):
            yield functools.partial(read_window, warped, None)


def _warped_lattice(source: RasterFile) -> tuple[LatLonLattice, tuple[int, int]]:
    """Return a lattice, and its shape, that covers `source` at half its pixel size."""
    import pyproj

    to_degrees = pyproj.Transformer.from_crs(source.horizontal_crs, "EPSG:4326", always_xy=True)
    x_step, x_skew, left, y_skew, y_step, top = source.transform or ()
    height, width = source.shape
    column, row = np.meshgrid(np.linspace(0, width, 65), np.linspace(0, height, 65))
    longitude, latitude = to_degrees.transform(
        left + x_step * column + x_skew * row, top + y_skew * column + y_step * row
    )
    middle_step_m = pyproj.Geod(ellps="WGS84").line_length(longitude[32, 32:34], latitude[32, 32:34])
    pixel_m = middle_step_m * 64 / width
    known = np.isfinite(latitude) & np.isfinite(longitude)
    box = GeoBox.around(latitude[known], longitude[known])
    if box.east_deg - box.west_deg > 340:
        box = GeoBox(box.south_deg, box.north_deg, -180.0, 180.0)
    per_degree = math.ceil(2 * 111e3 / pixel_m)
    nearest_equator_deg = (
        0.0 if box.south_deg < 0 < box.north_deg else min(abs(box.south_deg), abs(box.north_deg))
    )
    east_per_degree = math.ceil(per_degree * math.cos(math.radians(nearest_equator_deg)))
    south = math.floor(box.south_deg * per_degree)
    west = math.floor(box.west_deg * east_per_degree)
    lattice = LatLonLattice(
        south_deg=south / per_degree,
        west_deg=west / east_per_degree,
        latitude_step_deg=1 / per_degree,
        longitude_step_deg=1 / east_per_degree,
        north_up=True,
    )
    rows = math.ceil(box.north_deg * per_degree) - south + 1
    columns = math.ceil(box.east_deg * east_per_degree) - west + 1
    return lattice, (rows, columns)


def read_height_raster(file: InputFile) -> HeightRaster:
    """Read the header of a DEM or a geoid.

    Raises `NoHeightsError` for an intact file that cannot hold heights, `UnsupportedFormatError` for an
    unsupported format, and another `BadInputError` for a damaged file.
    """
    source = open_raster(file)
    _require_heights(source)
    _require_plain_layout(source)
    source.require_whole()
    if isinstance(source.storage, GdalStorage) and source.storage.driver == "SRTMHGT":
        source = dataclasses.replace(source, vertical=source.vertical or "EGM96")
    return HeightRaster.of(source)


def height_raster_or_none(file: InputFile) -> HeightRaster | None:
    """Read the header of `file`, or return None if the file cannot hold heights."""
    try:
        return read_height_raster(file)
    except NoHeightsError:
        return None


def _require_heights(source: RasterFile) -> None:
    file = source.file
    if source.is_setap_output:
        raise no_heights(file, "was written by setap, and cannot be used as an input")
    if not (source.lattice or source.transform):
        raise no_heights(file, "has no coordinate system, or is not a regular grid")
    if source.bands == 0:
        raise no_heights(file, "describes a grid, but has no data file or no single variable")
    if source.bands != 1:
        raise no_heights(file, f"has {source.bands} bands")
    if re.match("complex|u?int8", source.dtype):
        raise no_heights(file, f"has {source.dtype} pixels, which cannot be heights")
    if source.tags.get("image_type") in _ISCE_OTHER_IMAGES:
        raise no_heights(file, "is not a height raster, according to its ISCE XML header")


def _require_plain_layout(source: RasterFile) -> None:
    """A user's grid may be any local VRT, but a DEM must be one whose every file can be checked."""
    file, storage = source.file, source.storage
    vrt = storage.vrt.lower() if isinstance(storage, GdalStorage) else ""
    if "vrtrawrasterband" in vrt:
        raise unsupported(file, "is a VRT of a raw file with interleaved or padded rows")
    if re.search("vrtderivedrasterband|vrtwarpeddataset", vrt):
        raise file.refusal("is not a plain mosaic VRT", CONVERT_TO_GEOTIFF)
    if vrt and (missing := [part for part in source.companions if not part.path.is_file()]):
        raise file.refusal(
            f"has the source {missing[0]}, which is not a local file", "restore that file, or rebuild the VRT"
        )
    if isinstance(storage, RawStorage) and min(source.shape) < 2:
        raise file.refusal("has a header with an invalid size")
