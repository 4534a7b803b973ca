"""A raster of heights, such as a DEM tile or a geoid grid: opening it, and reading it in metres.

A NetCDF grid of GMT, GMTSAR or xarray is not read with GDAL, which assigns such a file no coordinate system
unless a grid mapping states one.
"""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray

from setap.errors import BadInputError
from setap.inputs.netcdf_content import grids_in, is_own_output, opened_netcdf
from setap.inputs.unsupported_formats import unread_format
from setap.io.input_file import InputFile
from setap.io.rasters import formats
from setap.io.rasters.gdal import GdalStorage, read_window
from setap.io.rasters.raster_file import (
    WGS84,
    LatLonLattice,
    RasterFile,
    UnsupportedFormatError,
    WindowReader,
    unread,
)
from setap.io.rasters.raw import RawStorage
from setap.io.signatures import NETCDF_MAGIC
from setap.messages import printable
from setap.model.arrays import Floats, Floats32, Ints
from setap.model.places import GeoBox

# Coordinates in single precision deviate from an even spacing by up to this fraction of a step.
_UNEVENNESS = 0.1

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

    Sample (i, j) of `read` lies `i` steps north of `south_deg` and `j` steps east of `west_deg`. A source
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
        storage = self.source.storage
        if self.warp_crs and isinstance(storage, GdalStorage):
            return self._warped(storage, path)
        return self.source.opened(path)

    @contextlib.contextmanager
    def _warped(self, storage: GdalStorage, path: Path | None) -> Iterator[WindowReader]:
        from rasterio.vrt import WarpedVRT

        west_deg = self.west_deg - self.longitude_step_deg / 2
        north_deg = self.box.north_deg + self.latitude_step_deg / 2
        with (
            contextlib.nullcontext(path) if path else self.file.unpacked() as content,
            storage.dataset(self.file, content) as dataset,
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


@dataclass(frozen=True)
class NetcdfStorage:
    """The samples of one variable. `longitude_first` marks one that is stored column by column."""

    variable: str
    longitude_first: bool

    @contextlib.contextmanager
    def opened(self, raster: RasterFile, path: Path) -> Iterator[WindowReader]:
        with opened_netcdf(raster.file, path) as dataset:
            variable = dataset[self.variable]

            def read(rows: slice, columns: slice, dtype: type) -> NDArray[Any]:
                stored = variable[columns, rows].T if self.longitude_first else variable[rows, columns]
                return np.asarray(np.ma.filled(stored.astype(dtype), np.nan))

            yield read

    def require_whole(self, raster: RasterFile) -> None:
        """`read_grid_header` has checked this, before it trusted the coordinates."""


def read_grid_header(file: InputFile) -> RasterFile:
    """Read the header of a NetCDF grid. Its coordinates locate the samples, whatever its registration."""
    with file.unpacked() as path, opened_netcdf(file, path) as dataset:
        if is_own_output(dataset):
            raise no_heights(file, "was written by setap, whose rasters are never inputs")
        if {"x_range", "z"} <= dataset.variables.keys():
            raise unread(file, "is a grid in the old format of GMT 3", "convert it with gmt grdconvert")
        grids = grids_in(dataset)
        if len(grids) != 1 or grids[0].ndim != 2:
            raise no_heights(file, "is NetCDF or HDF5 that holds no single grid with coordinates")
        (variable,) = grids
        # The library reads zeros past the end of a truncated classic file.
        size = sum(one.size * np.dtype(one.dtype).itemsize for one in dataset.variables.values())
        if dataset.data_model.startswith("NETCDF3") and path.stat().st_size < size:
            raise file.refusal("is truncated")
        longitude_first = variable.dimensions[0].lower() in ("x", "lon", "longitude")
        north, east = variable.dimensions[::-1] if longitude_first else variable.dimensions
        latitude_deg = _axis_deg(file, dataset[north], 90.0)
        longitude_deg = _axis_deg(file, dataset[east], 360.0)
        if longitude_deg[0] > longitude_deg[-1]:
            raise unread(file, "is a NetCDF grid that runs westward", "make a GeoTIFF of it with gdalwarp")
        is_ellipsoidal = "ellipsoid" in str(getattr(variable, "standard_name", ""))
        lattice = LatLonLattice(
            south_deg=float(latitude_deg.min()),
            west_deg=float(longitude_deg[0]),
            latitude_step_deg=float(np.ptp(latitude_deg)) / (len(latitude_deg) - 1),
            longitude_step_deg=float(np.ptp(longitude_deg)) / (len(longitude_deg) - 1),
            north_up=bool(latitude_deg[0] > latitude_deg[-1]),
        )
        return RasterFile(
            file,
            NetcdfStorage(variable.name, longitude_first),
            shape=(len(latitude_deg), len(longitude_deg)),
            # The library unpacks and masks the stored values.
            dtype="float32",
            horizontal_crs=WGS84,
            lattice=lattice,
            scale_type=np.float32,
            unit=str(getattr(variable, "units", "")),
            vertical="ellipsoid" if is_ellipsoidal else "",
        )


def _axis_deg(file: InputFile, variable: Any, most_deg: float) -> Floats:
    axis: Floats = np.ma.filled(variable[:].astype(np.float64), np.nan)
    if len(axis) > 1 and np.abs(axis).max() <= most_deg:
        even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
        if np.abs(axis - even).max() < _UNEVENNESS * abs(step):
            return axis
    cause = "is a NetCDF grid that is not evenly spaced in latitude and longitude"
    raise unread(file, cause)


def read_height_raster(file: InputFile) -> HeightRaster:
    """Read the header of a DEM or a geoid.

    Raises `NoHeightsError` for an intact file that cannot hold heights, `UnsupportedFormatError` for an
    unsupported format, and another `BadInputError` for a damaged file.
    """
    head = file.head(512)
    source = read_grid_header(file) if head.startswith(NETCDF_MAGIC) else _opened(file, head)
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


def _opened(file: InputFile, head: bytes) -> RasterFile:
    try:
        return formats.open_raster(file, probe=False)
    except UnsupportedFormatError:
        if head.startswith(b"P5"):
            cause = "is a PGM picture, without the offset and scale of a GeographicLib geoid"
            raise no_heights(file, cause) from None
        if known := unread_format(file.name, head):
            raise unread(file, known.cause, known.remedy) from None
        raise


def _require_heights(source: RasterFile) -> None:
    file = source.file
    if source.is_setap_output:
        raise no_heights(file, "was written by setap, whose rasters are never inputs")
    if not (source.lattice or source.transform):
        raise no_heights(file, "has no coordinate system")
    if source.bands != 1:
        raise no_heights(file, f"has {source.bands} bands")
    if re.match("complex|u?int8", source.dtype):
        raise no_heights(file, f"has {source.dtype} pixels, which are no heights")
    if source.tags.get("image_type") in _ISCE_OTHER_IMAGES:
        raise no_heights(file, "is by its XML no single band of heights")


def _require_plain_layout(source: RasterFile) -> None:
    """A user's grid may be any local VRT, but a DEM must be one whose every file can be checked."""
    file, storage = source.file, source.storage
    vrt = storage.vrt.lower() if isinstance(storage, GdalStorage) else ""
    is_raw = isinstance(storage, RawStorage)
    if "vrtrawrasterband" in vrt or (is_raw and not source.lattice):
        raise unread(file, "is a VRT of a raw file that is not plain rows in WGS 84 degrees")
    if re.search("vrtderivedrasterband|vrtwarpeddataset", vrt):
        raise file.refusal("is not a plain mosaic VRT", "make one GeoTIFF of it with gdal_translate")
    if vrt and (missing := [part for part in source.companions if not part.path.is_file()]):
        raise file.refusal(f"draws on {missing[0]}, which is no local file", "make one GeoTIFF of it")
    if is_raw and min(source.shape) < 2:
        raise file.refusal("has a header with an impossible size")
