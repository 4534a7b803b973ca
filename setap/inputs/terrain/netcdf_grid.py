"""A NetCDF file of one grid, as GMT, GMTSAR and xarray write a DEM.

GDAL is not used here, because it assigns such a file no coordinate system unless a grid mapping states one.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setap.files.input_file import InputFile
from setap.files.rasters.raster_file import WGS84, Lattice, RasterFile, WindowReader, unread
from setap.inputs.netcdf_content import grids_in, is_own_output, opened_netcdf
from setap.inputs.terrain.lattice import no_heights
from setap.model.arrays import Floats

# Coordinates in single precision deviate from an even spacing by up to this fraction of a step.
_UNEVENNESS = 0.1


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
        lattice = Lattice(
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
