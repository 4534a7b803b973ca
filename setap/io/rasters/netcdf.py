"""NetCDF grids in latitude and longitude, as GMT, GMTSAR, ARIA and xarray write them.

GDAL assigns such a file no coordinate system unless a grid mapping states one, so it is read with netCDF4.
"""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setap.io.input_file import InputFile
from setap.io.rasters.raster_file import WGS84, LatLonLattice, RasterFile, WindowReader, unsupported
from setap.model.arrays import Floats

# Coordinates in single precision deviate from an even spacing by up to this fraction of a step.
_UNEVENNESS = 0.1
_LENGTH_UNIT = re.compile(r"k?m|(kilo)?met(er|re)s?|f(oo|ee)?t", re.IGNORECASE)
# An ARIA GUNW has its interferogram in this group, and coarser grids of metadata in others.
_GUNW_GROUP = "science/grids/data"


@contextlib.contextmanager
def opened_netcdf(file: InputFile, path: Path) -> Iterator[Any]:
    """Open the content of `file`, which is at `path`, as a `netCDF4.Dataset` under the library's lock."""
    # Importing the library takes a while, and most folders contain no NetCDF.
    import netCDF4

    from setap.io.locks import NETCDF_LIBRARY

    try:
        with NETCDF_LIBRARY, netCDF4.Dataset(path) as dataset:
            yield dataset
    except (OSError, RuntimeError, ValueError, IndexError, OverflowError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise file.refusal(f"is truncated or damaged NetCDF ({cause})") from error


def grids_in(group: Any) -> list[Any]:
    """Return the variables of a NetCDF dataset or group whose last two dimensions have coordinates."""
    axes = {name for name, variable in group.variables.items() if variable.dimensions == (name,)}
    return [one for one in group.variables.values() if one.ndim > 1 and set(one.dimensions[-2:]) <= axes]


@dataclass(frozen=True)
class NetcdfStorage:
    """The samples of one variable. They are returned with the northern row first, as GDAL returns them."""

    variable: str
    longitude_first: bool
    south_first: bool

    @contextlib.contextmanager
    def opened(self, raster: RasterFile, path: Path) -> Iterator[WindowReader]:
        with opened_netcdf(raster.file, path) as dataset:
            variable = dataset[self.variable]
            first_band = (0,) * (variable.ndim - 2)

            def read(rows: slice, columns: slice, dtype: type) -> NDArray[Any]:
                if self.south_first:
                    lines = range(raster.shape[0])[::-1][rows][::-1]
                    rows = slice(lines[0], lines[-1] + 1, lines.step) if lines else slice(0, 0)
                if self.longitude_first:
                    stored = variable[*first_band, columns, rows].T
                else:
                    stored = variable[*first_band, rows, columns]
                values = np.asarray(np.ma.filled(stored.astype(dtype), np.nan))
                return values[::-1] if self.south_first else values

            yield read

    def require_whole(self, raster: RasterFile) -> None:
        """`read_netcdf_header` has checked this before it used the coordinates."""


def read_netcdf_header(file: InputFile, variable_name: str = "") -> RasterFile | None:
    """Read the header of a grid, or return None if it is not evenly spaced in latitude and longitude.

    The coordinates locate the samples, whatever the grid's registration. Without `variable_name`, the
    variables that share one grid count as its bands. The attributes become the tags.
    """
    with file.unpacked() as path, opened_netcdf(file, path) as dataset:
        if {"x_range", "z"} <= dataset.variables.keys():
            raise unsupported(file, "is a grid in the old format of GMT 3", "convert it with gmt grdconvert")
        # The library reads zeros past the end of a truncated classic file.
        if dataset.data_model.startswith("NETCDF3"):
            size = sum(one.size * np.dtype(one.dtype).itemsize for one in dataset.variables.values())
            if path.stat().st_size < size:
                raise file.refusal("is truncated")
        grids = _selected_grids(file, dataset, variable_name)
        if len({one.dimensions[-2:] for one in grids}) != 1:
            return None
        variable = grids[0]
        group = variable.group()
        north, east = variable.dimensions[-2:]
        if longitude_first := north.lower() in ("x", "lon", "longitude"):
            north, east = east, north
        latitude_deg = _axis_deg(group[north], 90.0)
        longitude_deg = _axis_deg(group[east], 360.0)
        if latitude_deg is None or longitude_deg is None or longitude_deg[0] > longitude_deg[-1]:
            return None
        lattice = LatLonLattice(
            south_deg=float(latitude_deg.min()),
            west_deg=float(longitude_deg[0]),
            latitude_step_deg=float(np.ptp(latitude_deg)) / (len(latitude_deg) - 1),
            longitude_step_deg=float(np.ptp(longitude_deg)) / (len(longitude_deg) - 1),
            north_up=True,
        )
        tags = {name: str(one.getncattr(name)) for one in (dataset, variable) for name in one.ncattrs()}
        name = f"{group.path.rstrip('/')}/{variable.name}"
        return RasterFile(
            file,
            NetcdfStorage(name, longitude_first, south_first=bool(latitude_deg[0] < latitude_deg[-1])),
            shape=(len(latitude_deg), len(longitude_deg)),
            # The library unpacks and masks the stored values.
            dtype="float32",
            bands=sum(math.prod(one.shape[:-2]) for one in grids),
            crs=WGS84,
            horizontal_crs=WGS84,
            transform=lattice.transform(len(latitude_deg)),
            lattice=lattice,
            nodata=math.nan if {"_FillValue", "missing_value"} & tags.keys() else None,
            scale_type=np.float32,
            unit=str(getattr(variable, "units", "")),
            vertical="ellipsoid" if "ellipsoid" in str(getattr(variable, "standard_name", "")) else "",
            tags=tags,
        )


def _selected_grids(file: InputFile, dataset: Any, variable_name: str) -> list[Any]:
    if not variable_name:
        with contextlib.suppress(LookupError):
            return grids_in(dataset[_GUNW_GROUP])
        return grids_in(dataset)
    try:
        variable = dataset[variable_name]
        return [one for one in grids_in(variable.group()) if one.name == variable.name]
    except (LookupError, AttributeError):
        raise file.refusal(f"has no variable {variable_name}", "list its variables with gdalinfo") from None


def _axis_deg(variable: Any, most_deg: float) -> Floats | None:
    if np.dtype(variable.dtype).kind not in "fiu" or _LENGTH_UNIT.fullmatch(
        str(getattr(variable, "units", ""))
    ):
        return None
    axis: Floats = np.ma.filled(variable[:].astype(np.float64), np.nan)
    if len(axis) > 1 and np.abs(axis).max() <= most_deg:
        even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
        if np.abs(axis - even).max() < _UNEVENNESS * abs(step):
            return axis
    return None
