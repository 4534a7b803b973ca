"""Writing bands on a user's grid, some rows at a time: as GeoTIFF, or as NetCDF by the CF conventions."""

import contextlib
import datetime
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from setap.files.locks import NETCDF_LIBRARY
from setap.files.names import plain_path
from setap.files.outputs import output_file
from setap.mapping.grid import MapGrid
from setap.mapping.user_grid import UserGrid
from setap.model.arrays import Floats32

# Some whole rows, and the values there over (band, row, column).
Block = tuple[slice, Floats32]
Attributes = Mapping[str, Any]

GRID_MAPPING = "crs"


def write_raster(
    path: Path,
    grid: UserGrid,
    blocks: Iterable[Block],
    units: Mapping[str, str],
    tags: Mapping[str, str],
    no_data: float = math.nan,
) -> None:
    """Write a compressed GeoTIFF with exactly the pixels of a grid.

    Parameters
    ----------
    path
        The file to write, which should be a draft: it is not written atomically.
    grid
        The pixels. In radar geometry the file has no coordinate system.
    blocks
        The values, from the first row to the last.
    units
        Each band's name and unit.
    tags
        The file's metadata.
    no_data
        The value that the blocks have for no data.
    """
    options: dict[str, Any] = {
        "dtype": "float32",
        "nodata": no_data,
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "blockysize": 16,
        "bigtiff": "if_safer",
    }
    if grid.map:
        options |= {"crs": grid.map.crs.to_wkt(), "transform": grid.map.transform}
    rows, columns = grid.shape
    warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
    # Compressed in memory first, since GDAL does not report every failure to write.
    with rasterio.Env(GDAL_CACHEMAX=64), rasterio.MemoryFile() as memory:
        with memory.open("GTiff", columns, rows, len(units), **options) as raster:
            raster.descriptions = tuple(units)
            raster.units = tuple(units.values())
            raster.update_tags(**tags, **({"AREA_OR_POINT": "Point"} if grid.is_point else {}))
            for lines, bands in blocks:
                raster.write(bands, window=Window(0, lines.start, columns, lines.stop - lines.start))
        path.write_bytes(memory.getbuffer())


def dimensions(grid: UserGrid) -> tuple[str, str]:
    """Return the names of the dimensions along the rows and along the columns of `grid`."""
    return ("y", "x") if grid.map and is_upright(grid.map) else ("row", "column")


def is_upright(grid: MapGrid) -> bool:
    """Tell whether the rows of `grid` run along its map's x axis."""
    return bool(grid.transform.b == 0 and grid.transform.d == 0)


def axes(grid: UserGrid) -> dict[str, tuple[np.ndarray, Attributes]]:
    """Return the centres of the pixels of `grid` along y and x, with CF attributes.

    A grid in radar geometry, or a turned one, has no such axes.
    """
    if not (grid.map and is_upright(grid.map)):
        return {}
    transform = grid.map.transform
    described = {one.get("axis"): one for one in grid.map.crs.cs_to_cf()}
    rows, columns = grid.shape
    return {
        "y": (transform.f + transform.e * (np.arange(rows) + 0.5), described.get("Y", {})),
        "x": (transform.c + transform.a * (np.arange(columns) + 0.5), described.get("X", {})),
    }


def grid_mapping(grid: UserGrid) -> Attributes:
    """Return the attributes of the variable that tells CF readers and GDAL where `grid` lies."""
    if grid.map is None:
        # GDAL turns an array without axes upside down, unless it finds these two attributes of its own.
        return {"grid_mapping_name": "latitude_longitude", "spatial_ref": "", "GeoTransform": "0 1 0 0 0 1"}
    described = grid.map.crs.to_cf()
    transform = " ".join(repr(float(number)) for number in grid.map.transform.to_gdal())
    return {**described, "spatial_ref": described["crs_wkt"], "GeoTransform": transform}


POSITION_ATTRIBUTES = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
}


def cf_attributes(title: str, record: Mapping[str, str]) -> dict[str, str]:
    """Return a NetCDF file's global attributes: those that CF asks for, with `title`, and `record`."""
    now = datetime.datetime.now(datetime.UTC)
    history = f"{now:%Y-%m-%dT%H:%M:%SZ}: written by {record['software']}"
    return {"Conventions": "CF-1.8", "title": title, "history": history, **record}


@contextlib.contextmanager
def new_netcdf(path: Path, attributes: Attributes) -> Iterator[netCDF4.Dataset]:
    """Give a new NetCDF file with the global `attributes`, which becomes `path` when the block ends.

    Raises `OutputError` if it cannot be written.
    """
    with output_file(path) as hidden, plain_path(hidden) as draft, NETCDF_LIBRARY:
        try:
            with netCDF4.Dataset(draft, "w") as dataset:
                dataset.setncatts(dict(attributes))
                yield dataset
        except RuntimeError as error:
            raise OSError(str(error)) from error


def add_grid(dataset: netCDF4.Dataset, grid: UserGrid) -> None:
    """Give `dataset` the dimensions of `grid`, and the variables that say where its pixels lie."""
    for name, size in zip(dimensions(grid), grid.shape, strict=True):
        dataset.createDimension(name, size)
    mapping = dataset.createVariable(GRID_MAPPING, "i4")
    mapping.assignValue(0)
    mapping.setncatts(dict(grid_mapping(grid)))
    for name, (centres, attributes) in axes(grid).items():
        dataset.createVariable(name, "f8", (name,))[:] = centres
        dataset[name].setncatts(dict(attributes))
    if axes(grid):
        return
    for name, attributes in POSITION_ATTRIBUTES.items():
        dataset.createVariable(name, "f8", dimensions(grid), fill_value=np.nan).setncatts(attributes)
    for rows in grid.blocks():
        dataset["latitude"][rows], dataset["longitude"][rows] = grid.positions(rows)


def add_band(
    dataset: netCDF4.Dataset, grid: UserGrid, name: str, attributes: Attributes, leading: tuple[str, ...] = ()
) -> None:
    """Add the variable `name` with `attributes` to `dataset`, over the `leading` dimensions and `grid`."""
    variable = dataset.createVariable(name, "f4", (*leading, *dimensions(grid)), fill_value=np.nan)
    variable.setncatts({**attributes, "grid_mapping": GRID_MAPPING})
    if not axes(grid):
        variable.coordinates = " ".join(POSITION_ATTRIBUTES)
