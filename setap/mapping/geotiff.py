# TRANSITION

import math
from collections.abc import Mapping
from pathlib import Path

import rasterio

from setap.files.outputs import output_file
from setap.mapping.grid import MapGrid
from setap.model.arrays import Floats32


def write_geotiff(
    path: Path, grid: MapGrid | None, bands: Floats32, units: Mapping[str, str], tags: Mapping[str, str]
) -> None:
    """Write bands as a compressed GeoTIFF, whole or not at all.

    Parameters
    ----------
    path
        The file to write.
    grid
        The map's pixels; None for radar geometry.
    bands
        Shaped (band, row, column), with NaN for no data.
    units
        Each band's name and unit.
    tags
        The file's metadata.
    """
    options = {
        "dtype": "float32",
        "nodata": math.nan,
        "tiled": True,
        "compress": "deflate",
        "predictor": 3,
        "bigtiff": "if_safer",
    }
    # In memory first, since GDAL does not report every failure to write.
    with rasterio.MemoryFile() as memory:
        place = {"crs": grid.crs.to_wkt(), "transform": grid.transform} if grid else {}
        count, height, width = bands.shape
        with memory.open("GTiff", width, height, count, **place, **options) as raster:
            raster.write(bands)
            raster.descriptions, raster.units = tuple(units), tuple(units.values())
            raster.update_tags(**tags)
        with output_file(path) as draft:
            draft.write_bytes(memory.getbuffer())
