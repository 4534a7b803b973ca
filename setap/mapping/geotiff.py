"""Writing bands as a GeoTIFF."""

import math
from collections.abc import Mapping
from pathlib import Path

import rasterio

from setap.files.atomic import atomic_file
from setap.mapping.grid import MapGrid
from setap.model.arrays import Floats32


def write_geotiff(
    path: Path, grid: MapGrid | None, bands: Floats32, units: Mapping[str, str], tags: Mapping[str, str]
) -> None:
    """`units` has each band's name and unit. Without a grid the bands are in radar geometry."""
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
        with memory.open("GTiff", bands.shape[2], bands.shape[1], len(bands), **place, **options) as raster:
            raster.write(bands)
            raster.descriptions, raster.units = tuple(units), tuple(units.values())
            raster.update_tags(**tags)
        with atomic_file(path) as draft:
            draft.write_bytes(memory.getbuffer())
